"""The sensors: one for new input files, and one that reports failed runs."""

import hashlib
import os
import time
from pathlib import Path
from typing import Any

import dagster as dg

from topix_pipeline.defs.failures import OURS
from topix_pipeline.defs.partitions import going_on
from topix_pipeline.loading.checking import changed_files, first_errors
from topix_pipeline.loading.files import listing
from topix_pipeline.runs.working_copy import has_unpublished_work
from topix_pipeline.storage.reading import published_state

WEBHOOK = "TOPIX_WEBHOOK_URL"
# A file that changed this recently may still be being copied.
SETTLE_SECONDS = 20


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

    return [changed_inputs, failure_webhook]


@dg.run_failure_sensor(
    monitor_all_code_locations=True, default_status=dg.DefaultSensorStatus.RUNNING
)
def failure_webhook(context: dg.RunFailureSensorContext) -> dg.SkipReason | None:
    """Posts JSON with a `text` field, as chat services take it, to TOPIX_WEBHOOK_URL."""
    import requests

    if not (url := os.environ.get(WEBHOOK)):
        return dg.SkipReason(f"{WEBHOOK} is not set.")
    run = context.dagster_run
    # Runs of commands belong to no code location, so all are watched, and ours picked out.
    failures: list[Any] = [event.event_specific_data for event in context.get_step_failure_events()]
    ours = [each.user_failure_data for each in failures if each.user_failure_data]
    ours = [each for each in ours if OURS in each.metadata]
    if not ours and OURS not in run.tags:
        return dg.SkipReason("The run is another project's.")
    cause = "\n".join(dict.fromkeys(each.description for each in ours))
    cause = cause or "It ended early, without an error of its own. It may have been killed."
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
