"""Run a job from a command, in this process and on the instance that `topix ui` shows."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import dagster as dg

from topix_pipeline.assets import graph
from topix_pipeline.assets.partitions import THROUGH
from topix_pipeline.assets.table import TABLES, VERSION
from topix_pipeline.assets.workspace import Goal
from topix_pipeline.defs.build import stored_first_partition
from topix_pipeline.defs.home import own_instance
from topix_pipeline.defs.resources import FFW_ONLY, RESTATEMENT, topix_resources
from topix_pipeline.errors import InputError, TopixError
from topix_pipeline.loading.checking import changed_files, first_errors
from topix_pipeline.storage.database import published_state
from topix_pipeline.storage.publishing import has_unpublished_work


def launch(data: Path, out: Path, goal: Goal, on_step: Callable[[str, int], object]) -> None:
    state, first = published_state(out), stored_first_partition(out)
    name, selection = _job(data, out, goal, state)
    if goal.restate_from and not goal.with_index and "calculated_through" in state:
        raise InputError("Index levels rest on these reviews. Use `topix run --restate-from`.")
    config: dict[str, Any] = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}
    if goal.restate_from:
        config["resources"] = {RESTATEMENT: {"config": {"from_date": f"{goal.restate_from:%F}"}}}
    tags = {THROUGH: f"{goal.through:%F}"} if goal.through else {}

    @dg.success_hook
    def progress(context: dg.HookContext) -> None:
        on_step(context.op.name, len(job.nodes))

    # The days are not known until the files are read, so the daily assets report their own.
    defs = dg.Definitions(
        graph.ASSETS,
        asset_checks=graph.CHECKS,
        jobs=[
            dg.define_asset_job(
                name,
                selection,
                executor_def=dg.in_process_executor,
                hooks={progress},
            )
        ],
        resources=topix_resources(data, out, first),
    )
    job = defs.resolve_job_def(name)
    with own_instance(out) as instance:
        try:
            job.execute_in_process(
                config, instance, tags=tags | ({} if goal.with_index else {FFW_ONLY: "true"})
            )
        except dg.Failure as failure:
            raise failure.__cause__ or failure from None
        except dg.DagsterError:
            _raise_failed_check(instance)
            raise


def _job(data: Path, out: Path, goal: Goal, state: dict[str, str]) -> tuple[str, dg.AssetSelection]:
    """Events cost time, so the inputs whose files are as they were are left out."""
    name = (
        "quarterly_review"
        if not goal.with_index
        else RESTATEMENT
        if goal.restate_from
        else "daily_index"
    )
    selection = dg.AssetSelection.groups(
        *(graph.EVERYTHING if goal.with_index else graph.REVIEWS), "publish"
    )
    if (state.get("data"), state.get("version")) != (str(data.resolve()), VERSION):
        return name, selection
    changed = changed_files(data, out)
    if first_errors(data, changed):
        return "load_inputs", dg.AssetSelection.groups(*graph.INPUTS)
    if has_unpublished_work(out) or goal.restate_from or "settings" in changed:
        return name, selection
    files = [f"files/{each}" for each in changed]
    unchanged = [
        n
        for n, made in TABLES.items()
        if any("/" in q for q in made.queries) and not set(made.queries) & set(files)
    ]
    return name, selection - dg.AssetSelection.assets(*unchanged) if unchanged else selection


def _raise_failed_check(instance: dg.DagsterInstance) -> None:
    [run] = instance.get_runs(limit=1)
    for event in instance.all_logs(run.run_id, dg.DagsterEventType.ASSET_CHECK_EVALUATION):
        check: Any = event.get_dagster_event().event_specific_data
        if not check.passed and check.severity == dg.AssetCheckSeverity.ERROR:
            raise TopixError(check.description) from None
