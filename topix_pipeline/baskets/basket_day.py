"""One Fund Date's baskets → what they imply together: splits, closes and dividends."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from topix_pipeline.baskets import dividends, splits
from topix_pipeline.baskets.basket import Basket, Flags, Known, Numbers
from topix_pipeline.baskets.dividends import Dividends
from topix_pipeline.baskets.previous import NOMINAL_PRICE, Previous, carried_forward
from topix_pipeline.baskets.prices import SAME_PRICE, accepted_prices, is_within_limit
from topix_pipeline.rules import calendar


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
    # None unless a day since the baskets before can be an ex-date.
    dividends: Dividends | None
    is_spun_off: Flags
    # The position of each spun-off line's parent, and -1 where there is none.
    parent: NDArray[np.intp]
    # The cash that the funds gave up for those lines, as a share of the index.
    cash_for_lines: float

    @property
    def gives_closes(self) -> bool:
        """Whether the previous business day is priced from baskets, and not from `prices`."""
        return bool(self.known.has_own_row[self.baskets[0].holds].mean() < 0.5)

    def final_dividends(self, following: "BasketDay | None") -> Dividends | None:
        """The dividends, less any value that the following baskets show to be a spun-off line's."""
        if not (self.dividends and following and self.dividends.ex_date == self.day):
            return self.dividends
        is_parent = np.isin(np.arange(len(self.split)), following.parent)
        return self.dividends.without_spin_off(following.cash_for_lines, is_parent)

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

    ex_date = dividends.ex_date_between(previous.day or priced_on, day, known.dividends.ex_date)
    is_net, nothing = ex_date == day, np.zeros(len(last.price), dtype=bool)

    # 1. JPX's close can settle a doubt once it is net of dividends, as the baskets' prices are.
    #    They are at least what a fund has gained if all that looks like a split is one.
    moves = [splits.moves(basket, last) for basket in accepted]
    least_gains = (
        reading.gain
        for basket, its_moves in zip(accepted, moves, strict=True)
        if is_net
        for reading in _readings(
            [basket], previous, known, splits.possible_ratios(its_moves), nothing
        )
    )
    official_growth = known.official_growth * (1 + previous.net_yield)
    known = known._replace(official_growth=official_growth / (1 + max([0.0, *least_gains])))

    # 2. Splits. One fund can show a split a day after the other, so its basket is adjusted here.
    is_month_end = day == calendar.last_business_day(day.year, day.month)
    split = splits.split_ratios(accepted, moves, last, known, is_month_end)
    paid = np.where(split == known.growth, known.paid, 0.0)
    baskets = [
        basket.after_splits(np.where(_is_behind(its_moves, split, paid), split, 1.0))
        for basket, its_moves in zip(accepted, moves, strict=True)
    ]

    # 3. Spin-offs. No price limit holds for a line's first price, nor for the parent it leaves.
    parents: dict[int, int | None] = {}
    if previous.day:
        for basket, its_moves in zip(baskets, moves, strict=True):
            parents |= splits.spin_offs(basket, its_moves, last, split, known.official_growth)
    is_spun_off = nothing.copy()
    is_spun_off[list(parents)] = True
    comparable_price = np.where(is_spun_off, np.nan, last.price)
    parent = np.full(len(split), -1)
    parent[list(parents)] = [-1 if each is None else each for each in parents.values()]
    comparable_price[parent[parent >= 0]] = np.nan

    # 4. Prices. They are compared with the last ones in the shares before today's splits.
    days = previous.days_unpriced + calendar.business_days_between(previous.day or day, day)
    is_new = np.isnan(last.price) | (last.price <= NOMINAL_PRICE)
    prices = np.array([basket.price for basket in baskets])
    prices[prices <= np.where(is_new, NOMINAL_PRICE, 0.0)] = np.nan
    net_close = accepted_prices(prices * split - paid, comparable_price, days, last.quantity, known)
    price = (net_close + paid) / split
    split_on = _ex_rights_dates(day, price, net_close, split, known)
    # A fund that is late with a split gives the close of the ex-date itself.
    net_close = np.where(split_on < day.to_datetime64(), price, net_close)

    current = carried_forward(previous, baskets, split, price, days)
    priced = [current.funds[basket.fund] for basket in baskets]
    readings = _readings(priced, previous, known, split, is_spun_off) if ex_date or parents else []
    lost = [-each.gain * each.leverage for each in readings if parents]

    # 5. Dividends. On an ex-date the prices are net of them.
    paying, close = None, net_close
    if ex_date:
        of_close = official_growth / _growth(previous, net_close, parent) - 1 if is_net else np.nan
        given = _given(known, known.dividends.per_share)
        observed = dividends.from_true_closes(known.true_close, net_close)
        paying = Dividends(
            ex_date=ex_date,
            total_yield=dividends.dividend_yield(of_close, readings),
            given=given,
            observed=np.where(is_net & np.isnan(given), observed, np.nan),
            shares=current.last.quantity / split,
            net_price=net_close,
        )
        close = net_close + _added_back(paying, known, day)
    close = np.where(
        _is_believed(known.true_close, net_close, previous, days), known.true_close, close
    )

    net_yield = np.nansum(current.last.quantity / split * (close - net_close)) if is_net else 0.0
    current = current._replace(
        received=previous.received | {basket.fund: basket for basket in accepted},
        net_yield=round(net_yield / current.member_values().sum(), 9) if net_yield else 0.0,
    )
    found = BasketDay(
        day=day,
        previous_day=previous.day,
        priced_on=priced_on,
        baskets=baskets,
        known=known,
        split=split,
        split_on=split_on,
        close=close,
        price=price,
        dividends=paying,
        is_spun_off=is_spun_off,
        parent=parent,
        cash_for_lines=min(lost, default=0.0),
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
    from_adjusted = np.abs(np.log(known.true_close / price))
    from_unadjusted = np.abs(np.log(known.true_close / unadjusted))
    cases: list[tuple[Flags, Any]] = [
        (split == 1, np.datetime64("NaT")),
        (split == known.growth, known.ex_rights_on),
        # A true close of the day before is already the split price.
        (from_adjusted < from_unadjusted, calendar.previous_day(day).to_datetime64()),
    ]
    dates = [date for _, date in cases]
    return np.select([case for case, _ in cases], dates, day.to_datetime64())


def _readings(
    baskets: list[Basket], previous: Previous, known: Known, split: Numbers, is_spun_off: Flags
) -> list[dividends.Reading]:
    """What each fund did since its last basket, the largest first."""
    found = []
    for basket in baskets:
        earlier = previous.funds.get(basket.fund)
        # A fund that was away on the last ex-date would show that day's dividends again.
        since = previous.day or basket.day
        if earlier and not dividends.ex_date_between(earlier.day, since, known.dividends.ex_date):
            found.append(dividends.read_cash(earlier.after_splits(split), basket, is_spun_off))
    return [reading for reading in found if reading]


def _growth(previous: Previous, net_close: Numbers, parent: NDArray[np.intp]) -> float:
    """The index's growth at the baskets' prices. A stock with no price counts as unchanged."""
    values, last = previous.member_values(), previous.last
    if not values.any():
        return np.nan
    is_new_line = (parent >= 0) & (values == 0)
    spun_off = np.nansum(last.quantity[parent[is_new_line]] * net_close[is_new_line])
    moves = np.nan_to_num(net_close / last.price, nan=1.0)
    return float((values @ moves + spun_off) / values.sum())


def _given(known: Known, amounts: Numbers) -> Numbers:
    """Each stock's sum of these amounts of the given dividends, or NaN if it has no dividend."""
    stock, size = known.dividends.stock, len(known.true_close)
    return np.where(np.bincount(stock, minlength=size), np.bincount(stock, amounts, size), np.nan)


def _added_back(paying: Dividends, known: Known, day: pd.Timestamp) -> Numbers | float:
    """What to add to each basket price to get the previous business day's close."""
    if not paying.total_yield > 0:
        return 0.0
    goes_ex_today = known.dividends.ex_date == day.to_datetime64()
    given = _given(known, known.dividends.per_share * goes_ex_today)
    return np.nan_to_num(np.fmax(given, paying.estimated() if paying.ex_date == day else np.nan))


def _is_believed(
    true_close: Numbers, net_close: Numbers, previous: Previous, days: Numbers
) -> Flags:
    """Whether a true close is within reach of the basket's price, or else of the last one."""
    has_price = ~np.isnan(net_close)
    other = np.where(has_price, net_close, previous.last.price)
    return is_within_limit(true_close, other, np.where(has_price, 1.0, days))
