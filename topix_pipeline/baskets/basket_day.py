"""One Fund Date's baskets → what they imply together: splits, closes and dividends."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from topix_pipeline.baskets import dividends, splits
from topix_pipeline.baskets.basket import Basket, Flags, Known, Numbers
from topix_pipeline.baskets.previous import NOMINAL_PRICE, Previous, carried_forward
from topix_pipeline.baskets.prices import SAME_PRICE, accepted_prices
from topix_pipeline.rules import calendar


class Dividends(NamedTuple):
    """The dividends that went ex since the baskets before."""

    ex_date: pd.Timestamp | None
    # As the funds' cash shows it, over the index's value net of it. NaN if no cash can tell.
    total_yield: float
    # Yen for a share of the day before, and NaN for none. A true close gives an `observed` one,
    # and the rest of the total is spread as `estimated`.
    observed: Numbers
    estimated: Numbers
    # What to add to each basket price to get the previous business day's close.
    added_back: Numbers


class BasketDay(NamedTuple):
    """The accepted baskets of one Fund Date, which is `day`, and what they imply."""

    day: pd.Timestamp
    # The Fund Date of the baskets before.
    previous_day: pd.Timestamp | None
    # The business day before `day`, whose closes these baskets give.
    priced_on: pd.Timestamp
    # The largest first, all counted after this day's splits.
    baskets: list[Basket]
    known: Known
    split: Numbers
    split_on: NDArray[np.datetime64]
    # The close of `priced_on`, and the same after this day's splits and dividends. Both are NaN if
    # no fund's price is believed.
    close: Numbers
    price: Numbers
    dividends: Dividends
    is_spun_off: Flags
    # The position of each spun-off line's parent, and -1 where there is none.
    parent: NDArray[np.intp]

    @property
    def gives_closes(self) -> bool:
        """Whether the previous business day is priced from baskets, and not from `prices`."""
        return bool(self.known.has_own_row[self.baskets[0].holds].mean() < 0.5)

    def has_other_price(self, basket: Basket) -> Flags:
        """Whether the basket's price for each stock differs from the accepted one."""
        return basket.holds & ~(np.abs(basket.price / self.price - 1) <= SAME_PRICE)


def read_baskets(
    accepted: list[Basket], previous: Previous, known: Known
) -> tuple[BasketDay, Previous]:
    """What one day's baskets imply, and what the next day's are to be compared with.

    `accepted` has the largest fund first.
    """
    day, last = accepted[0].day, previous.last
    priced_on = calendar.previous_day(day)

    # 1. Splits. One fund can show a split a day after the other, so its basket is adjusted here.
    moves = [splits.moves(basket, last) for basket in accepted]
    is_month_end = day == calendar.last_business_day(day.year, day.month)
    split = splits.split_ratios(accepted, moves, last, known, is_month_end)
    paid = np.where(split == known.growth, known.paid, 0.0)
    baskets = [
        basket.after_splits(np.where(_is_behind(its_moves, split, paid), split, 1.0))
        for basket, its_moves in zip(accepted, moves, strict=True)
    ]

    # 2. Spin-offs. No price limit holds for a line's first price, nor for the parent it leaves.
    parents: dict[int, int | None] = {}
    if previous.day:
        for basket, its_moves in zip(baskets, moves, strict=True):
            parents |= splits.spin_offs(basket, its_moves, last, split, known.official_growth)
    is_spun_off = np.zeros(len(split), dtype=bool)
    is_spun_off[list(parents)] = True
    comparable_price = np.where(is_spun_off, np.nan, last.price)
    parent = np.full(len(split), -1)
    parent[list(parents)] = [-1 if each is None else each for each in parents.values()]
    comparable_price[parent[parent >= 0]] = np.nan

    # 3. Prices. They are compared with the last ones in the shares before today's splits.
    days = previous.days_unpriced + calendar.business_days_between(previous.day or day, day)
    is_new = np.isnan(last.price) | (last.price <= NOMINAL_PRICE)
    prices = np.array([basket.price for basket in baskets])
    prices[prices <= np.where(is_new, NOMINAL_PRICE, 0.0)] = np.nan
    net_close = accepted_prices(
        prices * split - paid, comparable_price, days, last.quantity, known.official_growth
    )
    price = (net_close + paid) / split
    split_on = _ex_rights_dates(day, price, net_close, split, known)
    # A fund that is late with a split gives the close of the ex-date itself.
    net_close = np.where(split_on < day.to_datetime64(), price, net_close)

    # 4. Dividends. On an ex-date the prices are net of them.
    current = carried_forward(previous, baskets, split, price, days)
    is_back = (previous.days_unpriced > 0) & ~np.isnan(price)
    paying = _dividends(current, previous, known, split, net_close, is_spun_off, is_back)
    found = BasketDay(
        day=day,
        previous_day=previous.day,
        priced_on=priced_on,
        baskets=baskets,
        known=known,
        split=split,
        split_on=split_on,
        close=net_close + paying.added_back,
        price=price,
        dividends=paying,
        is_spun_off=is_spun_off,
        parent=parent,
    )
    return found, current


def _is_behind(moves: splits.Moves, split: Numbers, paid: Numbers) -> Flags:
    """Whether a fund has yet to show each stock's split."""
    has_not_followed = (moves.growth > 0) & ~splits.is_split_in(moves.growth, split)
    return np.asarray((split != 1) & (paid == 0) & has_not_followed)


def _ex_rights_dates(
    day: pd.Timestamp, price: Numbers, unadjusted: Numbers, split: Numbers, known: Known
) -> NDArray[np.datetime64]:
    """Each split's ex-date: the Fund Date, unless an event or a true close shows an earlier one."""
    from_adjusted = np.abs(np.log(known.own_close / price))
    from_unadjusted = np.abs(np.log(known.own_close / unadjusted))
    cases: list[tuple[Flags, Any]] = [
        (split == 1, np.datetime64("NaT")),
        (split == known.growth, known.ex_rights_on),
        # The user's own close of the day before is already the split price.
        (from_adjusted < from_unadjusted, calendar.previous_day(day).to_datetime64()),
    ]
    dates = [date for _, date in cases]
    return np.select([case for case, _ in cases], dates, day.to_datetime64())


def _dividends(
    current: Previous,
    previous: Previous,
    known: Known,
    split: Numbers,
    net_close: Numbers,
    is_spun_off: Flags,
    is_back: Flags,
) -> Dividends:
    """The dividends since the baskets before. `is_back` marks a stock that those did not price."""
    day = current.day
    assert day
    unknown, nothing = np.full(len(split), np.nan), np.zeros(len(split))
    after = previous.day or calendar.previous_day(day)
    ex_date = dividends.ex_date_between(after, day, known.dividends.ex_date)
    if not ex_date:
        return Dividends(None, np.nan, unknown, unknown, nothing)

    readings = []
    for fund, basket in current.funds.items():
        earlier = previous.funds.get(fund)
        if basket.day != day or not earlier:
            continue
        # A fund that was away on the last ex-date would show that day's dividends again.
        if dividends.ex_date_between(earlier.day, after, known.dividends.ex_date):
            continue
        is_left_out = is_spun_off | (is_back & ~earlier.holds)
        if reading := dividends.read_cash(earlier.after_splits(split), basket, is_left_out):
            readings.append(reading)
    total_yield = dividends.dividend_yield(readings) if readings else np.nan

    given = unknown.copy()
    by_stock = pd.Series(known.dividends.per_share).groupby(known.dividends.stock).sum()
    given[by_stock.index] = by_stock
    is_net = ex_date == day
    observed = dividends.from_own_closes(known.own_close, net_close) if is_net else unknown
    observed = np.where(np.isnan(given), observed, np.nan)
    if not total_yield > 0:
        return Dividends(ex_date, total_yield, observed, unknown, nothing)

    shares = current.last.quantity / split
    estimated = dividends.spread(total_yield, shares, net_close, np.fmax(given, observed))
    goes_ex_today = np.zeros(len(split), dtype=bool)
    goes_ex_today[known.dividends.stock[known.dividends.ex_date == day.to_datetime64()]] = True
    added_back = np.fmax(np.where(goes_ex_today, given, np.nan), estimated if is_net else unknown)
    return Dividends(ex_date, total_yield, observed, estimated, np.nan_to_num(added_back))
