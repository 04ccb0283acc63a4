"""Tables in and out of DuckDB: by name, checked first, and in transactions."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import pandas as pd
import pyarrow as pa

from topix_pipeline.contracts.catalogue import TABLES
from topix_pipeline.contracts.table import conform, empty, validate
from topix_pipeline.storage.database import Connection, quote, stored_state
from topix_pipeline.storage.views import VIEWS

_DTYPES = {pa.int64(): pd.Int64Dtype(), pa.bool_(): pd.BooleanDtype()}
# A table is kept in memory for its next reader, unless it is as large as decades of holdings.
MOST_ROWS_KEPT = 1_000_000
# On fewer rows, threads cost more than they save.
ROWS_FOR_THREADS = 50_000


class Store:
    """SQL text comes from the code alone. Values go in as parameters, and frames by name."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self._whole_tables: dict[str, pd.DataFrame] = {}

    @contextmanager
    def _with_frames(self, frames: dict[str, pd.DataFrame]) -> Iterator[None]:
        for name, frame in frames.items():
            self.connection.register(name, pa.Table.from_pandas(frame, preserve_index=False))
        yield
        for name in frames:
            self.connection.unregister(name)

    def execute(self, sql: str, values: Sequence[Any] = (), **frames: pd.DataFrame) -> list[Any]:
        """The rows that a statement gives, as tuples."""
        with self._with_frames(frames):
            return self.connection.execute(sql, _plain(values)).fetchall()

    def query(self, sql: str, values: Sequence[Any] = (), **frames: pd.DataFrame) -> pd.DataFrame:
        """The rows that a query gives, as a frame."""
        with self._with_frames(frames):
            table = self.connection.sql(sql, params=_plain(values)).to_arrow_table()
        dated = pa.schema(
            f.with_type(pa.timestamp("us")) if f.type == pa.date32() else f for f in table.schema
        )
        if not table.num_rows:
            return _no_rows(dated).copy(deep=False)
        return _to_frame(table if dated == table.schema else table.cast(dated))

    def day(self, sql: str, values: Sequence[Any] = ()) -> pd.Timestamp | None:
        """The one date that a query gives, or None."""
        found = self.execute(sql, values)[0][0]
        return None if found is None else pd.Timestamp(found).as_unit("us")

    def read(self, table: str, where: str = "", values: Sequence[Any] = ()) -> pd.DataFrame:
        """Rows in the order they were written."""
        if where:
            return self.query(f"SELECT * FROM {quote(table)} WHERE {where}", values)
        if table in self._whole_tables:
            return self._whole_tables[table].copy(deep=False)
        rows = conform(TABLES[table], self.read(table, "true"))
        if len(rows) <= MOST_ROWS_KEPT:
            self._whole_tables[table] = rows
        return rows.copy(deep=False)

    def note_empty(self) -> None:
        """In a new database no table needs reading."""
        self._whole_tables = {name: empty(TABLES[name]) for name in TABLES.keys() - VIEWS.keys()}

    def count(self, table: str) -> int:
        """The number of rows in a table."""
        return int(self.execute(f"SELECT count(*) FROM {quote(table)}")[0][0])

    @contextmanager
    def transaction(self) -> Iterator[None]:
        self._whole_tables.clear()
        self.connection.begin()
        try:
            yield
        except BaseException:
            self.connection.rollback()
            raise
        self.connection.commit()

    def write(
        self, table: str, frame: pd.DataFrame | str, where: str = "true", values: Sequence[Any] = ()
    ) -> bool:
        """Replace the rows that match `where`. False if they were these rows already.

        SQL in place of a frame is for rows that were checked as they were staged. A view stores
        nothing, and its rows are only checked.
        """
        matching = f"FROM {quote(table)} WHERE {where}"
        others = {
            name: rows
            for name, rows in self._whole_tables.items()
            if name != table and name not in VIEWS
        }
        if isinstance(frame, str):
            with self.transaction():
                self.execute(f"DELETE {matching}", values)
                self.execute(
                    f"INSERT INTO {quote(table)} BY NAME FROM ({frame}) WHERE {where}", values
                )
            self._whole_tables = others
            return True
        frame = conform(TABLES[table], frame)
        if table in VIEWS:
            validate(TABLES[table], frame)
            return False
        if frame.empty and table in self._whole_tables and self._whole_tables[table].empty:
            return False
        if self.execute(f"SELECT count(*) {matching}", values)[0][0] == len(frame):
            if frame.empty:
                return False
            stored = self.read(table) if where == "true" else self.read(table, where, values)
            if frame.equals(conform(TABLES[table], stored)):
                return False
        validate(TABLES[table], frame)
        with self.transaction():
            self.execute(f"DELETE {matching}", values)
            self.execute(f"INSERT INTO {quote(table)} BY NAME FROM new_rows", new_rows=frame)
        is_kept = where == "true" and len(frame) <= MOST_ROWS_KEPT
        self._whole_tables = others | ({table: frame} if is_kept else {})
        return True

    def state(self, key: str) -> str | None:
        """A value in `meta.state`, or None."""
        return stored_state(self.connection).get(key)

    def state_day(self, key: str) -> pd.Timestamp | None:
        """A date in `meta.state`, or None."""
        text = self.state(key)
        return pd.Timestamp(text).as_unit("us") if text else None

    def set_state(self, key: str, value: str | pd.Timestamp | None) -> None:
        self.execute("DELETE FROM meta.state WHERE key = ?", [key])
        if value is not None:
            text = f"{value:%F}" if isinstance(value, pd.Timestamp) else value
            self.execute("INSERT INTO meta.state VALUES (?, ?)", [key, text])


def _to_frame(table: pa.Table) -> pd.DataFrame:
    return table.to_pandas(types_mapper=_DTYPES.get, use_threads=table.num_rows > ROWS_FOR_THREADS)


@cache
def _no_rows(schema: pa.Schema) -> pd.DataFrame:
    return _to_frame(schema.empty_table())  # pandas cannot join Arrow columns with no chunks


def _plain(values: Sequence[Any]) -> list[Any]:
    """Dates as dates, so that DuckDB can skip row groups by them."""
    return [value.date() if isinstance(value, pd.Timestamp) else value for value in values]
