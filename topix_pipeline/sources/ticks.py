"""Ticks, from a file or from a stream of CSV lines."""

import csv
import io
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
import pyarrow as pa

from topix_pipeline.contracts.table import Table, column, stock_code
from topix_pipeline.errors import InputError
from topix_pipeline.rules.calendar import TIME_ZONE
from topix_pipeline.sources.cells.column import columns_of, parse, tidy
from topix_pipeline.sources.inputs import read_table

STREAM = Path("standard input")
_CLOCK = r"([01]?\d|2[0-3]):[0-5]\d(:[0-5]\d(\.\d+)?)?"


class Ticks(Table):
    """A session's prices as they come."""

    time: str = column("09:00:01, or a full timestamp. Without a zone it is Tokyo time.")
    code: str = stock_code()
    price: float = column("A trade, or a special or sequential trade quote.", gt=0)

    class Config:
        name = "ticks"


def read_ticks(path: Path, day: pd.Timestamp | None) -> Iterator[pd.DataFrame]:
    """A day's intraday prices from a file or standard input, in batches."""
    if batches := list(read_table(Ticks, path)):
        yield _timed(pd.concat(batches, ignore_index=True), day, path).sort_values(
            "time", kind="stable"
        )


def stream_ticks(stream: io.BufferedIOBase, day: pd.Timestamp | None) -> Iterator[pd.DataFrame]:
    """A batch for whatever has arrived, so that a live feed is never kept waiting."""
    header = [tidy(name).lower() for name in stream.readline().decode(errors="replace").split(",")]
    if lacking := [name for name in columns_of(Ticks) if name not in header]:
        raise InputError(
            f"{STREAM}, row 1: no column {lacking[0]}. Start with the line time,code,price."
        )
    last_row = 1
    while chunk := stream.read1(1 << 20):
        chunk += b"" if chunk.endswith(b"\n") else stream.readline()
        lines = list(csv.reader(chunk.decode(errors="replace").splitlines()))
        numbered = {last_row + n: line for n, line in enumerate(lines, start=1) if line}
        last_row += len(lines)
        rows = pd.DataFrame({"row": list(numbered)})
        for name, spec in columns_of(Ticks).items():
            at = header.index(name)
            cells = ["".join(line[at : at + 1]) for line in numbered.values()]
            values, _, causes = parse(spec, pa.array(cells, pa.string()))
            if causes is not None:
                bad = int((causes != "").argmax())
                raise InputError(
                    f"{STREAM}, row {rows['row'][bad]}, column {name}: '{cells[bad]}' {causes[bad]}"
                )
            rows[name] = values
        if len(rows):
            rows = _timed(rows, day, STREAM)
            day = rows["time"].iloc[0].normalize()
            yield rows


def _timed(rows: pd.DataFrame, day: pd.Timestamp | None, source: Path) -> pd.DataFrame:
    text = rows["time"].str.normalize("NFKC")
    is_clock = text.str.fullmatch(_CLOCK)
    if is_clock.any():
        if day is None:
            raise InputError(f"{source}: the times have no date. Give the session's with --date.")
        text = text.mask(is_clock, f"{day:%F} " + text.str.replace(r"^(\d:)", r"0\1", regex=True))
    text = text.where(text.str.contains(":"))
    text = text.mask(~text.str.contains(r"(?:Z|[+-]\d\d:?\d\d)$"), text + "+09:00")
    times = pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce")
    times = times.dt.tz_convert(TIME_ZONE).dt.tz_localize(None)
    days = times.dt.normalize()
    for is_wrong, cause in (
        (times.isna(), "is no time. Write it as 09:00:01 or 2025-01-06 09:00:01"),
        (days != (day or days.iloc[0]), "is on another day. Give one session at a time"),
    ):
        if is_wrong.any():
            bad = rows[is_wrong].iloc[0]
            raise InputError(f"{source}, row {bad['row']}, column time: '{bad['time']}' {cause}.")
    return rows.assign(time=times)
