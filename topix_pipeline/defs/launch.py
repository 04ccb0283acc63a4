"""Run a job from a command, in this process and on the instance that `topix ui` shows."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any
from uuid import uuid4

import dagster as dg

from topix_pipeline.assets import graph
from topix_pipeline.assets.partitions import THROUGH, stored_first_day
from topix_pipeline.assets.table import TABLES, VERSION
from topix_pipeline.assets.workspace import Goal
from topix_pipeline.defs.home import own_instance
from topix_pipeline.defs.resources import FFW_ONLY, RESTATE_FROM, topix_resources
from topix_pipeline.errors import InputError, TopixError
from topix_pipeline.loading.checking import changed_files, first_errors
from topix_pipeline.storage.database import published_state
from topix_pipeline.storage.publishing import has_unpublished_work

QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}
# The tables that stay empty for as long as none of these inputs has a file.
EMPTY_WITHOUT = {
    ("baskets",): (*TABLES["basket_days"].names, "basket_anchors"),
    ("edinet", "reports", "holdings", "stakes"): (
        *("checked_holdings", "filing_notes", "issuer_names", "non_free_float", "ffw_reviews"),
        *("ftse_float", "float_comparison"),
    ),
    ("published_weights",): ("anchors", "weight_gaps"),
    ("published_weights", "baskets"): ("implied_ffw",),
    ("published_levels",): ("level_gaps",),
}


OnStep = Callable[[str, int], object]


def launch(data: Path, out: Path, goal: Goal, on_step: OnStep) -> None:
    with own_instance(out) as instance:
        run_on(instance, data, out, goal, on_step)


def run_on(
    instance: dg.DagsterInstance, data: Path, out: Path, goal: Goal, on_step: OnStep
) -> None:
    state = published_state(out)
    first = stored_first_day(state)
    name, selection = _job(data, out, goal, state)
    if goal.restate_from and not goal.with_index and "calculated_through" in state:
        raise InputError("Index levels rest on these reviews. Use `topix run --restate-from`.")
    days = {THROUGH: goal.through, RESTATE_FROM: goal.restate_from}
    tags = {tag: f"{day:%F}" for tag, day in days.items() if day}
    tags |= {} if goal.with_index else {FFW_ONLY: "true"}

    def progress(entry: dg.EventLogEntry) -> None:
        if entry.dagster_event_type == dg.DagsterEventType.STEP_START:
            on_step(str(entry.step_key), len(job.nodes))

    # The days are not known until the files are read, so the daily assets report their own.
    defs = dg.Definitions(
        graph.ASSETS,
        asset_checks=graph.CHECKS,
        jobs=[dg.define_asset_job(name, selection, executor_def=dg.in_process_executor)],
        resources=topix_resources(data, out, first),
    )
    job = defs.resolve_job_def(name)
    instance.add_event_listener(run_id := str(uuid4()), progress)
    try:
        job.execute_in_process(QUIET, instance, run_id=run_id, tags=tags)
    except dg.Failure as failure:
        raise failure.__cause__ or failure from None
    except dg.DagsterError:
        _raise_failed_check(instance, run_id)
        raise


def _job(data: Path, out: Path, goal: Goal, state: dict[str, str]) -> tuple[str, dg.AssetSelection]:
    """Events cost time, so the tables that cannot have changed are left out."""
    name = "daily_index" if goal.with_index else "quarterly_review"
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
    files = {f"files/{each}" for each in changed}
    moved = [table for table, made in TABLES.items() if made.is_dated or files & {*made.queries}]
    given = {*json.loads(state["input_hashes"]), *changed}
    empty = [
        t for inputs, tables in EMPTY_WITHOUT.items() if given.isdisjoint(inputs) for t in tables
    ]
    due = selection & dg.AssetSelection.assets(*moved).downstream()
    return name, due - dg.AssetSelection.assets(*empty) if empty else due


def _raise_failed_check(instance: dg.DagsterInstance, run_id: str) -> None:
    for event in instance.all_logs(run_id, dg.DagsterEventType.ASSET_CHECK_EVALUATION):
        check: Any = event.get_dagster_event().event_specific_data
        if not check.passed and check.severity == dg.AssetCheckSeverity.ERROR:
            raise TopixError(check.description) from None
