"""Dagster's own storage, kept in the output folder."""

import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import dagster as dg
from sqlalchemy import Engine, event

from topix_pipeline.errors import InputError
from topix_pipeline.runs.working_copy import make_folder

DEFAULTS = {
    "dagster.yaml": "telemetry:\n  enabled: false\nnux:\n  enabled: false\n",
    "workspace.yaml": "load_from:\n  - python_module:\n"
    "      module_name: topix_pipeline.definitions\n      location_name: topix\n",
}


@contextmanager
def dagster_home(out: Path) -> Iterator[Path]:
    """A path to the folder. Its files are written once, so that users can add to them."""
    home = out.resolve() / "dagster"
    make_folder(out)
    home.mkdir(exist_ok=True)
    for name, text in DEFAULTS.items():
        if not (home / name).exists() or not (home / name).stat().st_size:
            (home / name).write_text(text, encoding="utf-8")
    # Dagster puts its folder in a URL without escaping it, so such a path is reached by a link.
    if "%" not in str(home):
        yield home
        return
    with TemporaryDirectory(prefix="topix-") as folder:
        try:
            (link := Path(folder, "dagster")).symlink_to(home, target_is_directory=True)
        except OSError:
            raise InputError(
                f"Dagster cannot keep its files under {out}, as the path has a % in it. "
                "Choose another folder with --out."
            ) from None
        yield link


@contextmanager
def own_instance(out: Path) -> Iterator[dg.DagsterInstance]:
    """The Dagster instance for a command.

    It captures no output, as that is on the terminal already and capturing it starts processes.
    """
    uncaptured = {
        "module": "dagster.core.storage.noop_compute_log_manager",
        "class": "NoOpComputeLogManager",
    }
    with (
        dagster_home(out) as home,
        _without_a_sync_for_each_event(home),
        dg.DagsterInstance.local_temp(str(home), {"compute_logs": uncaptured}) as instance,
    ):
        yield instance


@contextmanager
def _without_a_sync_for_each_event(home: Path) -> Iterator[None]:
    """While this is open, the SQLite databases in `home` go to disk at its end, or when large.

    Dagster connects anew for each event, and the last connection to close folds the write-ahead log
    into the database. An idle one puts that off. A power cut can then lose the run's last events,
    but cannot damage the history. See https://sqlite.org/wal.html.
    """
    held: set[str] = set()

    def on_connect(connection: object, _: object) -> None:
        if not isinstance(connection, sqlite3.Connection):
            return
        file = connection.execute("PRAGMA database_list").fetchone()[2]
        if file not in held:
            is_logged = connection.execute("PRAGMA journal_mode").fetchone() == ("wal",)
            if not (is_logged and Path(file).is_relative_to(home.resolve())):
                return
            idle = ending.enter_context(closing(sqlite3.connect(file, check_same_thread=False)))
            idle.execute("PRAGMA schema_version").fetchall()  # it joins the log by reading
            held.add(file)
        connection.execute("PRAGMA synchronous = NORMAL")

    with ExitStack() as ending:
        event.listen(Engine, "connect", on_connect)
        ending.callback(event.remove, Engine, "connect", on_connect)
        yield
