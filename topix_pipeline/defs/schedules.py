"""The schedules, in Tokyo time. Cron knows no holidays, so each tick asks the TSE calendar."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import dagster as dg
import pandas as pd

from topix_pipeline.defs import partitions
from topix_pipeline.downloads.sources import configured
from topix_pipeline.loading.checking import changed_files, first_errors
from topix_pipeline.rules import calendar
from topix_pipeline.rules.reviews import latest_review
from topix_pipeline.sources.folder import find_inputs
from topix_pipeline.sources.settings import is_fictional
from topix_pipeline.storage.reading import published_state

FRIDAY = 4
# The day → a run, or why there is none.
Tick = Callable[[pd.Timestamp], dg.RunRequest | str]


def build_schedules(
    data: Path, out: Path, first: pd.Timestamp, days: dg.PartitionsDefinition, jobs: dict[str, Any]
) -> list[dg.ScheduleDefinition]:
    """The schedules for these folders."""

    def on_announcement_day(day: pd.Timestamp) -> dg.RunRequest | str:
        if day != (review := latest_review(day)).announced_on:
            return "Not the month's fifth business day."
        if review <= latest_review(first).later(-partitions.EARLIER_REVIEWS):
            return "That review is part of the history before the first partition."
        return dg.RunRequest(review.key, partition_key=review.key)

    def download(day: pd.Timestamp) -> dg.RunRequest | str:
        if not configured() or is_fictional(data):
            return "Every source is switched off, or the market is fictional."
        return dg.RunRequest(f"{day:%F}")

    def morning(day: pd.Timestamp) -> dg.RunRequest | str:
        if isinstance(reason := download(day), str):
            return reason
        published = published_state(out).get("calculated_through")
        return dg.RunRequest(f"{day:%F}", tags=partitions.going_on(days, published))

    def daily_index(day: pd.Timestamp) -> dg.RunRequest | str:
        if day < first:
            return "That day is part of the history before the first partition."
        if "prices" not in (found := find_inputs(data)) and "baskets" in found:
            return "Today's closes come with tomorrow's basket."
        if errors := first_errors(data, changed_files(data, out)):
            return f"An input needs fixing first. {errors[0]}"
        # One run for every day missed since the last that was stored.
        stored = published_state(out).get("calculated_through")
        since = max(first, calendar.next_day(stored)) if stored else day
        if since >= day:
            return dg.RunRequest(f"{day:%F}", partition_key=f"{day:%F}")
        return dg.RunRequest(
            f"{day:%F}", tags={partitions.FIRST: f"{since:%F}", partitions.LAST: f"{day:%F}"}
        )

    def forecast(day: pd.Timestamp) -> dg.RunRequest | str:
        is_day_before = calendar.next_day(day) == latest_review(day).later(1).announced_on
        if not (is_day_before or day.day_of_week == FRIDAY):
            return "Forecasts are stored on Fridays, and the day before an announcement."
        if not published_state(out) or is_fictional(data):
            return "Nothing is published yet, or the market is fictional."
        return dg.RunRequest(f"{day:%F}")

    def report(day: pd.Timestamp) -> dg.RunRequest:
        return dg.RunRequest(f"{day:%F}")

    schedules: list[tuple[str, str, str, Tick, str]] = [
        (
            "morning_update",
            "10 8 * * 1-5",
            "fetch_and_run",
            morning,
            "Fetch this morning's baskets, calculate yesterday, and write its files.",
        ),
        (
            "ffw_review",
            "0 8 5-15 1,4,7,10 *",
            "quarterly_review",
            on_announcement_day,
            "Review FFWs on the day that JPX announces its own.",
        ),
        (
            "october_selection",
            "30 8 5-15 10 *",
            "constituent_selection",
            on_announcement_day,
            "Select constituents and measure the cap, on October's announcement day.",
        ),
        (
            "evening_download",
            "0 18 * * 1-5",
            "download",
            download,
            "Fetch after EDINET's last filings and J-Quants' closes.",
        ),
        (
            "daily_close",
            "0 19 * * 1-5",
            "daily_index",
            daily_index,
            "Calculate today from `prices`, with any days that were missed.",
        ),
        (
            "evening_forecast",
            "30 19 * * 1-5",
            "record_forecast",
            forecast,
            "Store a forecast each week, and the day before JPX's announcement.",
        ),
        (
            "evening_report",
            "0 20 * * 1-5",
            "html_report",
            report,
            "Write the report, and check that the index is up to date.",
        ),
    ]
    return [
        dg.ScheduleDefinition(
            name,
            cron_schedule=cron,
            job=jobs[job],
            execution_fn=_on_business_days(tick),
            description=description,
            execution_timezone=calendar.TIME_ZONE,
            default_status=dg.DefaultScheduleStatus.RUNNING,
        )
        for name, cron, job, tick, description in schedules
    ]


def _on_business_days(
    tick: Tick,
) -> Callable[[dg.ScheduleEvaluationContext], dg.RunRequest | dg.SkipReason]:
    def evaluate(context: dg.ScheduleEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        day = calendar.day(
            pd.Timestamp(context.scheduled_execution_time).tz_convert(calendar.TIME_ZONE).date()
        )
        answer = tick(day) if calendar.is_business_day(day) else "The TSE is closed."
        return dg.SkipReason(answer) if isinstance(answer, str) else answer

    return evaluate
