"""The command that writes the HTML report."""

from pathlib import Path
from typing import Annotated

import typer

from topix_pipeline.cli.options import DATA, OUT, Data, Out


def report(
    file: Annotated[
        Path | None,
        typer.Option("-o", "--output", help="Default: report.html in the output folder."),
    ] = None,
    data: Data = DATA,
    out: Out = OUT,
) -> None:
    """Write one HTML file that works offline."""
    from topix_pipeline.report.page import write_report

    print(write_report(out, file))
