"""A run works on a copy of the database, and publishes it with one rename.

So a kill, a full disk or a failed check leaves topix.duckdb as it was, and readers never wait.
"""

import logging
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import duckdb
from filelock import FileLock, Timeout

from topix_pipeline.errors import TopixError
from topix_pipeline.storage import schema
from topix_pipeline.storage.database import DATABASE
from topix_pipeline.storage.store import Store

log = logging.getLogger(__name__)

CONFIG = {
    # The default file format shuts out older DuckDB clients.
    "storage_compatibility_version": "v1.2.0",
    "memory_limit": "1GB",
    # The copy is thrown away after a crash, so one checkpoint at the end is enough.
    "checkpoint_threshold": "1TB",
}


class WorkingCopy:
    def __init__(self, out: Path, config: dict[str, Any], is_fresh: bool) -> None:
        self.published, self.path = out / DATABASE, out / ".work" / DATABASE
        self.is_fresh = is_fresh or not self.published.exists()
        shutil.rmtree(self.path.parent, ignore_errors=True)
        self.path.parent.mkdir()
        if not self.is_fresh:
            for source, copy in (
                (self.published, self.path),
                (_wal(self.published), _wal(self.path)),
            ):
                if source.exists():
                    shutil.copyfile(source, copy)
        try:
            self.store = Store(duckdb.connect(self.path, config=CONFIG | config))
        except duckdb.Error as error:
            raise TopixError(
                f"{self.published} cannot be opened: {error}\nRestore a backup, or move it away "
                "to compute everything again."
            ) from None
        self.is_upgraded = False

    def prepare(self) -> None:
        if self.is_fresh:
            schema.create(self.store.connection)
        else:
            self.is_upgraded = schema.upgrade(self.store.connection, self.published)

    def publish(self) -> None:
        self.store.execute("CHECKPOINT")
        self.store.connection.close()
        with self.path.open("r+b") as file:
            os.fsync(file.fileno())
        if self.is_fresh and self.published.exists():
            shutil.copyfile(self.published, self.published.with_name("topix.fictional.duckdb"))
        # A log left by someone's writable connection is the old file's, and would damage this.
        _wal(self.published).unlink(missing_ok=True)
        self.path.replace(self.published)


def _wal(database: Path) -> Path:
    return database.with_name(database.name + ".wal")


@contextmanager
def writer_slot(out: Path, wait_seconds: float) -> Iterator[None]:
    """One run at a time. The system frees the lock when a process dies."""
    out.mkdir(parents=True, exist_ok=True)
    lock = FileLock(out / ".lock", thread_local=False)
    try:
        try:
            lock.acquire(timeout=0)
        except Timeout:
            log.warning(f"Another run is writing to {out}. Waiting for it to finish.")
            lock.acquire(timeout=wait_seconds)
    except Timeout:
        raise TopixError(
            f"Another run has been writing to {out} for {wait_seconds:.0f} s. "
            "Try again when it ends."
        ) from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def working_copy(
    out: Path, config: dict[str, Any], is_fresh: bool = False
) -> Iterator[WorkingCopy]:
    """Hold the writer slot first. Whatever is not published by the end is thrown away."""
    copy = None
    try:
        copy = WorkingCopy(out, config, is_fresh)
        copy.prepare()
        yield copy
    except (
        OSError,
        duckdb.IOException,
        duckdb.FatalException,
        duckdb.TransactionException,
    ) as error:
        raise TopixError(
            f"The run could not read or write its files, and {out / DATABASE} is unchanged: "
            f"{error}\n"
            "Check the free disk space and the permissions, then run again."
        ) from error
    finally:
        if copy:
            copy.store.connection.close()
        shutil.rmtree(out / ".work", ignore_errors=True)
