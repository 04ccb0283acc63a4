"""The calendar dates a change in index shares, and the basket sizes it.

A day that is priced from baskets is published only when the next morning's have come. Those
`following` baskets then show whether a difference lasts, and what a fund traded a day late.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from topix_pipeline.baskets.basket import BETWEEN_FUNDS, SMALL, Basket, Flags, Numbers
from topix_pipeline.baskets.mornings import Morning
from topix_pipeline.rules import calendar

# Funds trade a month end's changes up to this many business days before and after it.
TRADING_DAYS = 2
# A difference that one fund alone has shown in this many baskets is a change.
LASTING = 3
# A fund that is still trading a stock moves it by more than this share of the difference a day.
STILL_TRADING = 0.05


class Shares(NamedTuple):
    """The index shares that the baskets have shown so far. 0 for a stock outside the index."""

    index_shares: Numbers
    margin: Numbers
    # The fund whose quantity they are.
    sized_by: NDArray[np.str_]
    # What they were before the latest month end's changes.
    before_month_end: Numbers
    # What the largest fund showed last, and for how many baskets that has differed from them.
    shown: Numbers
    lasted: Numbers

    def after_splits(self, ratio: Numbers) -> "Shares":
        names = ("index_shares", "margin", "before_month_end", "shown")
        return self._replace(**{name: getattr(self, name) * ratio for name in names})


class View(NamedTuple):
    """One morning's baskets, set against the index shares."""

    # A row for each fund, on the index's scale. NaN where its quantity is blank.
    holdings: Numbers
    # The holding of the largest fund that gives one, with its margin and that fund.
    shown: Numbers
    margin: Numbers
    fund: NDArray[np.str_]
    # That holding differs from the index shares. Another fund confirms it, or denies it.
    differs: Flags
    is_confirmed: Flags
    is_denied: Flags
    is_large: Flags


def view(baskets: list[Basket], shares: Shares) -> View:
    """What one day's baskets say of each stock, beside the index shares that we have."""
    ours, stocks = shares.index_shares, np.arange(len(shares.index_shares))
    scales = [basket.scale_to(ours) for basket in baskets]
    holdings = np.array([b.quantity * scale for b, scale in zip(baskets, scales, strict=True)])
    margins = np.array([b.margin * scale for b, scale in zip(baskets, scales, strict=True)])
    funds = np.array([basket.fund for basket in baskets])
    between_funds = np.where(funds[:, None] != shares.sized_by, BETWEEN_FUNDS * ours, 0.0)
    tolerance = margins + shares.margin + between_funds
    has_come_or_gone = ((holdings > 0) & (ours == 0)) | ((holdings == 0) & (ours > 0))
    differs = (np.abs(holdings - ours) > tolerance) | has_come_or_gone

    lead = (~np.isnan(holdings)).argmax(axis=0)
    shown, is_other = holdings[lead, stocks], np.arange(len(baskets))[:, None] != lead
    is_nearer = np.abs(holdings - shown) < np.abs(holdings - ours)
    can_tell = (np.abs(holdings - shown) > tolerance) | ((holdings == 0) != (shown == 0))
    return View(
        holdings=holdings,
        shown=shown,
        margin=margins[lead, stocks],
        fund=funds[lead],
        differs=differs[lead, stocks],
        is_confirmed=(is_other & differs & is_nearer).any(axis=0),
        is_denied=(is_other & ~np.isnan(holdings) & ~differs & can_tell).any(axis=0),
        is_large=np.abs(shown - ours) > SMALL * ours,
    )


def first_shares(morning: Morning) -> Shares:
    """The largest fund's holdings. A row that it lacks is taken from the next fund."""
    lead = morning.baskets[0]
    quantity, margin = np.zeros((2, len(lead.quantity)))
    fund = np.full(len(quantity), lead.fund)
    for basket in morning.baskets[::-1]:
        scale = 1.0 if basket is lead else basket.scale_to(lead.quantity)
        is_held = (basket.quantity > 0) & ~np.isnan(morning.price)
        quantity = np.where(is_held, basket.quantity * scale, quantity)
        margin = np.where(is_held, basket.margin * scale, margin)
        fund = np.where(is_held, basket.fund, fund)
    return Shares(quantity, margin, fund, quantity, quantity, np.zeros(len(quantity)))


class Place(NamedTuple):
    """Where a morning lies in the calendar of changes."""

    # A month has ended since the baskets before.
    is_month_end: bool
    is_just_before: bool
    is_just_after: bool


def place_of(morning: Morning) -> Place:
    day, previous = morning.day, morning.previous_day or morning.day
    coming, last = (pd.Timestamp(end) for end in calendar.month_end(day, [0, -1]))
    is_month_end = day == coming or previous < last
    return Place(
        is_month_end,
        is_just_before=bool(calendar.before(coming, TRADING_DAYS) <= day < coming),
        is_just_after=bool(day <= calendar.after(last, TRADING_DAYS)),
    )


class Decision(NamedTuple):
    shares: Shares
    has_changed: Flags
    # The change belongs to a month's end.
    is_scheduled: Flags
    # Its size comes from the following baskets.
    is_late: Flags


def decide(before: Shares, morning: Morning, following: Morning | None) -> Decision:
    """This morning's index shares."""
    shares, place = before.after_splits(morning.split), place_of(morning)
    ours = shares.index_shares
    if place.is_month_end:
        shares = shares._replace(before_month_end=ours)
    today = view(morning.baskets, shares)
    # With no later basket to go by, today's word stands.
    later = today
    if following:
        later = view([b.after_splits(1 / following.split) for b in following.baskets], shares)

    is_as_before = _repeats(shares.shown[None], today, ours)
    lasted = np.where(today.differs, np.where(is_as_before, shares.lasted, 0) + 1, 0)
    is_repeated = _repeats(later.holdings, today, ours)
    has_lasted = is_repeated & (lasted + bool(following) >= LASTING)
    is_confirmed = today.is_confirmed | (later.is_confirmed & later.differs)
    is_denied = today.is_denied & (later.is_denied | ~later.differs)
    is_removal = (today.shown == 0) & (ours > 0)

    is_under_way = place.is_just_after & (shares.before_month_end != ours)
    is_scheduled = place.is_month_end | is_under_way
    is_due = is_scheduled | morning.known.has_event | (is_removal & place.is_just_after)
    is_clear_later = later.is_confirmed | (later.is_large & ~later.is_denied)
    is_clear_later |= morning.known.has_event
    is_traded_late = later.differs & (is_under_way | (place.is_month_end & is_clear_later))
    is_resized_later = (later.shown > 0) & (ours > 0) & ~is_removal & ~later.is_denied

    # The first case that fits says whether a stock changes.
    cases = [
        (~today.differs, is_traded_late & is_resized_later),
        (np.isnan(morning.price) & (ours == 0), False),  # it cannot be valued yet
        (~later.differs, False),  # the difference is gone the next day
        (is_due, ~is_denied | has_lasted),
        (is_removal, is_confirmed | has_lasted),
        (np.full(len(ours), place.is_just_before), False),  # it waits for the month's end
        (~is_repeated, False),  # the fund is still trading it
    ]
    is_borne_out = is_confirmed | has_lasted | (today.is_large & ~is_denied)
    has_changed = np.select([c for c, _ in cases], [result for _, result in cases], is_borne_out)

    is_late = has_changed & is_scheduled & (~today.differs | ~is_repeated)
    is_late &= (later.shown > 0) & ~later.is_denied & ~is_removal
    if following:
        # The following baskets give this day's closes, and so the first of a line spun off today.
        is_spun_off = following.is_spun_off & (ours == 0) & (later.shown > 0)
        has_changed, is_late = has_changed | is_spun_off, is_late | is_spun_off

    def taken(name: str, unchanged: NDArray[np.generic]) -> NDArray[np.generic]:
        return np.select(
            [is_late, has_changed], [getattr(later, name), getattr(today, name)], unchanged
        )

    index_shares = np.asarray(taken("shown", ours), dtype=float)
    decided = Shares(
        index_shares,
        np.asarray(taken("margin", shares.margin), dtype=float),
        np.asarray(taken("fund", shares.sized_by), dtype=str),
        np.where(has_changed & ~is_scheduled, index_shares, shares.before_month_end),
        today.shown,
        np.where(has_changed, 0.0, lasted),
    )
    return Decision(decided, has_changed, is_scheduled, is_late)


def _repeats(holdings: Numbers, today: View, ours: Numbers) -> Flags:
    """Whether any row of these holdings is what today's largest fund shows."""
    difference = np.abs(today.shown - ours)
    tolerance = 2 * today.margin + BETWEEN_FUNDS * today.shown + STILL_TRADING * difference
    is_near = np.abs(holdings - today.shown) <= np.minimum(tolerance, difference / 2)
    return np.asarray(is_near.any(axis=0))
