"""`topix update`."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from uuid import uuid4

from topix_pipeline.cli import answers
from topix_pipeline.cli.options import DATA, OUT, Data, Out
from topix_pipeline.cli.running import run_if_needed, run_options
from topix_pipeline.errors import TopixError
from topix_pipeline.folders import data_to_run
from topix_pipeline.messages import say


def update(data: Data = DATA, out: Out = OUT) -> None:
    """For a scheduler: fetch, run, write the daily files and the report, and send any alert.

    It runs on the files that it has if the fetch fails. It exits as `topix status` does.
    """
    from filelock import FileLock, Timeout

    from topix_pipeline.runs.working_copy import make_folder

    data = data_to_run(data, out)
    make_folder(out)
    lock = FileLock(out / ".update.lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        say("update_is_running", out=out)
    else:
        # Only an update that is killed leaves this behind, even if it had not got to its run.
        unfinished = out / ".update.unfinished"
        try:
            was_killed = unfinished.exists()
            unfinished.touch()
            _update(data, out, was_killed)
        finally:
            unfinished.unlink(missing_ok=True)
            lock.release()
    answers.status(False, data, out)


def _update(data: Path, out: Path, was_killed: bool) -> None:
    from topix_pipeline.rules import calendar
    from topix_pipeline.unattended.alerts import send_alerts
    from topix_pipeline.unattended.daily_files import (
        is_report_old,
        write_daily_files,
        write_report_again,
    )
    from topix_pipeline.unattended.memory import has_unfinished_runs

    say("update_begins", time=f"{calendar.now():%F %H:%M}")
    if was_killed or has_unfinished_runs(out):
        _report_killed_runs(out, was_killed)
    with _going_on(out):
        _fetch(data, out)
    run_id: str | None = str(uuid4())
    with _going_on(out):
        if not run_if_needed(data, out, run_options(), run_id):
            run_id = None
    # Even after a run that failed, an earlier one may have left days to write.
    with _going_on(out):
        if written := write_daily_files(data, out):
            say(
                "daily_files_written",
                files=[each.name for each in written],
                folder=written[0].parent,
            )
    with _going_on(out):
        if is_report_old(out):
            write_report_again(data, out)
    send_alerts(out, run_id=run_id)


def _report_killed_runs(out: Path, was_update_killed: bool) -> None:
    from topix_pipeline.defs.home import own_instance
    from topix_pipeline.defs.killed_runs import KILLED, end_killed_runs
    from topix_pipeline.runs import failures
    from topix_pipeline.storage.database import DATABASE
    from topix_pipeline.unattended.alerts import send_alerts

    with _going_on(out), own_instance(out) as instance:
        for run in end_killed_runs(instance, out):
            send_alerts(out, run.job_name, run.run_id)
    if was_update_killed:
        failures.record(out, DATABASE, KILLED)
        send_alerts(out)


def _fetch(data: Path, out: Path) -> None:
    from topix_pipeline.downloads.sources import configured
    from topix_pipeline.sources.settings import is_fictional
    from topix_pipeline.unattended.fetching import fetch_and_remember

    if is_fictional(data):
        return
    for source in configured():
        if error := fetch_and_remember(source, data, out).error:
            say("fetch_failed", error=error)


@contextmanager
def _going_on(out: Path) -> Iterator[None]:
    """An error meanwhile is printed, and stands as a failure for the alert that must follow."""
    from topix_pipeline.runs import failures
    from topix_pipeline.storage.database import DATABASE

    try:
        yield
    except Exception as error:
        cause = str(error) if isinstance(error, TopixError | OSError) else repr(error)
        print(f"Error: {cause}", file=sys.stderr)
        if not failures.standing(out):
            failures.record(out, DATABASE, cause)
