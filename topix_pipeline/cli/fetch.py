"""`topix fetch`."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from topix_pipeline.cli.options import DATA, OUT, Data, OptionalDate, Out, date_option
from topix_pipeline.downloads import client
from topix_pipeline.downloads.parts import Incomplete
from topix_pipeline.errors import TopixError, counted
from topix_pipeline.folders import data_to_fill
from topix_pipeline.messages import say


class Source(StrEnum):
    """In the order of fetching: the day of JPX's weights says how far back the baskets go."""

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
    first: Annotated[OptionalDate, date_option("--from", "Default: go on from before.")] = None,
    last: Annotated[OptionalDate, date_option("--to", "Default: today.")] = None,
    data: Data = DATA,
    out: Out = OUT,
) -> None:
    """Download into the data folder. A second fetch gets only what is missing.

    With no source named it succeeds so long as a run has its closes, even if a provider is down.
    """
    from topix_pipeline.rules.calendar import day

    data = data_to_fill(data, out)
    days = (first and day(first), last and day(last))
    written: list[Path] = []
    failures, has_closes = [], False
    for each in [source] if source else _configured():
        is_undated = each is Source.jpx and not source
        try:
            written += client(each).fetch(data, *(() if is_undated else days))
            has_closes |= each is Source.baskets
            if each is Source.jquants:
                has_closes |= client(each).has_latest_closes(data, days[1])
        except TopixError as error:
            failures.append(str(error))
            if isinstance(error, Incomplete):
                written += error.written
                has_closes |= error.has_closes
    if written or not failures:
        print(f"Wrote {counted(len(written), 'file')} to {data}.", file=sys.stderr)
    if not failures:
        return
    errors = "\n".join(dict.fromkeys(failures))
    if source or not has_closes:
        raise TopixError(errors)
    say("fetched_enough", errors=errors)


def _configured() -> list[Source]:
    if sources := [source for source in Source if client(source).is_configured()]:
        return sources
    raise TopixError(
        "There is nothing to fetch: TOPIX_FETCH_JPX and TOPIX_FETCH_BASKETS are 0, and no key "
        "is set. Unset them, or name a source."
    )
