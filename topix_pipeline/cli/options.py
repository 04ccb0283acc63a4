"""The options that commands share."""

from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from topix_pipeline import folders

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


def date_option(flag: str, help: str) -> Any:
    return typer.Option(flag, formats=["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d"], metavar="DATE", help=help)
