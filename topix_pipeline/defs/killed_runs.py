"""Runs whose process has died. Dagster leaves them as started, and ten of those fill its queue.

A run of ours holds a lock for as long as it lives, and the system frees the lock when it dies.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

import dagster as dg
from filelock import FileLock, Timeout

from topix_pipeline.defs.failures import OURS
from topix_pipeline.runs import failures
from topix_pipeline.storage.database import DATABASE
from topix_pipeline.unattended.memory import run_lock

KILLED = "It was killed before it could finish. Nothing is lost, and the next run carries on."
# A run that has not taken its lock by now never will.
START_UP = timedelta(minutes=10)
Status = dg.DagsterRunStatus
UNDER_WAY = [Status.STARTING, Status.STARTED, Status.CANCELING]


@contextmanager
def alive(out: Path, run_id: str) -> Iterator[None]:
    """Show that a run lives. Its steps may be in several processes, of which one is enough."""
    lock = FileLock(file := run_lock(out, run_id), timeout=0, thread_local=False)
    with suppress(OSError):  # a Timeout is one too
        file.parent.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    try:
        yield
    finally:
        if lock.is_locked:
            # A file that is there and free means death. Windows deletes it only on release.
            with suppress(OSError):
                file.unlink()
            lock.release()


def our_runs(
    instance: dg.DagsterInstance,
    out: Path,
    statuses: list[dg.DagsterRunStatus],
    limit: int | None = None,
) -> list[dg.RunRecord]:
    """This output folder's runs that have one of those statuses, newest first."""
    ours = dg.RunsFilter(statuses=statuses, tags={OURS: str(out.resolve())})
    return list(instance.get_run_records(ours, limit))


def end_killed_runs(instance: dg.DagsterInstance, out: Path) -> list[dg.DagsterRun]:
    """Mark our killed runs as failed, and return them. The failure stands until a run succeeds."""
    under_way = instance.get_run_records(dg.RunsFilter(statuses=UNDER_WAY))
    killed = [each.dagster_run for each in under_way if _is_ours_and_dead(out, each)]
    # One of them may have ended by itself meanwhile.
    killed = [run for run in killed if not (instance.get_run_by_id(run.run_id) or run).is_finished]
    for run in killed:
        failures.record(out, DATABASE, KILLED)
        instance.report_run_failed(run, "The process was killed.")
        run_lock(out, run.run_id).unlink(missing_ok=True)
    return killed


def _is_ours_and_dead(out: Path, record: dg.RunRecord) -> bool:
    if not (file := run_lock(out, record.dagster_run.run_id)).exists():
        is_ours = record.dagster_run.tags.get(OURS) == str(out.resolve())
        return is_ours and datetime.now(UTC) - record.update_timestamp > START_UP
    try:
        with FileLock(file, timeout=0):
            return True
    except Timeout:
        return False
