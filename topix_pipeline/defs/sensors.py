"""The sensors: for new input files, for a late close, for alerts, and for earlier results."""

import hashlib
import json
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import dagster as dg
import pandas as pd

from topix_pipeline.analysis.status import index_status, latest_due
from topix_pipeline.defs.downloads import OF_A_FETCH
from topix_pipeline.defs.earlier_results import unrecorded
from topix_pipeline.defs.failures import OURS
from topix_pipeline.defs.killed_runs import KILLED, UNDER_WAY, end_killed_runs, our_runs
from topix_pipeline.defs.partitions import going_on
from topix_pipeline.downloads.sources import configured
from topix_pipeline.errors import TopixError
from topix_pipeline.loading.checking import changed_files, first_errors
from topix_pipeline.loading.files import listing
from topix_pipeline.messages import message
from topix_pipeline.rules import calendar
from topix_pipeline.runs import failures
from topix_pipeline.runs.working_copy import has_unpublished_work
from topix_pipeline.storage.database import DATABASE, is_of_fiction, stored_state
from topix_pipeline.storage.reading import published_state, reading
from topix_pipeline.unattended.alerts import NOTIFY, WEBHOOK, has_addresses, send_alerts
from topix_pipeline.unattended.daily_files import DAILY_FILES, are_daily_files_due

# A file that changed this recently may still be being copied.
SETTLE_SECONDS = 20
# A close is asked for again from this long before it is due, which for baskets is 08:20.
BEFORE_DUE = pd.Timedelta(minutes=40)
MORNING_HOURS = (8, 9)
MORNING_RETRY, LATER_RETRY = pd.Timedelta(minutes=10), pd.Timedelta(hours=1)
PATIENCE = timedelta(minutes=15)
NOT_FINISHED = [dg.DagsterRunStatus.QUEUED, *UNDER_WAY]


def build_sensors(
    data: Path, out: Path, days: dg.PartitionsDefinition, jobs: dict[str, Any]
) -> list[dg.SensorDefinition]:
    """The sensors for these folders."""

    @dg.sensor(
        jobs=[jobs["load_inputs"], jobs["daily_index"]],
        minimum_interval_seconds=60,
        default_status=dg.DefaultSensorStatus.RUNNING,
    )
    def changed_inputs(context: dg.SensorEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        """Runs when a file in the data folder is added, changed or removed."""
        files, state = listing(data), published_state(out)
        if any(0 <= time.time() - modified / 1e9 < SETTLE_SECONDS for *_, modified in files):
            return dg.SkipReason("Files are still changing.")
        before, now = context.cursor, hashlib.sha256(repr(files).encode()).hexdigest()
        context.update_cursor(now)
        # The first run is left to the user or the schedule.
        if now == before or not (before or state):
            return dg.SkipReason("No file has changed.")
        # A run that failed has left its work, even if the files are again as they were published.
        if not (changed := changed_files(data, out)) and not has_unpublished_work(out):
            return dg.SkipReason("Every file is loaded.")
        if "calculated_through" not in state or first_errors(data, changed):
            return dg.RunRequest(job_name="load_inputs")
        tags = going_on(days, state["calculated_through"])
        return dg.RunRequest(job_name="daily_index", tags=tags)

    @dg.sensor(
        jobs=[jobs["fetch_and_run"], jobs["html_report"]],
        minimum_interval_seconds=60,
        default_status=dg.DefaultSensorStatus.RUNNING,
    )
    def catch_up(context: dg.SensorEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        """Fetches again while a close is late, and writes the daily files that any run left due."""
        if our_runs(context.instance, out, NOT_FINISHED):
            return dg.SkipReason("A run is under way.")
        if not (published := published_state(out).get("calculated_through")):
            return dg.SkipReason("Nothing is published yet.")
        try:
            are_files_due = are_daily_files_due(data, out)
        except TopixError:
            return dg.SkipReason("topix.toml needs fixing first.")
        now, tried = calendar.now(), json.loads(context.cursor or "{}")

        def is_time_for(job: str, every: pd.Timedelta) -> bool:
            if job in tried and now < pd.Timestamp(tried[job]) + every:
                return False
            context.update_cursor(json.dumps(tried | {job: str(now)}))
            return True

        every = MORNING_RETRY if now.hour in MORNING_HOURS else LATER_RETRY
        if configured() and _is_late(out, now) and is_time_for("fetch_and_run", every):
            return dg.RunRequest(job_name="fetch_and_run", tags=going_on(days, published))
        every = every if DAILY_FILES in failures.standing(out) else pd.Timedelta(0)
        if are_files_due and is_time_for("html_report", every):
            return dg.RunRequest(job_name="html_report")
        return dg.SkipReason("Nothing is due.")

    @dg.sensor(minimum_interval_seconds=60, default_status=dg.DefaultSensorStatus.RUNNING)
    def alerts(context: dg.SensorEvaluationContext) -> dg.SkipReason:
        """Ends our killed runs, and sends an alert if the troubles have changed."""
        for run in end_killed_runs(context.instance, out):
            _send(out, run.job_name, run.run_id)
        # A run may be putting things right, unless it has been at it for too long.
        running = our_runs(context.instance, out, NOT_FINISHED)
        if any(datetime.now(UTC) - each.create_timestamp < PATIENCE for each in running):
            return dg.SkipReason("A run is under way.")
        failed = our_runs(context.instance, out, [dg.DagsterRunStatus.FAILURE], limit=1)
        if failed and failures.standing(out):
            return _send(out, failed[0].dagster_run.job_name, failed[0].dagster_run.run_id)
        return _send(out, "alerts", None)

    @dg.run_failure_sensor(
        monitor_all_code_locations=True, default_status=dg.DefaultSensorStatus.RUNNING
    )
    def failure_webhook(context: dg.RunFailureSensorContext) -> dg.SkipReason:
        """Sends the alert for a failed run at once."""
        run = context.dagster_run
        # Runs of commands belong to no code location, so all are watched, and ours picked out.
        steps: list[Any] = [each.event_specific_data for each in context.get_step_failure_events()]
        ours = [each.user_failure_data for each in steps if each.user_failure_data]
        ours = [each for each in ours if OURS in each.metadata]
        if run.tags.get(OURS, str(out) if ours else None) != str(out):
            return dg.SkipReason("The run is another project's.")
        causes = [each.description for each in ours if OF_A_FETCH not in each.metadata]
        is_recorded = failures.standing(out) or (ours and not causes)
        if not is_recorded and not _has_succeeded_since(context.instance, out, run):
            out.mkdir(parents=True, exist_ok=True)
            failures.record(out, DATABASE, "\n".join(dict.fromkeys(causes)) or KILLED)
        return _send(out, run.job_name, run.run_id)

    @dg.sensor(minimum_interval_seconds=300, default_status=dg.DefaultSensorStatus.RUNNING)
    def earlier_results(context: dg.SensorEvaluationContext) -> dg.SensorResult | dg.SkipReason:
        """Records the published tables that this run history lacks. It starts no run."""
        if events := unrecorded(context.instance, out):
            return dg.SensorResult(asset_events=[*events])
        return dg.SkipReason("The run history lacks no published table.")

    return [changed_inputs, catch_up, alerts, failure_webhook, earlier_results]


def _is_late(out: Path, now: pd.Timestamp) -> bool:
    """Whether a close is lacking that the schedules should have brought by now."""
    with reading(out) as connection:
        if is_of_fiction(stored_state(connection)) or not (index := index_status(connection)):
            return False
    return bool(latest_due(now + BEFORE_DUE, index["is_from_baskets"]).date() > index["last"])


def _has_succeeded_since(instance: dg.DagsterInstance, out: Path, run: dg.DagsterRun) -> bool:
    statuses = [dg.DagsterRunStatus.SUCCESS, dg.DagsterRunStatus.FAILURE]
    last = [each.dagster_run for each in our_runs(instance, out, statuses, limit=1)]
    return OURS in run.tags and any(each.is_success for each in last)


def _send(out: Path, job: str, run_id: str | None) -> dg.SkipReason:
    if not has_addresses():
        return dg.SkipReason(f"Neither {NOTIFY} nor {WEBHOOK} is set.")
    if failed := send_alerts(out, job, run_id):
        raise dg.Failure(str(message("alert_not_sent", variable=failed[0])))
    return dg.SkipReason("Every address knows how things stand.")
