"""`topix fetch`."""

import sys
from enum import StrEnum
from typing import Annotated

import typer

from topix_pipeline.cli.options import DATA, OUT, Data, OptionalDate, Out, date_option
from topix_pipeline.downloads import client


class Source(StrEnum):
    edinet = "edinet"
    jquants = "jquants"
    jpx = "jpx"


def fetch(
    source: Annotated[Source, typer.Argument(help="Keys: EDINET_API_KEY, JQUANTS_API_KEY.")],
    first: Annotated[OptionalDate, date_option("--from", "Default: go on from before.")] = None,
    last: Annotated[OptionalDate, date_option("--to", "Default: today.")] = None,
    data: Data = DATA,
    out: Out = OUT,
) -> None:
    """Download into the data folder. A second fetch gets only what is missing."""
    from topix_pipeline.rules.calendar import day

    written = client(source).fetch(data, first and day(first), last and day(last))
    print(f"Wrote {len(written):,} files to {data}.", file=sys.stderr)
