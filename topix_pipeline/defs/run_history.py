"""Our own runs in Dagster's history. Nothing of another project's is touched."""

from datetime import UTC, datetime, timedelta

import dagster as dg

from topix_pipeline.defs.failures import OURS
from topix_pipeline.defs.figures import ROWS
from topix_pipeline.runs.table import TABLES
from topix_pipeline.runs.workspace import Workspace
from topix_pipeline.unattended.memory import run_lock

FORMAT_1_STEPS = [f"update_{stage}" for stage in ("inputs", "reviews", "daily", "analysis")]


def tidy(instance: dg.DagsterInstance, work: Workspace) -> None:
    """End a run that was killed, and forget the history of a database that is gone."""
    killed = work.copy.killed_run and instance.get_run_by_id(work.copy.killed_run)
    if killed and not killed.is_finished and killed.run_id != work.run_id:
        instance.report_run_failed(killed, "The process was killed.")
        run_lock(work.out, killed.run_id).unlink(missing_ok=True)
    if work.copy.is_new:
        known = {dg.AssetKey(name) for name in TABLES} & set(instance.get_asset_keys())
        if ours := [
            key for key in known if _is_ours(instance.get_latest_materialization_event(key))
        ]:
            instance.wipe_assets(ours)


def _is_ours(event: dg.EventLogEntry | None) -> bool:
    """Another project can have a `prices` too. Format 1 marked ours only by their step."""
    if not (event and event.asset_materialization):
        return False
    return ROWS in event.asset_materialization.metadata or event.step_key in FORMAT_1_STEPS


def remove_old_runs(instance: dg.DagsterInstance, work: Workspace) -> None:
    """Remove this output folder's finished runs that are older than `[runs] keep_days`."""
    if not (days := work.settings.runs.keep_days):
        return
    published = {run_id for (run_id,) in work.store.execute("SELECT run_id FROM meta.runs")}
    old = dg.RunsFilter(created_before=datetime.now(UTC) - timedelta(days=days))
    for record in instance.get_run_records(old):
        run = record.dagster_run
        is_ours = run.run_id in published or run.tags.get(OURS) == str(work.out.resolve())
        if is_ours and run.is_finished:
            instance.delete_run(run.run_id)
