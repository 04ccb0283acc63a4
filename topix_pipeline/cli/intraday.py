"""`topix intraday`."""

import sys
from itertools import chain
from pathlib import Path
from typing import Annotated, Any

import typer

from topix_pipeline.cli.options import DATA, OUT, Data, OptionalDate, Out, date_option
from topix_pipeline.errors import InputError, did_you_mean
from topix_pipeline.folders import data_to_read


def intraday(
    ticks: Annotated[Path, typer.Argument(help="Columns time, code, price. - is standard input.")],
    date: Annotated[
        OptionalDate, date_option("--date", "The session, if the times lack it.")
    ] = None,
    index: Annotated[
        list[str] | None, typer.Option("--index", metavar="ID", help="Default: every index.")
    ] = None,
    data: Data = DATA,
    out: Out = OUT,
) -> None:
    """Print price index values for every 15 seconds of a session."""
    from topix_pipeline.forecasting.session import session_of
    from topix_pipeline.levels.intraday import index_values
    from topix_pipeline.rules.calendar import day
    from topix_pipeline.sources.ticks import read_ticks, stream_ticks

    session = date and day(date)
    stdin: Any = sys.stdin.buffer
    batches = stream_ticks(stdin, session) if ticks == Path("-") else read_ticks(ticks, session)
    if (first := next(batches, None)) is None:
        raise InputError(f"{ticks} has no ticks.")
    session = session_of(first["time"].iloc[0].normalize(), data_to_read(data, out), out)
    known = session.index_shares.index
    for unknown in set(index or []).difference(known):
        raise InputError(
            f"No index '{unknown}' is calculated that day.{did_you_mean(unknown, known)}"
        )
    session = session._replace(index_shares=session.index_shares[known.isin(index or known)])
    print("time,index_id,level")
    for values in index_values(session, chain([first], batches)):
        values.to_csv(
            sys.stdout,
            header=False,
            index=False,
            float_format="%.2f",
            lineterminator="\n",
            date_format="%Y-%m-%d %H:%M:%S",
        )
        sys.stdout.flush()
