"""A split keeps quantity × price, and so does a spin-off if its new line is counted in."""

from typing import NamedTuple

import numpy as np

from topix_pipeline.baskets.basket import (
    BETWEEN_FUNDS,
    LOT,
    SMALL,
    Basket,
    Flags,
    Known,
    Numbers,
)
from topix_pipeline.baskets.official_check import prefers_other_reading
from topix_pipeline.baskets.previous import NOMINAL_PRICE, LastValues

SMALL_SPLITS = np.array([1.05, 1.1, 1.15, 1.2, 1.25, 1.3, 1.4])
_LARGE = np.array([1.5, 2, 2.5, *range(3, 11), 12, 15, 20, 25, 30, 40, 50, 100, 200])
LARGE_SPLITS = np.concatenate([_LARGE, 1 / _LARGE[1:]])
SPLITS = np.concatenate([LARGE_SPLITS, SMALL_SPLITS])
# With an exact ratio, the price need show only this share of the fall that the split would cause.
# The rest can be that day's own move, even a limit move.
LEAST_PRICE_SHOWN = 0.25

# The parent's fall must be more than an ordinary day's, and near the new line's value.
LEAST_PARENT_FALL, NEAR_VALUE = 0.02, 1.5


class Moves(NamedTuple):
    """One basket against the last. NaN for a stock that either lacks."""

    growth: Numbers
    # The rounding of that growth, as a share of it.
    error: Numbers
    # The price's move, over that of a typical stock whose quantity is steady.
    price_move: Numbers


def moves(basket: Basket, last: LastValues) -> Moves:
    """How each stock's quantity and price moved since the fund's last basket."""
    is_in_both = (basket.quantity > 0) & (last.quantity > 0)
    quantity = np.where(is_in_both, basket.quantity, np.nan)
    growth = quantity * basket.scale_to(last.quantity) / last.quantity
    error = basket.margin / quantity + last.margin / last.quantity + BETWEEN_FUNDS
    move = np.where(is_in_both & (basket.price > 0), basket.price / last.price, np.nan)
    steady = move[(np.abs(growth - 1) <= error) & ~np.isnan(move)]
    return Moves(growth, error, move / (np.median(steady) if len(steady) else 1.0))


def split_ratios(
    baskets: list[Basket], moves: list[Moves], last: LastValues, known: Known, is_month_end: bool
) -> Numbers:
    """New shares for one old where this day's baskets show a split or an allotment, else 1.

    `moves` are each basket's. At a month's end many FFWs change by the ratios of small splits,
    so there only an event, a true close or JPX's close can tell one.
    """
    ratio, possible = np.ones(len(last.price)), np.ones(len(last.price))
    for basket, each in zip(baskets[::-1], moves[::-1], strict=True):
        at = np.flatnonzero(np.abs(each.growth - 1) > each.error)
        if not len(at):
            continue
        nearest, is_exact, is_split = _judge(Moves(*(values[at] for values in each)))
        if is_month_end:
            is_split &= ~np.isin(nearest, SMALL_SPLITS)
        for other, other_moves in zip(baskets, moves, strict=True):
            # A fund that has the new price with its old quantity shows that there was no split.
            has_same_price = np.abs(other.price[at] / basket.price[at] - 1) < SMALL
            is_split &= ~(has_same_price & (np.abs(other_moves.growth[at] - 1) < SMALL))
        ratio[at[is_split]] = nearest[is_split]
        possible[at[is_exact]] = nearest[is_exact]

    value = last.quantity * baskets[0].price
    other_ratio = np.where(ratio == 1, possible, 1.0)
    is_overruled = prefers_other_reading(
        last.quantity * last.price, value * ratio, value * other_ratio, known.official_growth
    )
    ratio = np.where(is_overruled, other_ratio, ratio)
    # The basket's price is the close ÷ the ratio, less a dividend. So a true close shows a split.
    shown = np.log(known.true_close / baskets[0].price)
    is_shown = (possible != 1) & (np.abs(shown - np.log(possible)) < np.abs(shown))
    ratio = np.where(is_shown, possible, ratio)
    return np.where(_shows_known_event(baskets, moves, last, known), known.growth, ratio)


def possible_ratios(moves: Moves) -> Numbers:
    """The ratio of each holding that may have split, whatever its price did, and 1 for the rest."""
    ratio = np.ones(len(moves.growth))
    if len(at := np.flatnonzero(np.abs(moves.growth - 1) > moves.error)):
        nearest, is_exact, is_split = _judge(Moves(*(values[at] for values in moves)))
        ratio[at] = np.where(is_exact | is_split, nearest, 1.0)
    return ratio


def _judge(changed: Moves) -> tuple[Numbers, Flags, Flags]:
    """For holdings that changed: the likeliest ratio, whether it is exact, and if it is a split."""
    growth, price_fall = np.log(changed.growth), -np.log(changed.price_move)
    by_quantity = SPLITS[np.abs(growth[:, None] - np.log(SPLITS)).argmin(axis=1)]
    is_exact = np.abs(changed.growth / by_quantity - 1) <= changed.error
    # A holding of a few lots is near some small ratio by chance.
    is_exact &= changed.error < np.abs(np.log(by_quantity)) / 5
    is_exact_split = is_exact & (price_fall / np.log(by_quantity) > LEAST_PRICE_SHOWN)
    # Another change can come on the same day. Then the price tells the ratio, if it is large.
    by_price = LARGE_SPLITS[
        np.nan_to_num(np.abs(price_fall[:, None] - np.log(LARGE_SPLITS))).argmin(axis=1)
    ]
    miss = np.abs(growth - np.log(by_price)) + np.abs(price_fall - np.log(by_price))
    is_near = miss < np.abs(np.log(by_price)) / 2
    ratio = np.where(is_near & ~is_exact_split, by_price, by_quantity)
    return ratio, is_exact & (ratio == by_quantity), is_exact_split | is_near


def is_split_in(growth: Numbers, ratio: Numbers) -> Flags:
    """Whether a holding that grew so is nearer to having followed a split than not."""
    return np.asarray(np.abs(np.log(growth / ratio)) < np.abs(np.log(growth)))


def _shows_known_event(
    baskets: list[Basket], moves: list[Moves], last: LastValues, known: Known
) -> Flags:
    """Whether these baskets are the first to show each stock's known ex-rights event."""
    is_followed = np.any([is_split_in(each.growth, known.growth) for each in moves], axis=0)
    is_today = known.ex_rights_on == baskets[0].day.to_datetime64()
    # A fund need not hold allotted shares before they are issued, but it adjusts their price.
    price = baskets[0].price
    theoretical = (last.price + known.paid) / known.growth
    is_followed |= (
        is_today & (known.paid > 0) & (np.abs(price - theoretical) < np.abs(price - last.price))
    )
    # A stock's first basket has nothing to be compared with, and funds show a split on its ex-date.
    is_unadjusted = is_split_in(price * known.growth / known.true_close, known.growth)
    return np.asarray(is_followed | (is_today & np.isnan(last.quantity) & ~is_unadjusted))


def spin_offs(
    basket: Basket, moves: Moves, last: LastValues, split: Numbers, official_growth: float
) -> dict[int, int | None]:
    """The lines that have their first price here and came from another stock, each with its parent.

    Such a line has exactly its parent's quantity. Either the parent has just lost about the line's
    value, or JPX's close shows that value. A line that had a nominal price needs no parent.
    """
    found: dict[int, int | None] = {}
    was_nominal = (last.price <= NOMINAL_PRICE) & (last.quantity > 0)
    is_new = (basket.price > NOMINAL_PRICE) & (was_nominal | np.isnan(last.price))
    for line in np.flatnonzero(is_new).tolist():
        may_be_parent = (np.abs(basket.quantity - basket.quantity[line]) < LOT) & ~is_new
        fall = basket.price * (1 / moves.price_move - 1)
        has_lost_it = (fall > basket.price[line] / NEAR_VALUE) & (
            fall < basket.price[line] * NEAR_VALUE
        )
        price = basket.price * split
        is_in_close = prefers_other_reading(
            last.quantity * last.price,
            last.quantity * price,
            last.quantity * (price + np.where(may_be_parent, basket.price[line], 0.0)),
            official_growth,
        )
        has_fallen = has_lost_it & (moves.price_move < 1 - LEAST_PARENT_FALL)
        parents = np.flatnonzero(may_be_parent & (has_fallen | is_in_close))
        if len(parents):
            found[line] = int(parents[np.nan_to_num(fall[parents]).argmax()])
        elif was_nominal[line]:
            found[line] = int(may_be_parent.argmax()) if may_be_parent.sum() == 1 else None
    return found
