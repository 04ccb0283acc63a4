"""The fund's cash gives the dividend.

On an ex-dividend date a basket's prices are net of dividends, and its cash has risen by as much.
"""

from functools import cache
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
# A fund that falls further behind its stocks than this has paid its own distribution.
DISTRIBUTION = -0.002
# The cash line accounts for a gain if it shows this share of it.
ACCOUNTED_FOR = 0.8
# Units that grow by this much more than the holdings have been split.
UNIT_SPLIT = 1.5
# A gap between a close and the basket's price is a dividend within these shares of the close.
LEAST_GAP, MOST_GAP = 1e-4, 0.2
# The stocks with no known dividend cannot all have paid more than this share of their price. Any
# more is the error of the dividends that are known.
MOST_SPREAD = 0.1


class Reading(NamedTuple):
    """What one fund's value gained beyond its stocks, as a share of those stocks' value."""

    gain: float
    cash_rise: float
    # It holds the same stocks as before, so that no missing row can pass for a trade.
    has_same_stocks: bool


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


def read_cash(before: Basket, now: Basket, is_left_out: Flags) -> Reading | None:
    """What one fund gained between two baskets, or None if they cannot be compared.

    Both must be counted after the same splits. The stocks left out are spin-offs, and rows that
    the earlier basket lacked by mistake: the fund paid nothing for either.

    Futures make the cash move with the market, so the gain is that of the fund's whole value. Say
    that a unit had stocks of 100, which are now 99, and that its cash has gone from 0 to 1. Its
    value has grown by 100 ÷ 100 and its stocks by 99 ÷ 100, so it has gained 1 ÷ 99.
    """
    is_in_both = (before.values > 0) & (now.values > 0) & ~is_left_out
    if np.isnan([before.cash, before.units, now.cash, now.units]).any() or not is_in_both.any():
        return None
    stock_growth = before.quantity[is_in_both] @ now.price[is_in_both]
    stock_growth /= before.values[is_in_both].sum()

    # All amounts are for one unit of the fund, as it was before any split of the units themselves.
    units_over_holdings = now.units / before.units * now.scale_to(before.quantity)
    units = now.units / _unit_split(units_over_holdings)
    value_before = (before.values.sum() + before.cash) / before.units
    stocks_now = now.values[~is_left_out].sum() / units
    cash_before, cash_now = before.cash / before.units, now.cash / units

    gain = (stocks_now + cash_now) / value_before / stock_growth - 1
    if now.futures == 0:
        # Cash with no futures stands still, so in a falling market it gains on the stocks. Only
        # new money counts then: the rise in cash, and what the fund has spent on more shares.
        cash_rise = (cash_now - cash_before) / stocks_now
        spent = stocks_now - before.values.sum() / before.units * stock_growth
        gain = min(gain, cash_rise + spent / stocks_now)
    else:
        cash_rise = (cash_now - cash_before * stock_growth) / stocks_now
    if gain < DISTRIBUTION:
        return None
    return Reading(gain, cash_rise, bool(((before.values > 0) == (now.values > 0)).all()))


def _unit_split(growth: float) -> float:
    """New units for one old, from the growth of a fund's units over that of its holdings."""
    if growth > UNIT_SPLIT:
        return round(growth)
    return 1 / round(1 / growth) if growth < 1 / UNIT_SPLIT else 1


def dividend_yield(readings: list[Reading]) -> float:
    """The dividends as a share of the index's value net of them, or 0 if there are none.

    `readings` are the funds', the largest first. A gain counts only as far as every fund's cash
    accounts for it: the rest is a spin-off, a missed split or a slip.
    """
    readings = [each for each in readings if each.has_same_stocks] or readings
    gain, cash_rise = readings[0].gain, min(each.cash_rise for each in readings)
    found = gain if cash_rise >= ACCOUNTED_FOR * gain else cash_rise
    return round(found, 9) if found >= LEAST_YIELD else 0.0


def from_own_closes(own_close: Numbers, net_price: Numbers) -> Numbers:
    """Each stock's dividend as the gap from its true close: 0 for none, and NaN with no close."""
    gap = own_close - net_price
    is_dividend = (gap > LEAST_GAP * own_close) & (gap < MOST_GAP * own_close)
    return np.select([is_dividend, np.isnan(gap)], [gap.round(2), np.nan], 0.0)


def spread(total_yield: float, shares: Numbers, net_price: Numbers, known: Numbers) -> Numbers:
    """The estimated dividend a share of each stock whose `known` one is NaN, or NaN for none.

    What the known dividends leave of the total is spread over those stocks in proportion to value.
    """
    value = np.nan_to_num(shares * net_price)
    is_open = np.isnan(known) & (value > 0)
    rest = total_yield * value.sum() - np.nansum(shares * known)
    if rest < LEAST_YIELD * value.sum() or not is_open.any():
        return np.full(len(shares), np.nan)
    rest_yield = min(round(rest / value[is_open].sum(), 9), MOST_SPREAD)
    return np.where(is_open, net_price * rest_yield, np.nan)
