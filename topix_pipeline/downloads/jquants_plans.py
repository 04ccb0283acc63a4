"""The user's J-Quants plan. No request names it, but what is refused gives it away."""

from typing import NamedTuple

import pandas as pd

from topix_pipeline.downloads.jquants_api import (
    BARS,
    DIVIDENDS,
    FASTEST,
    INDICES,
    SLOWEST,
    Client,
    NotInPlan,
    OutsideWindow,
)
from topix_pipeline.downloads.service import Refused
from topix_pipeline.messages import Message, message
from topix_pipeline.rules import calendar

# Longer ago than any plan goes back.
TOO_EARLY = pd.DateOffset(years=21)


class Plan(NamedTuple):
    name: str
    per_minute: int
    gives: Message
    is_paid: bool = True
    has_indices: bool = False
    has_stakes: bool = False
    has_dividends: bool = False
    first: pd.Timestamp = calendar.FIRST_DAY
    last: pd.Timestamp = calendar.LAST_DAY

    @property
    def window(self) -> Message:
        first = message("every_day")
        if self.first > calendar.FIRST_DAY:
            first = message("days_from", day=self.first)
        return first if self.is_paid else message("days_to", first=first, day=self.last)

    def covered(self, days: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """Those of the days that the plan gives data for."""
        return days[(days >= self.first) & (days <= self.last)]


FREE = Plan(
    "Free",
    SLOWEST,
    message("free_plan_gives"),
    is_paid=False,
)
LIGHT = Plan(
    "Light",
    60,
    message("light_plan_gives"),
)
STANDARD = Plan(
    "Standard",
    120,
    message("standard_plan_gives"),
    has_indices=True,
    has_stakes=True,
)
PREMIUM = Plan(
    "Premium",
    FASTEST,
    message("premium_plan_gives"),
    has_indices=True,
    has_stakes=True,
    has_dividends=True,
)


def find_plan(client: Client) -> Plan:
    """The key's plan, and the days that it covers.

    Each fetch asks anew, as the window moves daily and a plan can change or lapse.
    """
    window = _window(client)
    if window and window.last:
        return FREE._replace(first=window.first, last=window.last)
    client.allow(LIGHT.per_minute)
    plan = PREMIUM if _has(client, DIVIDENDS) else STANDARD if _has(client, INDICES) else LIGHT
    client.allow(plan.per_minute)
    return plan._replace(first=window.first) if window else plan


def _window(client: Client) -> OutsideWindow | None:
    day = calendar.day(calendar.on_or_before(calendar.today() - TOO_EARLY))
    try:
        client.records(BARS, {"date": f"{day:%F}"})
    except OutsideWindow as window:
        return window
    except Refused as error:
        # The day may be refused for preceding all the data, with no window named.
        if error.status != 400:
            raise
    return None


def _has(client: Client, path: str) -> bool:
    try:
        client.records(path, {"date": f"{calendar.previous_day(calendar.today()):%F}"})
    except NotInPlan:
        return False
    except OutsideWindow:
        pass
    return True
