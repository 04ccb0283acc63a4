"""Dagster's own storage, kept in the output folder."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import dagster as dg
import sqlalchemy
from dagster._core.storage.event_log import SqliteEventLogStorage

DEFAULTS = {
    "dagster.yaml": "telemetry:\n  enabled: false\nnux:\n  enabled: false\n",
    "workspace.yaml": "load_from:\n  - python_module:\n"
    "      module_name: topix_pipeline.definitions\n      location_name: topix\n",
}


def dagster_home(out: Path) -> Path:
    """The folder. Its files are written once, so that users can add their own settings and code."""
    home = out.resolve() / "dagster"
    home.mkdir(parents=True, exist_ok=True)
    for name, text in DEFAULTS.items():
        if not (home / name).exists() or not (home / name).stat().st_size:
            (home / name).write_text(text, encoding="utf-8")
    return home


@contextmanager
def own_instance(out: Path) -> Iterator[dg.DagsterInstance]:
    with dg.DagsterInstance.from_config(str(dagster_home(out))) as instance, ExitStack() as stack:
        if isinstance(storage := instance.event_log_storage, SqliteEventLogStorage):
            _keep_connections(storage, stack)
        yield instance


def _keep_connections(storage: SqliteEventLogStorage, stack: ExitStack) -> None:
    """Dagster makes a new engine and connection for each event, which is most of an
    event's cost.
    """
    connect_anew, kept = storage._connect, {}

    @contextmanager
    def connect(shard: str) -> Iterator[Any]:
        if shard not in kept:
            with connect_anew(shard):  # which creates its tables
                engine = sqlalchemy.create_engine(
                    storage.conn_string_for_shard(shard), connect_args={"timeout": 60}
                )
            stack.callback(engine.dispose)
            kept[shard] = stack.enter_context(engine.connect())
            kept[shard].exec_driver_sql("PRAGMA synchronous = NORMAL")
            kept[shard].commit()
        with storage._db_lock, kept[shard].begin():
            yield kept[shard]

    storage._connect = connect  # type: ignore[method-assign]
    stack.callback(vars(storage).pop, "_connect")
