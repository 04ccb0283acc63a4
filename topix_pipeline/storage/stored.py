"""A handle on one stored table, for a table that is too large to load or that a run adds to."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from topix_pipeline.contracts.catalogue import TABLES
from topix_pipeline.storage.database import quote
from topix_pipeline.storage.store import Store


class Where(NamedTuple):
    """A condition in SQL, with a value for each `?`."""

    sql: str = "true"
    values: Sequence[Any] = ()


class UndeclaredRead(RuntimeError):
    """An error in our code: a query names a table that it was not given."""


@dataclass(frozen=True)
class Stored:
    """Queries on one table. A query reaches another table only if it is handed that one too."""

    _store: Store
    name: str
    # For a table that runs add to: the last day that is final, and the rows that are not.
    final_through: pd.Timestamp = None
    _unpublished: Where = Where()  # noqa: RUF009

    def all(self) -> pd.DataFrame:
        """The whole table."""
        return self._store.read(self.name)

    def rows(self, where: str, values: Sequence[Any] = ()) -> pd.DataFrame:
        """The rows that meet a condition."""
        return self.query(f"FROM {quote(self.name)} WHERE {where}", values)

    def has(self, where: str = "true") -> bool:
        """Whether any row meets a condition."""
        return len(self.query(f"SELECT 1 FROM {quote(self.name)} WHERE {where} LIMIT 1")) > 0

    def published(self, where: str = "true", values: Sequence[Any] = ()) -> pd.DataFrame:
        """The final rows that meet a condition."""
        sql, own_values = self._unpublished
        return self.rows(f"NOT ({sql}) AND ({where})", [*own_values, *values])

    def unpublished(
        self, where: str = "true", values: Sequence[Any] = (), columns: str = "*"
    ) -> pd.DataFrame:
        """The rows that a run replaces, as far as they meet a condition."""
        sql, own_values = self._unpublished
        query = f"SELECT {columns} FROM {quote(self.name)} WHERE ({sql}) AND ({where})"
        return self.query(query, [*own_values, *values])

    def days(self) -> pd.Series:
        """Each `date` that it has, in order."""
        return self.query(f"SELECT DISTINCT date FROM {quote(self.name)} ORDER BY date")["date"]

    def day(self, sql: str, values: Sequence[Any] = ()) -> pd.Timestamp | None:
        """The one date that a query gives, or None."""
        found = self.query(sql, values).iloc[0, 0]
        return None if pd.isna(found) else pd.Timestamp(found)

    def query(
        self, sql: str, values: Sequence[Any] = (), **others: "pd.DataFrame | Stored"
    ) -> pd.DataFrame:
        """The rows of a query on this table, and on the `others` that it is handed by name."""
        frames = {name: rows for name, rows in others.items() if not isinstance(rows, Stored)}
        handles = [each.name for each in others.values() if isinstance(each, Stored)]
        if undeclared := _tables_in(self._store, sql) - {self.name, *handles, *frames}:
            raise UndeclaredRead(f"A query on {self.name} reads {sorted(undeclared)}.")
        return self._store.query(sql, values, **frames)


@dataclass(frozen=True)
class Published:
    """Read-only access to a later table's published rows. It adds no edge to the lineage."""

    _stored: Stored

    def rows(self, where: str, values: Sequence[Any] = ()) -> pd.DataFrame:
        """The published rows that meet a condition."""
        return self._stored.published(where, values)


_tables_by_query: dict[str, frozenset[str]] = {}


def _tables_in(store: Store, sql: str) -> frozenset[str]:
    """The tables of ours that a query names, as DuckDB parses it. Only a query can be parsed so."""
    if sql not in _tables_by_query:
        tree = json.loads(store.execute("SELECT json_serialize_sql(?::VARCHAR)", [sql])[0][0])
        if tree["error"]:
            raise UndeclaredRead(f"This is no query: {sql}\n{tree['error_message']}")
        _tables_by_query[sql] = frozenset(_named_tables(tree))
    return _tables_by_query[sql]


def _named_tables(node: Any) -> Iterator[str]:
    if isinstance(node, dict):
        if node.get("type") == "BASE_TABLE":
            name = node["table_name"].lower()
            if name in TABLES or node.get("schema_name"):
                yield name
        node = list(node.values())
    for child in node if isinstance(node, list) else ():
        yield from _named_tables(child)
