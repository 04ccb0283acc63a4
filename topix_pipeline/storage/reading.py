"""Read-only connections to the published database. Light, so that exports start fast."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb

from topix_pipeline.errors import FIRST_STEPS, TopixError
from topix_pipeline.storage.database import (
    DATABASE,
    FORMAT_VERSION,
    Connection,
    check_format,
    stored_state,
)
from topix_pipeline.storage.names import check_names


@contextmanager
def reading(out: Path, as_stored: bool = False) -> Iterator[Connection]:
    """A read-only connection to what was last published. It never holds up a run.

    Unless it is wanted `as_stored`, a file of an older format is read through a migrated copy.
    """
    path = out / DATABASE
    check_names([path])
    if not path.is_file():
        raise TopixError(
            f"There is no {path} yet. {FIRST_STEPS} If you have results, name their folder "
            "with --out."
        )
    with _attached(path) as connection:
        if check_format(connection, path) == FORMAT_VERSION or as_stored:
            yield connection
            return
    from topix_pipeline.storage.schema import upgrade  # slow to import, and rarely needed

    with TemporaryDirectory(prefix="topix-") as folder:
        copy = shutil.copyfile(path, Path(folder, DATABASE))
        with duckdb.connect(copy) as connection:
            upgrade(connection, path)
        with _attached(copy) as connection:
            yield connection


@contextmanager
def _attached(path: Path) -> Iterator[Connection]:
    """Attached, not opened: within a process DuckDB would go on serving a file since replaced."""
    with duckdb.connect() as connection:
        literal = str(path).replace("'", "''")
        try:
            connection.execute(f"ATTACH '{literal}' AS topix (READ_ONLY); USE topix")
        except duckdb.Error as error:
            raise TopixError(
                f"{path} cannot be read: {error}\nIf a program has it open for writing, open it "
                "read-only there. If it is damaged, restore a backup."
            ) from None
        yield connection


def published_state(out: Path) -> dict[str, str]:
    """The published database's bookkeeping; empty if there is none or it cannot be read now."""
    try:
        with reading(out, as_stored=True) as connection:
            return stored_state(connection)
    except TopixError:
        return {}
