"""`topix fetch`."""

import sys
from enum import StrEnum
from typing import Annotated

import typer

from topix_pipeline.cli.options import DATA, OUT, Data, OptionalDate, Out, date_option
from topix_pipeline.errors import TopixError, counted
from topix_pipeline.folders import data_to_fill
from topix_pipeline.messages import say


class Source(StrEnum):
    jpx = "jpx"
    baskets = "baskets"
    edinet = "edinet"
    jquants = "jquants"


SOURCE_HELP = (
    "Default: jpx and baskets, which need no key, and each other whose key is set "
    "(EDINET_API_KEY, JQUANTS_API_KEY)."
)


def fetch(
    source: Annotated[Source | None, typer.Argument(help=SOURCE_HELP)] = None,
    first: Annotated[
        OptionalDate, date_option("--from", "Fetch these days again. Default: what is missing.")
    ] = None,
    last: Annotated[OptionalDate, date_option("--to", "Default: today.")] = None,
    data: Data = DATA,
    out: Out = OUT,
) -> None:
    """Download into the data folder. A second fetch gets only what is missing.

    With no source named it succeeds so long as a run has its closes, even if a provider is down.
    """
    from topix_pipeline.downloads.sources import fetch_source
    from topix_pipeline.rules.calendar import day

    data = data_to_fill(data, out)
    days = (first and day(first), last and day(last))
    fetched = [
        fetch_source(each, data, *(() if each == "jpx" and not source else days))
        for each in ([source.value] if source else _configured())
    ]
    written = [path for each in fetched for path in each.written]
    failures = [each.error for each in fetched if each.error]
    if written or not failures:
        print(f"Wrote {counted(len(written), 'file')} to {data}.", file=sys.stderr)
    if not failures:
        return
    errors = "\n".join(dict.fromkeys(failures))
    if source or not any(each.has_closes for each in fetched):
        raise TopixError(errors)
    say("fetched_enough", errors=errors)


def _configured() -> list[str]:
    from topix_pipeline.downloads.sources import configured

    if sources := configured():
        return sources
    raise TopixError(
        "There is nothing to fetch: TOPIX_FETCH_JPX and TOPIX_FETCH_BASKETS are 0, and no key "
        "is set. Unset them, or name a source."
    )
