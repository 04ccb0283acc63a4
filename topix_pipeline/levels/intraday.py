"""Price index values through a session. TSE Index Guidebook (TOPIX Ex-Financials) III.1.1)."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from topix_pipeline.levels.levels import round_level
from topix_pipeline.rules.parameters import in_force, parameter

OPENS = (9.0, 12.5)


class Session(NamedTuple):
    """A day after its adjustments and before its first trade."""

    day: pd.Timestamp
    index_shares: pd.DataFrame  # a row an index and a column a code
    divisors: pd.Series
    prices: pd.Series


def dissemination_times(day: pd.Timestamp) -> pd.DatetimeIndex:
    step = parameter("dissemination_seconds")
    closes = (float(in_force(name, day)) for name in ("morning_close", "afternoon_close"))
    seconds = [
        np.arange(start * 3600 + step, end * 3600 + 1, step)
        for start, end in zip(OPENS, closes, strict=True)
    ]
    return day + pd.to_timedelta(np.concatenate(seconds), unit="s")


def index_values(session: Session, ticks: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
    """The values at each time, as soon as a later tick shows that they are final.

    `ticks` gives batches of time, code and price: a trade, or a special or sequential quote.
    Ticks stamped after the close are the closing auction's, and go into the last value.
    """
    times, codes = dissemination_times(session.day), session.index_shares.columns
    shares = session.index_shares.to_numpy()
    divisors = session.divisors[session.index_shares.index].to_numpy()
    prices = session.prices[codes].to_numpy(copy=True)
    done = 0

    def values(until: int) -> pd.DataFrame:
        level = round_level(shares @ prices / divisors)
        rows = pd.MultiIndex.from_product([times[done:until], session.index_shares.index])
        return rows.to_frame(index=False, name=["time", "index_id"]).assign(
            level=np.tile(level, until - done)
        )

    for batch in ticks:
        slot = np.minimum(times.searchsorted(batch["time"]), len(times) - 1)
        stock, price = codes.get_indexer(batch["code"]), batch["price"].to_numpy()
        for now, rows in sorted(pd.Series(slot).groupby(slot).indices.items()):
            if now > done:
                yield values(now)
                done = now
            rows = rows[stock[rows] >= 0]
            prices[stock[rows]] = price[rows]  # the last of a stock's ticks stands
    yield values(len(times))
