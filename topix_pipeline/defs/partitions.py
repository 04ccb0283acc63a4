"""A partition for each TSE business day, and one for each quarterly review.

Dagster logs an event for every partition of every asset, which for decades of days would take far
longer than the calculation. So after a long first run the partitions start near its end, and the
first stands for all history up to it. It never moves after that.
"""

from functools import cache

import dagster as dg
import pandas as pd

from topix_pipeline.contracts.catalogue import DAILY
from topix_pipeline.rules import calendar
from topix_pipeline.rules.reviews import latest_review
from topix_pipeline.runs.table import Table

FIRST, LAST = "dagster/asset_partition_range_start", "dagster/asset_partition_range_end"
PARTITION = "dagster/partition"
# A tag for a run's last day, whatever its partition.
THROUGH, LAST_PRICED_DAY = "topix/through", "last_priced_day"
BY_DAY = (*DAILY, "constituent_weights", "daily_constituents")
BY_REVIEW = ("non_free_float", "ffw_reviews")
SHORT_HISTORY, DAYS_AFTER_LONG_HISTORY = 65, 5
# The reviews on offer start so many before the first day.
EARLIER_REVIEWS = 8
# Holidays are listed this far ahead. The code location is reloaded long before they run out.
HORIZON = pd.DateOffset(years=3)


def is_by_day(table: Table) -> bool:
    """Whether the table has a partition for each business day."""
    return table.name in BY_DAY


def is_by_review(table: Table) -> bool:
    """Whether the table has a partition for each quarterly review."""
    return table.name in BY_REVIEW


def has_partitions(table: Table) -> bool:
    """Whether the table has partitions of either kind."""
    return is_by_day(table) or is_by_review(table)


def first_day(opened_on: pd.Timestamp, last: pd.Timestamp) -> pd.Timestamp:
    """The first partition. The fictional market runs on past today, which no partition can."""
    last = calendar.day(calendar.on_or_before(min(last, calendar.today() - pd.Timedelta(days=1))))
    if calendar.before(last, SHORT_HISTORY) < opened_on:
        return min(calendar.day(calendar.on_or_after(opened_on)), last)
    return calendar.day(calendar.before(last, DAYS_AFTER_LONG_HISTORY - 1))


def stored_first_day(state: dict[str, str]) -> pd.Timestamp | None:
    """The first daily partition, once a run has fixed it."""
    stored = state.get("first_partition")
    return calendar.day(stored) if stored else None


@cache
def daily_partitions(first: pd.Timestamp, waits_for_baskets: bool) -> dg.PartitionsDefinition:
    """A day is offered once it can be made: at 16:00, or at 08:00 with the next baskets."""
    weekdays = pd.bdate_range(first, calendar.today() + HORIZON)
    holidays = weekdays[~calendar.is_business_day(weekdays)].tz_localize(calendar.TIME_ZONE)
    # Each window runs from midnight to that hour. The rest of the day is no partition.
    hour = 8 if waits_for_baskets else 16
    return dg.TimeWindowPartitionsDefinition(
        start=f"{first:%F}",
        fmt="%Y-%m-%d",
        timezone=calendar.TIME_ZONE,
        cron_schedule=f"0 0,{hour} * * *",
        exclusions=[f"0 {hour} * * *", "0 0 * * 0,6", *holidays.to_pydatetime()],
        end_offset=-1 if waits_for_baskets else 0,
    )


@cache
def review_partitions(first: pd.Timestamp) -> dg.PartitionsDefinition:
    """A review is offered from the start of its month. Before its announcement it is a preview."""
    return dg.TimeWindowPartitionsDefinition(
        start=latest_review(first).later(1 - EARLIER_REVIEWS).key,
        fmt="%Y-%m",
        timezone=calendar.TIME_ZONE,
        cron_schedule="0 0 1 1,4,7,10 *",
        end_offset=1,
    )


def asked(tags: dict[str, str]) -> tuple[str, str] | None:
    """The first and last partition that a run names, if it names any."""
    first, last = (tags.get(PARTITION) or tags.get(tag) for tag in (FIRST, LAST))
    return (first, last) if first and last else None


def going_on(days: dg.PartitionsDefinition, published: str | None) -> dict[str, str]:
    """Tags for a run to the last closes, wherever they end. Dagster needs it to name some day.

    That is the next, if it is offered yet, so that a failure marks no published day.
    """
    assert isinstance(days, dg.TimeWindowPartitionsDefinition)
    first = f"{days.start:%F}"
    following = f"{calendar.next_day(published):%F}" if published else first
    day = max(first, min(following, days.get_last_partition_key() or first))
    return {FIRST: day, LAST: day, THROUGH: LAST_PRICED_DAY}
