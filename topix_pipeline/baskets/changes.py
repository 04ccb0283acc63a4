"""The calendar dates a change in index shares, and the basket sizes it.

A day that is priced from baskets is published only when the next day's baskets have come. Those
`following` baskets then show whether a difference lasts, and what a fund traded a day late.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from topix_pipeline.baskets.basket import BETWEEN_FUNDS, SMALL, Basket, Flags, Numbers
from topix_pipeline.baskets.basket_day import BasketDay
from topix_pipeline.rules import calendar

# Funds trade a month end's changes up to this many business days before and after it.
TRADING_DAYS = 2
# A difference that one fund alone has shown in this many baskets is a change.
LASTING = 3
# A fund that is still trading a stock moves it by more than this share of the difference a day.
STILL_TRADING = 0.05


class Shares(NamedTuple):
    """The index shares that the baskets have implied so far. 0 for a stock outside the index."""

    index_shares: Numbers
    margin: Numbers
    # The fund whose quantity they are.
    sized_by: NDArray[np.str_]
    # What they were before the latest month end's changes.
    before_month_end: Numbers
    # What the largest fund's last basket implied, and for how many baskets that has differed.
    implied: Numbers
    lasted: Numbers

    def after_splits(self, ratio: Numbers) -> "Shares":
        """The same, counted in the shares that exist after these splits."""
        names = ("index_shares", "margin", "before_month_end", "implied")
        return self._replace(**{name: getattr(self, name) * ratio for name in names})


class Comparison(NamedTuple):
    """One Fund Date's baskets, set against the index shares."""

    # A row for each fund, on the index's scale. NaN where its quantity is blank.
    holdings: Numbers
    # The holding of the largest fund that gives one, with its margin and that fund.
    implied: Numbers
    margin: Numbers
    fund: NDArray[np.str_]
    # That holding differs from the index shares. Another fund confirms it, or denies it.
    differs: Flags
    is_confirmed: Flags
    is_denied: Flags
    is_large: Flags


class Timing(NamedTuple):
    """Where a Fund Date lies in the calendar of changes."""

    # A month has ended since the baskets before.
    is_month_end: bool
    # That month's last business day, or else the Fund Date.
    effective_on: pd.Timestamp
    is_just_before: bool
    is_just_after: bool


class Decision(NamedTuple):
    shares: Shares
    has_changed: Flags
    # The change belongs to a month's end.
    is_scheduled: Flags
    # Its size comes from the following baskets.
    is_sized_later: Flags
    # The day of each change. A month end's is that day's, even if its own baskets are missing.
    dated_to: NDArray[np.datetime64] | np.datetime64


def first_decision(baskets: BasketDay) -> Decision:
    """The first index shares: each stock's holding in the largest fund that has it."""
    lead = baskets.baskets[0]
    quantity, margin = np.zeros((2, len(lead.quantity)))
    fund = np.full(len(quantity), lead.fund)
    for basket in reversed(baskets.baskets):
        scale = 1.0 if basket is lead else basket.scale_to(lead.quantity)
        is_usable = (basket.quantity > 0) & ~np.isnan(baskets.price)
        quantity = np.where(is_usable, basket.quantity * scale, quantity)
        margin = np.where(is_usable, basket.margin * scale, margin)
        fund = np.where(is_usable, basket.fund, fund)
    shares = Shares(quantity, margin, fund, quantity, quantity, np.zeros(len(quantity)))
    none = np.zeros(len(quantity), dtype=bool)
    return Decision(shares, quantity > 0, none, none, baskets.day.to_datetime64())


def decide(before: Shares, baskets: BasketDay, following: BasketDay | None) -> Decision:
    """The index shares from this Fund Date on, and which of them have changed."""
    shares, timing = before.after_splits(baskets.split), _timing(baskets)
    ours, has_event = shares.index_shares, baskets.known.has_event
    if timing.is_month_end:
        shares = shares._replace(before_month_end=ours)
    today = _compare(baskets.baskets, shares)
    # With no later basket to go by, today's stands in for it.
    later = today
    if following:
        in_todays_shares = [each.after_splits(1 / following.split) for each in following.baskets]
        later = _compare(in_todays_shares, shares)

    # How long has the difference lasted, and what does another fund say of it?
    is_as_before = _repeats(shares.implied[None], today, ours)
    lasted = np.where(today.differs, np.where(is_as_before, shares.lasted, 0) + 1, 0)
    is_repeated = _repeats(later.holdings, today, ours)
    with_following = lasted + 1 if following else lasted
    has_lasted = is_repeated & (with_following >= LASTING)
    is_confirmed = today.is_confirmed | (later.is_confirmed & later.differs)
    is_denied = today.is_denied & (later.is_denied | ~later.differs)
    is_removal = (today.implied == 0) & (ours > 0)

    # Does the calendar, or a known event, expect a change today?
    is_under_way = timing.is_just_after & (shares.before_month_end != ours)
    is_scheduled = timing.is_month_end | is_under_way
    is_expected = is_scheduled | has_event | (is_removal & timing.is_just_after)

    is_kept_from_month_end = (
        today.is_large & is_repeated & (timing.is_month_end and following is not None)
    )

    # Does the fund make an expected change only in its following basket?
    is_clear_later = later.is_confirmed | (later.is_large & ~later.is_denied) | has_event
    is_traded_late = later.differs & (is_under_way | (timing.is_month_end & is_clear_later))
    can_be_sized_later = (later.implied > 0) & ~later.is_denied & ~is_removal

    # The first case that fits says whether a stock changes.
    cases = [
        # Today's basket shows nothing, but the change was due today and the next basket has it.
        (~today.differs, is_traded_late & can_be_sized_later & (ours > 0)),
        (np.isnan(baskets.price) & (ours == 0), False),  # it cannot be valued yet
        (~later.differs, False),  # the difference is gone the next day
        (is_expected, ~is_denied | has_lasted | is_kept_from_month_end),
        (is_denied & (ours == 0), False),  # one fund has bought ahead of an addition
        (is_removal, is_confirmed | has_lasted),
        (np.full(len(ours), timing.is_just_before), False),  # it waits for the month's end
        (~is_repeated, False),  # the fund is still trading it
    ]
    otherwise = is_confirmed | has_lasted | (today.is_large & ~is_denied)
    has_changed = np.select([case for case, _ in cases], [result for _, result in cases], otherwise)

    # A month end's change takes its size from the next basket, if today's has not finished it.
    is_unfinished = ~today.differs | ~is_repeated
    is_sized_later = has_changed & is_scheduled & is_unfinished & can_be_sized_later
    if following:
        # The following baskets give this day's closes, and so the first of a line spun off today.
        is_spun_off = following.is_spun_off & (ours == 0) & (later.implied > 0)
        has_changed, is_sized_later = has_changed | is_spun_off, is_sized_later | is_spun_off

    def chosen(unchanged: np.ndarray, of_today: np.ndarray, of_later: np.ndarray) -> np.ndarray:
        return np.where(is_sized_later, of_later, np.where(has_changed, of_today, unchanged))

    index_shares = chosen(ours, today.implied, later.implied)
    is_unscheduled_change = has_changed & ~is_scheduled
    decided = Shares(
        index_shares=index_shares,
        margin=chosen(shares.margin, today.margin, later.margin),
        sized_by=chosen(shares.sized_by, today.fund, later.fund),
        before_month_end=np.where(is_unscheduled_change, index_shares, shares.before_month_end),
        implied=today.implied,
        lasted=np.where(has_changed, 0.0, lasted),
    )
    # An addition has no earlier price to enter at.
    days = timing.effective_on.to_datetime64(), baskets.day.to_datetime64()
    return Decision(decided, has_changed, is_scheduled, is_sized_later, np.where(ours > 0, *days))


def _timing(baskets: BasketDay) -> Timing:
    day, previous_day = baskets.day, baskets.previous_day or baskets.day
    coming_end = calendar.last_business_day(day.year, day.month)
    last_end = calendar.previous_day(calendar.nth_business_day(day.year, day.month, 1))
    return Timing(
        is_month_end=day == coming_end or previous_day < last_end,
        effective_on=last_end if previous_day < last_end and day != coming_end else day,
        is_just_before=0 < calendar.business_days_between(day, coming_end) <= TRADING_DAYS,
        is_just_after=calendar.business_days_between(last_end, day) <= TRADING_DAYS,
    )


def _compare(baskets: list[Basket], shares: Shares) -> Comparison:
    ours, stocks = shares.index_shares, np.arange(len(shares.index_shares))
    scales = np.array([[basket.scale_to(ours)] for basket in baskets])
    holdings = np.array([basket.quantity for basket in baskets]) * scales
    margins = np.array([basket.margin for basket in baskets]) * scales
    funds = np.array([basket.fund for basket in baskets])
    between_funds = np.where(funds[:, None] != shares.sized_by, BETWEEN_FUNDS * ours, 0.0)
    tolerance = margins + shares.margin + between_funds
    has_come_or_gone = ((holdings > 0) & (ours == 0)) | ((holdings == 0) & (ours > 0))
    differs = (np.abs(holdings - ours) > tolerance) | has_come_or_gone

    # For each stock, the largest fund that gives a quantity leads, and the others check it.
    lead = (~np.isnan(holdings)).argmax(axis=0)
    implied, is_other = holdings[lead, stocks], np.arange(len(baskets))[:, None] != lead
    is_nearer_to_lead = np.abs(holdings - implied) < np.abs(holdings - ours)
    can_tell = (np.abs(holdings - implied) > tolerance) | ((holdings == 0) != (implied == 0))
    return Comparison(
        holdings=holdings,
        implied=implied,
        margin=margins[lead, stocks],
        fund=funds[lead],
        differs=differs[lead, stocks],
        is_confirmed=(is_other & differs & is_nearer_to_lead).any(axis=0),
        is_denied=(is_other & ~np.isnan(holdings) & ~differs & can_tell).any(axis=0),
        is_large=np.abs(implied - ours) > SMALL * ours,
    )


def _repeats(holdings: Numbers, today: Comparison, ours: Numbers) -> Flags:
    """Whether any row of these holdings is what today's largest fund implies."""
    difference = np.abs(today.implied - ours)
    # Both holdings are rounded to lots, and they can be two funds'.
    tolerance = 2 * today.margin + BETWEEN_FUNDS * today.implied + STILL_TRADING * difference
    # Within half of the difference, a holding is nearer to today's than to our index shares.
    is_near = np.abs(holdings - today.implied) <= np.minimum(tolerance, difference / 2)
    return np.asarray(is_near.any(axis=0))
