"""Run a job from a command, in this process and on the instance that `topix ui` shows."""

from pathlib import Path
from uuid import uuid4

import dagster as dg
import pandas as pd

from topix_pipeline.defs import jobs, partitions
from topix_pipeline.defs.assets import THROUGH
from topix_pipeline.defs.build import build_defs
from topix_pipeline.defs.home import dagster_home, event_log_held_open
from topix_pipeline.defs.resources import BegunUpdate
from topix_pipeline.pipeline.step import Stage
from topix_pipeline.pipeline.update import Update
from topix_pipeline.rules import calendar
from topix_pipeline.rules.reviews import reviews_between

QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}

# The first partition of all, the run's own partitions, and the day to go up to.
Plan = tuple[pd.Timestamp, list[str], pd.Timestamp]


def launch(update: Update, out: Path, stage: Stage, through: pd.Timestamp | None) -> None:
    """One run for the whole range of partitions that the update has yet to do."""
    first, keys, last = (_plan_days if stage == Stage.DAILY else _plan_reviews)(update, through)
    tags = partitions.range_tags(keys) | {THROUGH: f"{last:%F}"}
    name = (jobs.DAILY_INDEX if stage == Stage.DAILY else jobs.QUARTERLY_REVIEW).name
    job = build_defs(update.data, out, first).resolve_job_def(name)
    home, run_id = dagster_home(out), str(uuid4())
    with dg.DagsterInstance.from_config(str(home)) as instance, event_log_held_open(home, run_id):
        try:
            job.execute_in_process(
                QUIET, instance, tags=tags, run_id=run_id, resources={"topix": BegunUpdate(update)}
            )
        except dg.Failure as failure:
            raise failure.__cause__ or failure from None


def _plan_days(update: Update, through: pd.Timestamp | None) -> Plan:
    run, days = update.run, update.pending_days(through)
    last = max([run.calculated_through, *days[-1:]])
    first = run.store.state_day("first_partition")
    if len(days) > partitions.RECENT_DAYS:
        first = partitions.first_day(last, count=partitions.DAYS_AFTER_LONG_CATCH_UP)
    elif not first or partitions.latest_day(last) < first:
        first = partitions.first_day(last, run.start.day if run.start else None)
    return first, partitions.day_keys(days, first) or [f"{partitions.latest_day(last):%F}"], last


def _plan_reviews(update: Update, through: pd.Timestamp | None) -> Plan:
    run, last = update.run, through or calendar.today()
    first = run.store.state_day("first_partition") or partitions.first_day(last)
    since = max(run.reviewed_through, partitions.first_review(first).later(-1).announced_on)
    keys = partitions.review_keys(reviews_between(since, last), first)
    return first, keys or [partitions.nearest_review_key(last, first)], last
