"""The command that writes the HTML report."""

from pathlib import Path
from typing import Annotated

import typer

from topix_pipeline.cli.options import DATA, OUT, Data, OptionalDate, Out, date_option


def report(
    file: Annotated[
        Path | None,
        typer.Option("-o", "--output", help="Default: report.html in the output folder."),
    ] = None,
    date: Annotated[
        OptionalDate, date_option("--date", "Use only what was known then. Default: the last day.")
    ] = None,
    index: Annotated[str, typer.Option("--index", metavar="ID", help="The index.")] = "topix",
    assets: Annotated[
        float | None,
        typer.Option(metavar="YEN", help="The size of the fund, for its trades. Default: 1e11."),
    ] = None,
    lang: Annotated[str, typer.Option(metavar="en|ja", help="The language.")] = "en",
    data: Data = DATA,
    out: Out = OUT,
) -> None:
    """Write one HTML file that works offline, and prints on A4."""
    from topix_pipeline.report.page import write_report

    day = date.date() if date else None
    print(write_report(out, file, data=data, day=day, index_id=index, assets=assets, language=lang))
