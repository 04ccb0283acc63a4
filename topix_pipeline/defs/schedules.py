"""The schedules, in Tokyo time. Cron knows no holidays, so each tick asks the TSE calendar."""

from collections.abc import Callable
from pathlib import Path

import dagster as dg
import pandas as pd

from topix_pipeline.defs import downloads, jobs, partitions
from topix_pipeline.defs.assets import LAST_PRICED_DAY, THROUGH
from topix_pipeline.downloads import client
from topix_pipeline.pipeline.update import published_state
from topix_pipeline.rules import calendar
from topix_pipeline.rules.reviews import latest_review
from topix_pipeline.sources.settings import read_settings

Tick = dg.RunRequest | dg.SkipReason


def _day(context: dg.ScheduleEvaluationContext) -> pd.Timestamp:
    local = pd.Timestamp(context.scheduled_execution_time).tz_convert(calendar.TIME_ZONE)
    return calendar.day(local.date())


def _on_business_days(
    request: Callable[[pd.Timestamp], Tick],
) -> Callable[[dg.ScheduleEvaluationContext], Tick]:
    def tick(context: dg.ScheduleEvaluationContext) -> Tick:
        if not calendar.is_business_day(day := _day(context)):
            return dg.SkipReason("The TSE is closed.")
        return request(day)

    return tick


def build_schedules(data: Path, out: Path, first: pd.Timestamp) -> list[dg.ScheduleDefinition]:
    def on_announcement_day(context: dg.ScheduleEvaluationContext) -> Tick:
        review = latest_review(day := _day(context))
        if day != review.announced_on:
            return dg.SkipReason("Not the month's fifth business day.")
        if review < partitions.first_review(first):
            return dg.SkipReason("That review is part of the history before the first partition.")
        return dg.RunRequest(run_key=review.key, partition_key=review.key)

    @_on_business_days
    def download(day: pd.Timestamp) -> Tick:
        is_set_up = any(client(source).is_configured() for source in downloads.SOURCES)
        if not is_set_up or read_settings(data).fictional:
            return dg.SkipReason("Every source is switched off, or the market is fictional.")
        return dg.RunRequest(run_key=f"{day:%F}")

    @_on_business_days
    def daily_index(day: pd.Timestamp) -> Tick:
        if day < first:
            return dg.SkipReason("That day is part of the history before the first partition.")
        # One run for every day missed since the last that was stored.
        stored = published_state(out).get("calculated_through")
        since = max(first, calendar.day(calendar.after(stored))) if stored else day
        if since >= day:
            return dg.RunRequest(run_key=f"{day:%F}", partition_key=f"{day:%F}")
        return dg.RunRequest(
            run_key=f"{day:%F}", tags=partitions.range_tags([f"{since:%F}", f"{day:%F}"])
        )

    @_on_business_days
    def morning(day: pd.Timestamp) -> Tick:
        if read_settings(data).fictional:
            return dg.SkipReason("The market is fictional.")
        eve = max(first, calendar.day(calendar.before(day)))
        return dg.RunRequest(
            f"{day:%F}", partition_key=f"{eve:%F}", tags={THROUGH: LAST_PRICED_DAY}
        )

    @_on_business_days
    def report(day: pd.Timestamp) -> Tick:
        return dg.RunRequest(run_key=f"{day:%F}")

    return [
        dg.ScheduleDefinition(
            name,
            cron_schedule=cron,
            job=job,
            execution_fn=tick,
            execution_timezone=calendar.TIME_ZONE,
            default_status=dg.DefaultScheduleStatus.RUNNING,
        )
        for name, cron, job, tick in (
            ("ffw_review", "0 8 5-15 1,4,7,10 *", jobs.QUARTERLY_REVIEW, on_announcement_day),
            (
                "october_selection",
                "30 8 5-15 10 *",
                jobs.CONSTITUENT_SELECTION,
                on_announcement_day,
            ),
            ("morning_update", "10 8 * * 1-5", jobs.MORNING, morning),
            # After EDINET's last filings of the day, and J-Quants' closing prices.
            ("evening_download", "0 18 * * 1-5", jobs.DOWNLOAD, download),
            ("daily_close", "0 19 * * 1-5", jobs.DAILY_INDEX, daily_index),
            ("evening_report", "0 20 * * 1-5", jobs.HTML_REPORT, report),
        )
    ]
