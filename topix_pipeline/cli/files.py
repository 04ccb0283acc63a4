"""The commands that read and write files without running the assets."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from topix_pipeline import folders
from topix_pipeline.cli.options import (
    DATA,
    OUT,
    Data,
    File,
    Format,
    Kind,
    Out,
    chosen_format,
    day_option,
)
from topix_pipeline.errors import InputError, counted, did_you_mean


def export(
    table: Annotated[str, typer.Argument(help="Such as daily_constituents or next_open.")],
    index: Annotated[str | None, typer.Option("--index", metavar="ID", help="One index.")] = None,
    first: Annotated[str | None, day_option("--from", "The first day.")] = None,
    last: Annotated[str | None, day_option("--to", "The last day.")] = None,
    day: Annotated[str | None, day_option("--date", "One day, or `latest` for the newest.")] = None,
    kind: Kind = None,
    file: File = None,
    jpx_layout: Annotated[
        bool, typer.Option("--jpx-layout", help="constituent_weights in the columns of JPX's file.")
    ] = False,
    data: Data = DATA,
    out: Out = OUT,
) -> None:
    """Write a table, as CSV on standard output by default."""
    from topix_pipeline.analysis.days import exported_days
    from topix_pipeline.analysis.jpx_layout import jpx_weights
    from topix_pipeline.storage.export import LAYOUTS, select, write_csv, write_file
    from topix_pipeline.storage.reading import reading

    kind = chosen_format(file, kind, table)
    if jpx_layout and table != "constituent_weights":
        raise InputError("--jpx-layout is for constituent_weights.")
    with reading(out) as connection:
        given: dict[str, object] = {"--from": first, "--to": last, "--date": day}
        days = exported_days(connection, table, index, given)
        query, values = (
            jpx_weights(connection, index or "topix", *days, as_text=kind == Format.csv)
            if jpx_layout
            else select(connection, table, index, *days)
        )
        if not file:
            write_csv(connection.execute(query, values), sys.stdout)
            return
        encoding = "cp932" if jpx_layout else "utf-8-sig"
        try:
            rows = write_file(connection, query, values, file, kind, encoding, LAYOUTS.get(table))
        except UnicodeEncodeError:
            print("Warning: a name is beyond JPX's cp932, so the file is UTF-8.", file=sys.stderr)
            rows = write_file(connection, query, values, file, kind)
    of_day = f" for {days[0]}" if day else ""
    print(f"Wrote {counted(rows, 'row')} of {table}{of_day} to {file}.", file=sys.stderr)


def read(
    name: Annotated[str, typer.Argument(metavar="INPUT", help="Such as prices, or edinet.")],
    file: Annotated[Path, typer.Argument(help="The file, in any accepted format.")],
    output: File = None,
    kind: Kind = None,
    data: Data = DATA,
    out: Out = OUT,
) -> None:
    """Print one file as the pipeline understands it, as canonical CSV."""
    from topix_pipeline.contracts.inputs import INPUTS
    from topix_pipeline.sources.inputs import read_input
    from topix_pipeline.storage.export import as_text, write_frame_file
    from topix_pipeline.storage.names import check_names

    kind = chosen_format(output, kind, name)
    check_names([file])
    if name not in (names := [*INPUTS, "edinet"]):
        raise InputError(
            f"There is no input '{name}'.{did_you_mean(name, names)} Inputs: {', '.join(names)}."
        )
    try:
        rows = _filing_rows(name, file) if name == "edinet" else read_input(name, [file])
    except InputError:
        # A filing feeds both of these.
        if name not in ("reports", "holdings") or (rows := _filing_rows(name, file)) is None:
            raise
    if output:
        write_frame_file(rows, output, kind)
        print(f"Wrote {counted(len(rows), 'row')} to {output}.", file=sys.stderr)
        return
    for column in rows.select_dtypes(["object", "string"]):
        rows[column] = rows[column].map(lambda x: as_text(x) if isinstance(x, str) else x)
    rows.to_csv(sys.stdout, index=False, lineterminator="\n")


def _filing_rows(name: str, file: Path) -> Any:
    """None if the file is no filing, and was not said to be one."""
    from topix_pipeline.sources.edinet.filings import as_frames, read_file

    filings = read_file(file)
    if name != "edinet" and not any(filing.identity for filing in filings):
        return None
    tables = as_frames(filings)
    for note in tables["edinet_files"].query("action != 'read'").itertuples():
        if note.action == "set_aside":
            raise InputError(f"{file} is set aside: {note.reason}.")
        print(f"Warning: {note.action}: {note.reason}.", file=sys.stderr)
    if name in tables:
        return tables[name]
    holdings = tables["holdings"].rename(columns={"name": "holder_or_issuer"})
    return tables["reports"].drop(columns="tables_read").merge(holdings, on="doc_id")


def sample(
    companies: Annotated[int, typer.Option(help="Number of companies.")] = 80,
    years: Annotated[int, typer.Option(help="Years of prices.")] = 8,
    seed: Annotated[int, typer.Option(help="The same seed gives the same files.")] = 1,
    first_year: Annotated[
        int | None, typer.Option(help="Default: 2021, or early enough to end by 2028.")
    ] = None,
    data: Annotated[
        Path, typer.Option(envvar="TOPIX_DATA", metavar="DIR", help="The folder to write.")
    ] = folders.DATA,
    out: Out = OUT,
) -> None:
    """Write a fictional market into the data folder."""
    from topix_pipeline.sample.market import write_sample

    write_sample(data, companies, years, seed, first_year)
    print(f"Wrote a fictional market of {companies:,} companies to {data}.", file=sys.stderr)
