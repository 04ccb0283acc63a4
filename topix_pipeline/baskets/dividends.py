"""An ex-date's dividend is what two of its witnesses agree on.

On an ex-dividend date a basket's prices are net of dividends, and its cash has risen by as much. So
each fund's value for one of its units gains the dividend on its stocks, and JPX's close is that far
above the level at the baskets' prices.
"""

from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from topix_pipeline.baskets.basket import Basket, Flags, Numbers
from topix_pipeline.rules import calendar
from topix_pipeline.rules.parameters import in_force

# Nearly every record date is a month's last day. Some retailers use the 20th.
MID_MONTH_RECORD_DAY = 20
# A fund's value strays from its stocks' by about 0.2 bp a day.
LEAST_YIELD = 0.5e-4
# Two witnesses agree within that, and within the first of these shares of the dividend that any
# two do. A real fund's gain was 6% above its dividends.
AGREEMENT = (0.01, 0.1)
# A fund that falls further behind its stocks than this has paid its own distribution.
DISTRIBUTION = -0.002
# Units that grow by this much more than the holdings have been split.
UNIT_SPLIT = 1.5
# A gap between a close and the basket's price is a dividend within these shares of the close.
LEAST_GAP, MOST_GAP = 1e-4, 0.2
# The stocks with no known dividend cannot all have paid more than this share of their price. Any
# more is the error of the dividends that are known.
MOST_SPREAD = 0.1


class Reading(NamedTuple):
    """What one unit of a fund did between two baskets, as shares of its invested value."""

    # The gain of its whole value on its stocks. No trade changes this, but a missed split does.
    gain: float
    # The rise in its cash, before any buying of all stocks alike. No split changes this, but a
    # trade in one stock does.
    cash_rise: float
    # Its invested value over that of its stocks.
    leverage: float


@cache
def _ex_dates() -> tuple[calendar.Days, calendar.Days]:
    """The ex-dates of record dates at a month's end, and of those in mid-month."""
    months = pd.date_range(calendar.FIRST_DAY, calendar.LAST_DAY, freq="MS")

    def ex_dates(record_dates: object) -> calendar.Days:
        record = calendar.on_or_before(np.asarray(record_dates))
        return calendar.before(record, in_force("settlement_days", record).astype(int))

    usual = ex_dates(calendar.month_end(months))
    return usual, ex_dates(months + pd.Timedelta(days=MID_MONTH_RECORD_DAY - 1))


def ex_date_between(
    after: pd.Timestamp, through: pd.Timestamp, given: NDArray[np.datetime64]
) -> pd.Timestamp | None:
    """The day in a span that is likeliest to be an ex-date, or None if none can be.

    `given` are ex-dates that other inputs give.
    """
    first, last = after.to_datetime64(), through.to_datetime64()
    for days in (*_ex_dates(), given):
        if len(within := days[(days > first) & (days <= last)]):
            return pd.Timestamp(within.max())
    return None


def is_main_ex_date(day: pd.Timestamp) -> bool:
    """Whether it is that of a quarter's end, when the whole index pays 10 to 100 bp."""
    return day.month % 3 == 0 and day.to_datetime64() in _ex_dates()[0]


def read_cash(before: Basket, now: Basket, is_spun_off: Flags) -> Reading | None:
    """What one fund did between two baskets, or None if they cannot be compared.

    For the gain, both must be counted after the same splits. A spun-off line is left out, as the
    fund paid nothing for it.

    Futures make the cash move with the market, so the gain is that of the fund's whole value. Say
    that a unit had stocks of 100, which are now 99, and that its cash has gone from 0 to 1. Its
    value has grown by 100 ÷ 100 and its stocks by 99 ÷ 100, so it has gained 1 ÷ 99.
    """
    is_in_both = (before.values > 0) & (now.values > 0) & ~is_spun_off
    if np.isnan([before.cash, before.units, now.cash, now.units]).any() or not is_in_both.any():
        return None
    value_before = before.values[is_in_both].sum()
    price_growth = before.quantity[is_in_both] @ now.price[is_in_both] / value_before
    scale = now.scale_to(before.quantity)
    value_growth = now.values[is_in_both].sum() * scale / value_before

    # All amounts are for one unit of the fund, as it was before any split of the units themselves.
    units = now.units / _unit_split(now.units / before.units * scale)
    stocks_before, cash_before = before.values.sum() / before.units, before.cash / before.units
    stocks_now, cash_now = now.values[~is_spun_off].sum() / units, now.cash / units
    # Cash with no futures stands still, and is no part of what is invested.
    idle = cash_before if now.futures == 0 else 0.0
    invested = stocks_before + cash_before - idle

    gain = (stocks_now + cash_now - idle) / (invested * price_growth) - 1
    bought = stocks_now * (1 - scale * units / before.units)
    cash_rise = cash_now + bought - idle - (cash_before - idle) * value_growth
    return Reading(gain, cash_rise / (invested * value_growth), invested / stocks_before)


def _unit_split(growth: float) -> float:
    """New units for one old, from the growth of a fund's units over that of its holdings."""
    if growth > UNIT_SPLIT:
        return round(growth)
    return 1 / round(1 / growth) if growth < 1 / UNIT_SPLIT else 1


def dividend_yield(of_close: float, readings: list[Reading]) -> float:
    """The dividends as a share of the index's value net of them: 0 for none, NaN if none can tell.

    `of_close` is JPX's close over the level at the baskets' prices, less 1, or NaN. `readings` are
    the funds', the largest first. Of two that agree the first counts, as the close is exact. If no
    two do, a rise in cash can bear one out, and otherwise the least that a fund shows counts.
    """
    if not (readings := [each for each in readings if each.gain > DISTRIBUTION]):
        return np.nan
    witnesses = [of_close, *(each.gain for each in readings)]
    cash_rises = [each.cash_rise for each in readings]
    pairs = (
        list(combinations(witnesses, 2)),
        [(witness, cash_rise) for witness in witnesses for cash_rise in cash_rises],
    )
    agreed = (
        one
        for among in pairs
        for share in AGREEMENT
        for one, other in among
        if abs(one - other) <= LEAST_YIELD + share * abs(one)
    )
    found = next(agreed, min(witnesses[1:] + cash_rises))
    return round(found, 9) if found >= LEAST_YIELD else 0.0


def from_true_closes(true_close: Numbers, net_price: Numbers) -> Numbers:
    """Each stock's dividend as the gap from its true close: 0 for none, and NaN with no close."""
    gap = true_close - net_price
    is_dividend = (gap > LEAST_GAP * true_close) & (gap < MOST_GAP * true_close)
    return np.select([is_dividend, np.isnan(gap)], [gap.round(2), np.nan], 0.0)


class Dividends(NamedTuple):
    """The dividends that went ex since the baskets before. Amounts are for a share of the eve."""

    ex_date: pd.Timestamp
    # Over the index's value net of them. NaN if no fund can tell.
    total_yield: float
    # Yen a share, and NaN where unknown: from another input, and from a true close.
    given: Numbers
    observed: Numbers
    # The holdings and net prices that the total is a share of.
    shares: Numbers
    net_price: Numbers

    def estimated(self) -> Numbers:
        """The dividend a share of each stock whose own is unknown, or NaN for none.

        What the known ones leave of the total is spread over those stocks in proportion to value.
        """
        known = np.fmax(self.given, self.observed)
        value = np.nan_to_num(self.shares * self.net_price)
        is_open = np.isnan(known) & (value > 0)
        rest = self.total_yield * value.sum() - np.nansum(self.shares * known)
        if not (rest >= LEAST_YIELD * value.sum() and is_open.any()):
            return np.full(len(known), np.nan)
        rest_yield = min(round(rest / value[is_open].sum(), 9), MOST_SPREAD)
        return np.where(is_open, self.net_price * rest_yield, np.nan)

    def without_spin_off(self, share_of_index: float, is_parent: Flags) -> "Dividends":
        """The same, less what was a spun-off line's value, which the funds carried as cash."""
        if share_of_index < LEAST_YIELD or not is_parent.any():
            return self
        value = share_of_index * np.nansum(self.shares * self.net_price)
        a_share = round(value / self.shares[is_parent].sum(), 2)
        total = self.total_yield - share_of_index
        return self._replace(
            total_yield=0.0 if total < LEAST_YIELD else round(total, 9),
            observed=np.where(is_parent, (self.observed - a_share).clip(0), self.observed),
        )
