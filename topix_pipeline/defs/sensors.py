"""The sensors: one for new input files, and one that reports failed runs."""

import os
import time
from pathlib import Path

import dagster as dg
import pandas as pd

from topix_pipeline.defs import jobs, partitions
from topix_pipeline.defs.assets import LAST_PRICED_DAY, THROUGH
from topix_pipeline.pipeline.loading import listing, listing_hash
from topix_pipeline.pipeline.update import published_state
from topix_pipeline.rules import calendar

WEBHOOK = "TOPIX_WEBHOOK_URL"
# A file that changed this recently may still be being copied.
SETTLE_SECONDS = 20


def input_sensor(data: Path, out: Path, first: pd.Timestamp) -> dg.SensorDefinition:
    @dg.sensor(
        jobs=[jobs.LOAD_INPUTS, jobs.DAILY_INDEX],
        minimum_interval_seconds=60,
        default_status=dg.DefaultSensorStatus.RUNNING,
    )
    def changed_inputs(context: dg.SensorEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        """Runs when a file in the data folder is added, changed or removed."""
        files, state = listing(data), published_state(out)
        if any(0 <= time.time() - modified / 1e9 < SETTLE_SECONDS for _, _, modified in files):
            return dg.SkipReason("Files are still changing.")
        seen, now = context.cursor, listing_hash(files)
        context.update_cursor(now)
        # The first run is left to the user or the schedule.
        if now in (seen, state.get("listing")) or not (seen or state):
            return dg.SkipReason("No file has changed.")
        if "calculated_through" not in state:
            return dg.RunRequest(job_name=jobs.LOAD_INPUTS.name)
        # The run reports the new days itself, once it has read how far the prices go.
        stored = max(first, partitions.latest_day(calendar.day(state["calculated_through"])))
        return dg.RunRequest(
            job_name=jobs.DAILY_INDEX.name,
            partition_key=f"{stored:%F}",
            tags={THROUGH: LAST_PRICED_DAY},
        )

    return changed_inputs


@dg.run_failure_sensor(
    monitor_all_code_locations=True, default_status=dg.DefaultSensorStatus.RUNNING
)
def failure_webhook(context: dg.RunFailureSensorContext) -> dg.SkipReason | None:
    """Posts JSON with a `text` field, as chat services take it, to TOPIX_WEBHOOK_URL."""
    import requests

    if not (url := os.environ.get(WEBHOOK)):
        return dg.SkipReason(f"{WEBHOOK} is not set.")
    run = context.dagster_run
    errors = [event.step_failure_data.error for event in context.get_step_failure_events()]
    cause = (
        "\n".join(error.message.strip() for error in errors if error)
        or context.failure_event.message
    )
    body = {
        "text": f"topix: {run.job_name} failed. {cause}",
        "job": run.job_name,
        "run_id": run.run_id,
    }
    try:
        requests.post(url, json=body, timeout=20).raise_for_status()
    except requests.RequestException as error:
        failure = type(error).__name__
    else:
        return None
    # Raised out here, so that the address, which is a secret, is not in the error's chain.
    raise dg.Failure(f"The webhook could not be called ({failure}). Check {WEBHOOK}.")
