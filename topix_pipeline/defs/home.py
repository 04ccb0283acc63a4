"""Dagster's own storage, kept in the output folder."""

import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

CONFIG = """\
telemetry:
  enabled: false
nux:
  enabled: false
freshness:
  enabled: true
"""


def dagster_home(out: Path) -> Path:
    """The folder, with its settings written once so that users can add their own."""
    home = out.resolve() / "dagster"
    home.mkdir(parents=True, exist_ok=True)
    if not (config := home / "dagster.yaml").exists() or not config.stat().st_size:
        config.write_text(CONFIG, encoding="utf-8")
    return home


@contextmanager
def event_log_held_open(home: Path, run_id: str) -> Iterator[None]:
    """Dagster connects anew for each event, and SQLite rewrites its log at each last close."""
    with ExitStack() as stack:
        for index in home.glob("history/runs/index.db"):
            for path in (index, index.with_stem(run_id)):
                connection = stack.enter_context(closing(sqlite3.connect(path)))
                connection.execute("PRAGMA journal_mode = WAL").fetchall()
                connection.execute("PRAGMA schema_version").fetchall()
        yield
