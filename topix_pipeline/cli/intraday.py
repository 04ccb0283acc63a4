"""`topix intraday`."""

import sys
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Annotated, Any, TextIO

import typer

from topix_pipeline.cli.options import (
    DATA,
    OUT,
    Data,
    File,
    Format,
    Kind,
    OptionalDate,
    Out,
    chosen_format,
    date_option,
)
from topix_pipeline.errors import InputError, did_you_mean_one_of
from topix_pipeline.folders import data_to_read


def intraday(
    ticks: Annotated[Path, typer.Argument(help="Columns time, code, price. - is standard input.")],
    date: Annotated[
        OptionalDate, date_option("--date", "The session, if the times lack it.")
    ] = None,
    index: Annotated[
        list[str] | None, typer.Option("--index", metavar="ID", help="Default: every index.")
    ] = None,
    file: File = None,
    kind: Kind = None,
    data: Data = DATA,
    out: Out = OUT,
) -> None:
    """Print price index values for every 15 seconds of a session."""
    import pandas as pd

    from topix_pipeline.forecasting.session import session_of
    from topix_pipeline.levels.intraday import index_values
    from topix_pipeline.rules.calendar import day
    from topix_pipeline.sources.ticks import read_ticks, stream_ticks
    from topix_pipeline.storage.export import write_frame_file

    kind, is_live = chosen_format(file, kind, "intraday"), ticks == Path("-")
    session = date and day(date)
    stdin: Any = sys.stdin.buffer
    batches = stream_ticks(stdin, session) if is_live else read_ticks(ticks, session)
    if (first := next(batches, None)) is None:
        raise InputError(f"{ticks} has no ticks.")
    session = session_of(first["time"].iloc[0].normalize(), data_to_read(data, out), out)
    known = session.index_shares.index
    for unknown in set(index or []).difference(known):
        raise InputError(
            f"No index '{unknown}' is calculated that day.{did_you_mean_one_of(unknown, known)}"
        )
    session = session._replace(index_shares=session.index_shares[known.isin(index or known)])
    parts = index_values(session, chain([first], batches))
    if not file:
        _write_as_they_come(parts, sys.stdout)
    elif is_live and kind == Format.csv:
        # Written in place, so that it can be followed, and outlasts a feed that breaks off.
        with file.open("w", encoding="utf-8-sig", newline="") as opened:
            _write_as_they_come(parts, opened)
    else:
        write_frame_file(pd.concat(parts), file, kind)


def _write_as_they_come(parts: Iterator[Any], file: TextIO) -> None:
    print("time,index_id,level", file=file)
    for values in parts:
        values.to_csv(
            file,
            header=False,
            index=False,
            float_format="%.2f",
            lineterminator="\n",
            date_format="%Y-%m-%d %H:%M:%S",
        )
        file.flush()
