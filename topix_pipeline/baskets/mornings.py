"""One morning's baskets → what they show together: splits, closes and dividends."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from topix_pipeline.baskets import dividends, splits
from topix_pipeline.baskets.basket import Basket, Flags, Known, Numbers
from topix_pipeline.baskets.prices import SAME_PRICE, accepted_prices
from topix_pipeline.baskets.splits import NOMINAL_PRICE, LastSeen
from topix_pipeline.rules import calendar

# A stock that no basket has priced for this many business days is new when it comes back.
FORGOTTEN_AFTER = 10


class Memory(NamedTuple):
    """What the baskets up to a `day` leave for the next morning's to be compared with."""

    day: pd.Timestamp | None
    last: LastSeen
    # Business days from each stock's last price to that day.
    days_unpriced: Numbers
    # Each fund's latest basket, with the prices that were accepted, in that day's shares.
    funds: dict[str, Basket]

    @classmethod
    def empty(cls, codes: int) -> "Memory":
        unknown = np.full(codes, np.nan)
        return cls(None, LastSeen(unknown, unknown, unknown), unknown, {})

    def keeping_only(self, baskets: list[Basket]) -> "Memory":
        """With only these as its funds' baskets. They are those of its own day."""
        return self._replace(funds={b.fund: _priced(b, self.last.price) for b in baskets})


class Dividends(NamedTuple):
    ex_date: pd.Timestamp | None
    # As the funds' cash shows it, over the index's value net of it. NaN if no cash can tell.
    total_yield: float
    # Yen for a share of the day before, and NaN for none: shown by a true close, or spread.
    observed: Numbers
    estimated: Numbers


class Morning(NamedTuple):
    day: pd.Timestamp
    # The morning of the baskets before.
    previous_day: pd.Timestamp | None
    # The largest first, all in this morning's shares.
    baskets: list[Basket]
    known: Known
    split: Numbers
    split_on: NDArray[np.datetime64]
    # The previous business day's close, and this morning's price. NaN if no fund's is believed.
    close: Numbers
    price: Numbers
    dividends: Dividends
    is_spun_off: Flags

    @property
    def gives_closes(self) -> bool:
        """Whether the previous business day is priced from baskets, and not from `prices`."""
        return bool(self.known.has_own_row[self.baskets[0].holds].mean() < 0.5)

    def has_other_price(self, basket: Basket) -> Flags:
        return basket.holds & ~(np.abs(basket.price / self.price - 1) <= SAME_PRICE)


def read_morning(offered: list[Basket], memory: Memory, known: Known) -> tuple[Morning, Memory]:
    """What the baskets show, and the memory for the next. `offered` has the largest fund first."""
    day, last = offered[0].day, memory.last
    seen = [splits.moves(basket, last) for basket in offered]
    is_month_end = calendar.month_end(day) == day
    split = splits.split_ratios(offered, seen, last, known, bool(is_month_end))
    paid = np.where(split == known.growth, known.paid, 0.0)
    # One fund can show a split a day after the other.
    baskets = [
        basket.after_splits(np.where(_is_behind(each, split, paid), split, 1.0))
        for basket, each in zip(offered, seen, strict=True)
    ]

    spun_off: dict[int, int | None] = {}
    for basket, each in zip(baskets, seen, strict=True) if memory.day else ():
        spun_off |= splits.spin_offs(basket, each, last, split, known.official_growth)
    is_spun_off = np.isin(np.arange(len(split)), list(spun_off))
    days = memory.days_unpriced + _business_days(memory.day or day, day)
    # No limit holds for a line's first price, nor for the parent that it leaves.
    comparable = np.where(is_spun_off, np.nan, last.price)
    comparable[[parent for parent in spun_off.values() if parent is not None]] = np.nan
    is_new = np.isnan(last.price) | (last.price <= NOMINAL_PRICE)
    prices = np.array([basket.price for basket in baskets])
    prices[prices <= np.where(is_new, NOMINAL_PRICE, 0.0)] = np.nan
    net_close = accepted_prices(
        prices * split - paid, comparable, days, last.quantity, known.official_growth
    )
    price = (net_close + paid) / split

    split_on = _ex_rights_dates(day, price, net_close, split, known)
    # A fund that is late with a split gives the close of the ex-date itself.
    net_close = np.where(split_on < day.to_datetime64(), price, net_close)
    remembered = _remembered(baskets, memory, split, price, days)
    is_back = (memory.days_unpriced > 0) & ~np.isnan(price)
    paying, added_back = _dividends(
        remembered, memory, known, split, net_close, is_spun_off, is_back
    )
    close = net_close + added_back
    morning = Morning(
        day, memory.day, baskets, known, split, split_on, close, price, paying, is_spun_off
    )
    return morning, remembered


def _business_days(after: pd.Timestamp, through: pd.Timestamp) -> int:
    return len(calendar.business_days(after, through)) - 1


def _is_behind(seen: splits.Moves, split: Numbers, paid: Numbers) -> Flags:
    has_not_followed = (seen.growth > 0) & ~splits.is_split_in(seen.growth, split)
    return np.asarray((split != 1) & (paid == 0) & has_not_followed)


def _ex_rights_dates(
    day: pd.Timestamp, price: Numbers, unadjusted: Numbers, split: Numbers, known: Known
) -> NDArray[np.datetime64]:
    """Each split's ex-date: this morning, unless an event or a true close shows an earlier one."""
    today = day.to_datetime64()
    was_in_close = np.abs(np.log(known.own_close / price)) < np.abs(
        np.log(known.own_close / unadjusted)
    )
    cases: list[tuple[Flags, Any]] = [
        (split == 1, np.datetime64("NaT")),
        (split == known.growth, known.ex_rights_on),
        (was_in_close, calendar.before(day)),
    ]
    return np.select([case for case, _ in cases], [date for _, date in cases], today)


def _priced(basket: Basket, price: Numbers) -> Basket:
    return basket._replace(price=np.where(basket.holds, price, np.nan))


def _remembered(
    baskets: list[Basket], memory: Memory, split: Numbers, price: Numbers, days: Numbers
) -> Memory:
    """A stock that the largest fund lacks is taken from the next, or else keeps its last values."""
    lead, last = baskets[0], memory.last
    is_recent = days <= FORGOTTEN_AFTER
    scale = 1 / lead.scale_to(last.quantity * split)
    quantity, margin = (np.where(is_recent, each * split * scale, np.nan) for each in last[:2])
    last_price = np.where(is_recent, last.price / split, np.nan)
    for basket in baskets[::-1]:
        scale = 1.0 if basket is lead else basket.scale_to(lead.quantity)
        is_held = basket.quantity > 0
        quantity = np.where(is_held, basket.quantity * scale, quantity)
        margin = np.where(is_held, basket.margin * scale, margin)
        is_nominal = is_held & (basket.price <= NOMINAL_PRICE) & np.isnan(last_price)
        last_price = np.where(is_nominal, NOMINAL_PRICE, last_price)

    is_priced = ~np.isnan(price)
    last_price = np.where(is_priced, price, last_price)
    days_unpriced = np.where(is_priced | (np.isnan(days) & (last_price > 0)), 0.0, days)
    days_unpriced[np.isnan(last_price)] = np.nan
    funds = {basket.fund: _priced(basket, last_price) for basket in baskets}
    funds |= {f: each.after_splits(split) for f, each in memory.funds.items() if f not in funds}
    return Memory(lead.day, LastSeen(quantity, margin, last_price), days_unpriced, funds)


def _dividends(
    now: Memory,
    before: Memory,
    known: Known,
    split: Numbers,
    net_close: Numbers,
    is_spun_off: Flags,
    is_back: Flags,
) -> tuple[Dividends, Numbers]:
    """The dividends since the baskets before, and what to add to each price to get its close."""
    assert now.day
    unknown, nothing = np.full(len(split), np.nan), np.zeros(len(split))
    after = before.day or calendar.day(calendar.before(now.day))
    ex_date = dividends.ex_date_between(after, now.day, known.dividends["ex_date"])
    if not ex_date:
        return Dividends(None, np.nan, unknown, unknown), nothing

    readings = []
    for fund, basket in now.funds.items():
        earlier = before.funds.get(fund)
        # A fund that was away on the last ex-date would show that day's dividends again.
        if basket.day == now.day and earlier and not _spans_ex_date(earlier.day, after, known):
            is_left_out = is_spun_off | (is_back & ~earlier.holds)
            readings.append(dividends.read_cash(earlier.after_splits(split), basket, is_left_out))
    usable = [reading for reading in readings if reading]
    total_yield = dividends.dividend_yield(usable) if usable else np.nan

    given = unknown.copy()
    since = known.dividends.groupby("stock")["per_share"].sum()
    given[since.index] = since
    is_net = ex_date == now.day
    observed = dividends.from_own_closes(known.own_close, net_close) if is_net else unknown
    observed = np.where(np.isnan(given), observed, np.nan)
    if not total_yield > 0:
        return Dividends(ex_date, total_yield, observed, unknown), nothing

    shares = now.last.quantity / split
    estimated = dividends.spread(total_yield, shares, net_close, np.fmax(given, observed))
    goes_ex_today = np.isin(
        np.arange(len(split)), known.dividends.loc[known.dividends["ex_date"] == now.day, "stock"]
    )
    added_back = np.fmax(np.where(goes_ex_today, given, np.nan), estimated if is_net else unknown)
    return Dividends(ex_date, total_yield, observed, estimated), np.nan_to_num(added_back)


def _spans_ex_date(after: pd.Timestamp, through: pd.Timestamp, known: Known) -> bool:
    return bool(dividends.ex_date_between(after, through, known.dividends["ex_date"]))
