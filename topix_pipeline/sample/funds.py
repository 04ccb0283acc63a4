"""An ETF that replicates an index, with the flows, lots, lags and splits of a real one."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from topix_pipeline.rules import calendar

LOT = 100
DAILY_FLOW = 0.004


class Truth(NamedTuple):
    """Grids with a row a business day and a column a code."""

    index_shares: pd.DataFrame  # from each morning; 0 outside the index
    closes: pd.DataFrame
    splits: pd.DataFrame  # new shares for one old on an ex-date, else 1

    def weights(self) -> pd.DataFrame:
        values = (self.index_shares * self.closes).fillna(0.0)
        return values.div(values.sum(axis=1), axis=0)

    def levels(self, first: float) -> pd.Series:
        opening = (self.index_shares * self.closes.shift() / self.splits).sum(axis=1)
        moves = (self.index_shares * self.closes).sum(axis=1) / opening
        return first * moves.mask(opening == 0, 1.0).cumprod()


class Fund(NamedTuple):
    code: str = "1306"
    share_of_index: float = 0.044
    # It shows a change in the basket of the day after.
    lags: bool = False
    # It shows a split on the ex-date, with the last close adjusted. Otherwise a day later.
    adjusts_for_splits: bool = False


def baskets(truth: Truth, fund: Fund, rng: np.random.Generator) -> pd.DataFrame:
    """The input `baskets`, for each morning but the first and for the one after the last."""
    days = truth.closes.index
    mornings = days.append(pd.DatetimeIndex([calendar.day(calendar.after(days[-1]))]))
    splits = truth.splits.reindex(mornings, fill_value=1.0)
    shares = truth.index_shares.reindex(mornings).ffill()
    held = shares.shift() if fund.lags else shares / splits
    price = truth.closes.reindex(mornings).shift()
    if fund.adjusts_for_splits:
        held, price = held * splits, price / splits
    size = fund.share_of_index * np.exp(rng.normal(0, DAILY_FLOW, len(mornings)).cumsum())
    quantity = (held.mul(size, axis=0) / LOT).round().clip(lower=1) * LOT
    rows = pd.DataFrame({"quantity": quantity.where(held > 0).stack(), "price": price.stack()})
    return rows.dropna().rename_axis(["date", "code"]).reset_index().assign(fund=fund.code)
