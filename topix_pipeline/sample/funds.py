"""An ETF that replicates an index, with the flows, lots, cash and adjusted prices of a real one."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from topix_pipeline.rules import calendar

LOT = 100
DAILY_FLOW = 0.004
# The share of the fund that is cash, which futures keep invested.
CASH, FUTURES = 0.02, 100
UNITS = 1e9
ODD_LOT = 40


class Truth(NamedTuple):
    """Grids with a row a business day and a column a code."""

    index_shares: pd.DataFrame  # from each day's open; 0 outside the index
    closes: pd.DataFrame
    splits: pd.DataFrame  # new shares for one old on an ex-date, else 1
    dividends: pd.DataFrame  # yen for a share of the day before an ex-date, else 0

    def weights(self) -> pd.DataFrame:
        values = (self.index_shares * self.closes).fillna(0.0)
        return values.div(values.sum(axis=1), axis=0)

    def levels(self, first: float, with_dividends: bool = False) -> pd.Series:
        last = self.closes.shift() - (self.dividends if with_dividends else 0.0)
        opening = (self.index_shares * last / self.splits).sum(axis=1)
        moves = (self.index_shares * self.closes).sum(axis=1) / opening
        return first * moves.mask(opening == 0, 1.0).cumprod()


class Fund(NamedTuple):
    code: str = "1306"
    share_of_index: float = 0.044
    # One of its holdings is not in whole lots, as after a merger.
    has_odd_lot: bool = False
    # No real file has shown these two: a change, or a split, that comes a day late.
    lags: bool = False
    splits_late: bool = False


def baskets(truth: Truth, fund: Fund, rng: np.random.Generator) -> pd.DataFrame:
    """The input `baskets`, for each day but the first and for the one after the last.

    Its prices are the last closes, net of that day's dividends and adjusted for its splits.
    """
    days = truth.closes.index
    fund_dates = days.append(pd.DatetimeIndex([calendar.next_day(days[-1])]))
    splits = truth.splits.reindex(fund_dates, fill_value=1.0)
    shares = truth.index_shares.reindex(fund_dates).ffill()
    owned = shares.shift() if fund.lags else shares / splits
    price = truth.closes.reindex(fund_dates).shift() - truth.dividends.reindex(fund_dates).fillna(
        0.0
    )
    if not fund.splits_late:
        owned, price = owned * splits, price / splits
    flows = pd.Series(np.exp(rng.normal(0, DAILY_FLOW, len(fund_dates)).cumsum()), fund_dates)
    quantity = (owned.mul(fund.share_of_index * flows, axis=0) / LOT).round().clip(lower=1) * LOT
    quantity = quantity.where(owned > 0)
    if fund.has_odd_lot:
        quantity.iloc[:, 0] += ODD_LOT

    # A unit's value follows the total return to the last close, and the cash is what stocks leave.
    stocks = (quantity * price).sum(axis=1)
    value = truth.levels(1.0, with_dividends=True).reindex(fund_dates).shift() * flows
    value *= stocks.iloc[1] / (1 - CASH) / value.iloc[1]
    of_fund = pd.DataFrame(
        {"cash": (value - stocks).round(), "units": (UNITS * flows).round(), "futures": FUTURES}
    )
    rows = pd.DataFrame({"quantity": quantity.stack(), "price": price.stack()})
    rows = rows.dropna().rename_axis(["date", "code"]).reset_index().assign(fund=fund.code)
    return rows.join(of_fund, on="date")
