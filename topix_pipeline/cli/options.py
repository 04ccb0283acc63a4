"""The options that commands share."""

import sys
from datetime import datetime, time
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from topix_pipeline import folders
from topix_pipeline.errors import InputError
from topix_pipeline.rules.dates import parse_day

# With no data folder named, `folders` finds it.
DATA, OUT = None, folders.OUT

Data = Annotated[
    Path | None,
    typer.Option(
        "--data",
        envvar="TOPIX_DATA",
        metavar="DIR",
        help="The data folder. Default: the one that the database was made from, else ./data.",
    ),
]
Out = Annotated[
    Path,
    typer.Option("--out", envvar="TOPIX_OUT", metavar="DIR", help="The folder of topix.duckdb."),
]


class Format(StrEnum):
    csv = "csv"
    parquet = "parquet"
    xlsx = "xlsx"


Kind = Annotated[
    Format | None, typer.Option("--format", help="Default: as the file's name ends, else csv.")
]
File = Annotated[Path | None, typer.Option("-o", "--output", help="Write to this file.")]


def chosen_format(file: Path | None, kind: Format | None, name: str) -> Format:
    """The format that --format gives, or else the file's ending. `name` suggests a file's name."""
    suffix = file.suffix.lower()[1:] if file else ""
    if not kind and suffix not in (*Format, "", "txt"):
        print(
            f"Warning: .{suffix} is no format of ours, so the file is CSV. End its name in .xlsx "
            "or .parquet for those, or pass --format csv.",
            file=sys.stderr,
        )
    kind = kind or Format.__members__.get(suffix, Format.csv)
    if kind != Format.csv and not file:
        raise InputError(f"--format {kind} needs a file: add -o {name}.{kind}.")
    return kind


OptionalDate = datetime | None


def date_option(flag: str, help: str) -> Any:
    """A command's option that takes a date."""

    def parse(text: str) -> datetime:
        try:
            return datetime.combine(parse_day(text, "it"), time())
        except InputError as error:
            raise typer.BadParameter(str(error)) from None

    return typer.Option(flag, parser=parse, metavar="DATE", help=help)


def day_option(flag: str, help: str) -> Any:
    """An option that takes a date or `latest`. It stays text until the database is open."""
    return typer.Option(flag, metavar="DAY", help=help)
