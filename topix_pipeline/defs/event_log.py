"""A faster SQLite event log, for the runs of our own commands on our own instance.

Dagster opens a connection and inspects the schema for each event, which takes longer than a day's
calculation. These shortcuts use its private methods, so they apply only to the release that they
were tested with. Any other works as it is, more slowly.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

import dagster as dg
import sqlalchemy
from dagster._core.storage.event_log import SqliteEventLogStorage

TESTED_WITH = "1.13."


@contextmanager
def quickened(instance: dg.DagsterInstance) -> Iterator[None]:
    storage = instance.event_log_storage
    with ExitStack() as stack:
        if isinstance(storage, SqliteEventLogStorage) and dg.__version__.startswith(TESTED_WITH):
            for name, method in _shortcuts(storage, stack).items():
                setattr(storage, name, method)
                stack.callback(delattr, storage, name)
        yield


def _shortcuts(storage: SqliteEventLogStorage, stack: ExitStack) -> dict[str, Any]:
    from dagster._core.storage.event_log.schema import SqlEventLogStorageTable as events

    connect_anew, store_fully, kept = storage._connect, storage.store_event, {}
    has_column, columns = storage._has_asset_key_col_on_connection, {}
    insert = events.insert()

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

    def has_column_once(connection: Any, name: str) -> bool:
        if name not in columns:
            columns[name] = has_column(connection, name)
        return bool(columns[name])

    def store_event(event: dg.EventLogEntry) -> None:
        kind = event.dagster_event_type
        if kind and kind.value.startswith(("STEP_", "LOADED_", "HANDLED_")):
            with connect(event.run_id) as connection:
                connection.execute(insert, storage._event_to_row(event))
        else:
            store_fully(event)

    return {
        "_connect": connect,
        "has_table": cache(storage.has_table),
        "has_secondary_index": cache(storage.has_secondary_index),
        "_has_asset_key_col_on_connection": has_column_once,
        "store_event": store_event,
    }
