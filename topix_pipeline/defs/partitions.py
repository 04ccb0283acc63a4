"""Partitions: a TSE business day for the daily assets, and a quarterly review for the FFW assets.

Dagster logs an event for every partition of every asset, which for decades of days would take
far longer than the calculation. So the partitions start a little before the end of the last long
catch-up, and the first one stands for all history up to it.
"""

import dagster as dg
import pandas as pd

from topix_pipeline.rules import calendar
from topix_pipeline.rules.reviews import Review, latest_review

RECENT_DAYS = 20
DAYS_AFTER_LONG_CATCH_UP = 5
RECENT_REVIEWS = 4
# Holidays are listed this far ahead. The code location is reloaded long before they run out.
HORIZON = pd.DateOffset(years=3)


def latest_day(last: pd.Timestamp) -> pd.Timestamp:
    """The partition that ends a span of days. The fictional market runs on past today's."""
    return calendar.day(calendar.on_or_before(min(last, calendar.today())))


def first_day(
    last: pd.Timestamp, opened_on: pd.Timestamp | None = None, count: int = RECENT_DAYS
) -> pd.Timestamp:
    """The first partition, `count` days from the end."""
    first = calendar.day(calendar.before(latest_day(last), count - 1))
    return max(first, latest_day(opened_on)) if opened_on else first


def first_review(first: pd.Timestamp) -> Review:
    return latest_review(first).later(1 - RECENT_REVIEWS)


def day_keys(days: pd.DatetimeIndex, first: pd.Timestamp) -> list[str]:
    return [f"{day:%F}" for day in days[(days >= first) & (days <= calendar.today())]]


def review_keys(reviews: list[Review], first: pd.Timestamp) -> list[str]:
    return [r.key for r in reviews if first_review(first) <= r <= latest_review(calendar.today())]


def nearest_review_key(day: pd.Timestamp, first: pd.Timestamp) -> str:
    return max(latest_review(min(day, calendar.today())), first_review(first)).key


def daily_partitions(first: pd.Timestamp) -> dg.TimeWindowPartitionsDefinition:
    weekdays = pd.bdate_range(first, calendar.today() + HORIZON)
    holidays = weekdays[~calendar.is_business_day(weekdays)]
    return dg.TimeWindowPartitionsDefinition(
        start=f"{first:%F}",
        fmt="%Y-%m-%d",
        timezone=calendar.TIME_ZONE,
        # With a weekday cron, Friday's partition would not end until Monday.
        cron_schedule="0 0 * * *",
        exclusions=["0 0 * * 0,6", *holidays.tz_localize(calendar.TIME_ZONE).to_pydatetime()],
        end_offset=1,  # today's partition is needed after the close, before the day ends
    )


def review_partitions(first: pd.Timestamp) -> dg.TimeWindowPartitionsDefinition:
    return dg.TimeWindowPartitionsDefinition(
        start=first_review(first).key,
        fmt="%Y-%m",
        timezone=calendar.TIME_ZONE,
        cron_schedule="0 0 1 1,4,7,10 *",
        end_offset=1,
    )


def range_tags(keys: list[str]) -> dict[str, str]:
    return {
        "dagster/asset_partition_range_start": keys[0],
        "dagster/asset_partition_range_end": keys[-1],
    }
