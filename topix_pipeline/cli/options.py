"""The options that commands share."""

from contextlib import suppress
from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from topix_pipeline import folders
from topix_pipeline.errors import InputError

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
OptionalDate = datetime | None
DATE_FORMATS = ["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d"]


def date_option(flag: str, help: str) -> Any:
    """A command's option that takes a date."""
    return typer.Option(flag, formats=DATE_FORMATS, metavar="DATE", help=help)


def parse_day(text: str, flag: str) -> date:
    """The day that an option's text names."""
    for form in DATE_FORMATS:
        with suppress(ValueError):
            return datetime.strptime(text, form).date()
    raise InputError(f"{flag} is '{text}', which is no day. Write it as 2025-12-30, or as latest.")
