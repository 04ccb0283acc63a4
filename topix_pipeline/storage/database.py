"""The database's name, format version and bookkeeping. Light, so that exports start fast."""

import json
from pathlib import Path

import duckdb

from topix_pipeline.errors import TopixError

DATABASE = "topix.duckdb"
FORMAT_VERSION = 4

Connection = duckdb.DuckDBPyConnection
MEMORY_ERRORS = (MemoryError, duckdb.OutOfMemoryException)


def quote(name: str) -> str:
    """The name as an SQL identifier."""
    return '"' + name.replace('"', '""') + '"'


def stored_state(connection: Connection) -> dict[str, str]:
    """The keys and values of `meta.state`."""
    return dict(connection.execute("SELECT key, value FROM meta.state").fetchall())


def check_format(connection: Connection, path: Path) -> int:
    """The database's format version. One that is not ours, or is too new, is an error."""
    try:
        version = int(stored_state(connection)["format_version"])
    except (duckdb.CatalogException, KeyError):
        raise TopixError(
            f"{path} was not written by topix. Move it away, or choose another --out."
        ) from None
    if version > FORMAT_VERSION:
        raise TopixError(
            f"{path} has format {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade topix-pipeline."
        )
    return version


def is_of_fiction(state: dict[str, str]) -> bool:
    """Whether the database with this state was made from a fictional market."""
    return bool(json.loads(state.get("settings", "{}")).get("fictional"))
