"""Run a job from a command, in this process and on the instance that `topix ui` shows."""

from pathlib import Path

import dagster as dg

from topix_pipeline.assets import graph
from topix_pipeline.defs import partitions
from topix_pipeline.defs.assets import database, table_asset
from topix_pipeline.defs.failures import OURS
from topix_pipeline.defs.home import own_instance
from topix_pipeline.defs.jobs import DAILY_STEPS, REVIEW_STEPS
from topix_pipeline.defs.resources import FFW_ONLY, RESTATE_FROM, topix_resources
from topix_pipeline.errors import TopixError
from topix_pipeline.loading.checking import changed_files, first_errors
from topix_pipeline.runs.plan import RunOptions
from topix_pipeline.runs.table import Table, in_order
from topix_pipeline.storage.reading import published_state

QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}
STOPPED = "The run was stopped. The published database is whole. Run again to carry on."


def launch(data: Path, out: Path, options: RunOptions, run_id: str | None = None) -> None:
    """Run the job that these options call for, and raise the cause if it fails."""
    state = published_state(out)
    days = {partitions.THROUGH: options.through, RESTATE_FROM: options.restate_from}
    tags = {tag: f"{day:%F}" for tag, day in days.items() if day} | {OURS: str(out.resolve())}
    if not options.with_index:
        tags[FFW_ONLY] = "true"

    # The days are not known until the files are read, so the steps report their own partitions.
    name, steps = _steps(data, out, options, state)
    defs = dg.Definitions(
        [*map(table_asset, steps), database],
        jobs=[dg.define_asset_job(name, executor_def=dg.in_process_executor)],
        resources=topix_resources(data, out, partitions.stored_first_day(state)),
    )
    with own_instance(out) as instance:
        try:
            defs.resolve_job_def(name).execute_in_process(QUIET, instance, tags=tags, run_id=run_id)
        except dg.Failure as failure:
            raise failure.__cause__ or failure from None
        except dg.DagsterExecutionInterruptedError:
            raise TopixError(STOPPED) from None


def _steps(
    data: Path, out: Path, options: RunOptions, state: dict[str, str]
) -> tuple[str, list[Table]]:
    """The job's name and its steps. Bad files go to a run of their own inputs, which alone fail."""
    if state.get("data") == str(data.resolve()):
        changed = changed_files(data, out)
        if first_errors(data, changed):
            inputs = in_order(graph.INPUTS)
            return "load_inputs", [table for table in inputs if changed.keys() & {*table.files}]
    return (
        ("daily_index", DAILY_STEPS) if options.with_index else ("quarterly_review", REVIEW_STEPS)
    )
