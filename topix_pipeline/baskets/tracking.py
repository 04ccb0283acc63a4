"""Tell the index from the funds: each Fund Date's baskets → the tables of what they imply.

A basket is judged against those before it, so the days are taken in turn. The state at each month's
end is stored, so that a later run need not start from the first basket.
"""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain, pairwise
from typing import NamedTuple

import pandas as pd

from topix_pipeline.baskets import changes, resuming, rows
from topix_pipeline.baskets.basket_day import BasketDay, read_baskets
from topix_pipeline.baskets.inputs import Context, ContextArrays, Received, by_fund_date
from topix_pipeline.baskets.previous import Previous
from topix_pipeline.baskets.replication import old_baskets, refusal
from topix_pipeline.errors import InputError


class Tracked(NamedTuple):
    """The rows of `basket_days`, `basket_changes` and so on."""

    days: pd.DataFrame
    changes: pd.DataFrame
    prices: pd.DataFrame
    dividends: pd.DataFrame
    unused_rows: pd.DataFrame
    month_ends: pd.DataFrame


class Checked(NamedTuple):
    """One Fund Date, after its baskets have been checked and read."""

    accepted: BasketDay
    # What the next Fund Date is compared with.
    carried: Previous


def track(
    batches: Iterable[pd.DataFrame],
    codes: pd.Index,
    context: Context,
    month_end: pd.DataFrame,
    is_real: bool,
) -> Tracked:
    """What the baskets imply after a `month_end`, which is rows of `basket_month_ends` or none.

    `batches` are rows of `baskets`, from that month end's accepted ones. `codes` are sorted.
    """
    received = by_fund_date(batches, codes)
    previous, shares = Previous.empty(len(codes)), None
    if len(month_end):
        previous, shares = resuming.state_at(month_end, codes, next(received))
    set_aside: list[rows.SetAside] = []
    arrays = ContextArrays(context, codes)
    checked = _check_in_turn(received, previous, arrays, codes, is_real, set_aside.append)

    days, changed, prices, dividends, unused, month_ends = [], [], [], [], [], []
    for today, next_day in pairwise(chain(checked, [None])):
        assert today
        baskets = today.accepted
        following = None
        if next_day and _gives_closes_of(next_day.accepted, baskets.day):
            following = next_day.accepted
        if shares:
            decision = changes.decide(shares, baskets, following)
        else:
            decision = changes.first_decision(baskets)
        paying = baskets.final_dividends(following)

        days += rows.days(baskets, decision, paying)
        changed.append(rows.changes(decision, shares, baskets, following))
        shares = decision.shares
        prices.append(rows.closes(baskets))
        dividends += rows.dividends(paying)
        unused += rows.unused(baskets, shares)
        if next_day and not _is_same_month(baskets.day, next_day.accepted.day):
            month_ends.append(rows.month_end(today.carried, shares, next_day.accepted.day))
    days = sorted([*days, *map(rows.not_used, set_aside)], key=lambda row: row["date"])
    by_stock = (changed, prices, dividends, unused, month_ends)
    return Tracked(pd.DataFrame(days), *(rows.frame(parts, codes) for parts in by_stock))


def _gives_closes_of(baskets: BasketDay, day: pd.Timestamp) -> bool:
    return baskets.priced_on == day and baskets.gives_closes


def _is_same_month(day: pd.Timestamp, other: pd.Timestamp) -> bool:
    return (day.year, day.month) == (other.year, other.month)


def _check_in_turn(
    received: Iterable[Received],
    previous: Previous,
    context: ContextArrays,
    codes: pd.Index,
    is_real: bool,
    set_aside: Callable[[rows.SetAside], None],
) -> Iterator[Checked]:
    """Each Fund Date's usable baskets. The others go to `set_aside`.

    An old basket counts as absent. A day on which every other one is refused is an error.
    """
    for today in received:
        if previous.day and not _is_same_month(previous.day, today.day):
            # A run that starts from the month's end knows this much, so no run may know more.
            latest = [each for each in previous.received.values() if each.day == previous.day]
            previous = previous.keeping_only(latest)
        known = context.known(today, previous.day)
        accepted, causes = [], []
        for basket in today.baskets:
            if reason := refusal(basket, codes, previous, context.weights, is_real):
                set_aside(rows.SetAside(basket, "refused", reason))
                causes.append(f"The basket of fund {basket.fund} for {today.day:%F} {reason}.")
            else:
                accepted.append(basket)
        if not accepted:
            raise InputError(
                f"baskets: {' '.join(causes)} Fetch it again with `topix fetch baskets --to "
                f"{today.day:%F}`. If it is no better, remove its file."
            )
        for basket in old_baskets(accepted, previous, known.official_growth):
            set_aside(rows.SetAside(basket, "old", "has every price of the fund's last basket"))
            accepted = [each for each in accepted if each is not basket]
        if accepted:
            baskets, previous = read_baskets(accepted, previous, known)
            yield Checked(baskets, previous)
