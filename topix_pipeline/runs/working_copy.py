"""Runs write to a working database, which is published with one rename.

So a kill, a full disk or a failed check leaves topix.duckdb as it was, and readers never wait. What
a run leaves unpublished is kept for the next, unless it was killed or topix.duckdb has changed.
On Windows a reader prevents the rename, and the finished copy is then kept in the same way.
"""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import duckdb
from filelock import FileLock, Timeout

from topix_pipeline.errors import OUT_OF_MEMORY, TopixError
from topix_pipeline.messages import say
from topix_pipeline.storage import schema
from topix_pipeline.storage.database import DATABASE, MEMORY_ERRORS, is_of_fiction
from topix_pipeline.storage.in_use import FileInUse, rename_over, when_free
from topix_pipeline.storage.names import check_names
from topix_pipeline.storage.reading import published_state
from topix_pipeline.storage.store import Store

CONFIG: dict[str, Any] = {
    # The default file format shuts out older DuckDB clients.
    "storage_compatibility_version": "v1.2.0",
    # DuckDB fills this with cached blocks, and spills beyond it. Each thread needs some 125 MB.
    "memory_limit": "1GB",
    "threads": min(os.cpu_count() or 1, 8),
    # The copy is thrown away after a crash, so one checkpoint at the end is enough.
    "checkpoint_threshold": "1TB",
}
WAIT_SECONDS = 600
FILE_ERRORS = (OSError, duckdb.IOException, duckdb.FatalException, duckdb.TransactionException)


class WorkingCopy:
    """The run's database. It holds the one writer's slot until it is closed or the process dies."""

    def __init__(self, out: Path, run_id: str, is_fictional: bool, config: dict[str, Any]) -> None:
        self.published, self.path = out / DATABASE, out / ".work" / DATABASE
        self._note = self.path.with_name("note.json")
        self._slot = _writer_slot(out)
        try:
            with file_errors(out):
                self._open(run_id, is_fictional, config)
        except BaseException:
            self._slot.release()
            raise

    def _open(self, run_id: str, is_fictional: bool, config: dict[str, Any]) -> None:
        note = json.loads(self._note.read_text() or "{}") if self._note.exists() else {}
        self.killed_run: str | None = note.get("open_in")
        # The demo can be made again at will, so real data need not wait for it to be cleared away.
        stored = published_state(self.published.parent)
        self._replaces_fiction = is_of_fiction(stored) and not is_fictional
        self._origin = [is_fictional, *published_stamp(self.published.parent)]
        self.is_changed = note.get("copied_from") == self._origin and self.path.exists()
        self.left_options: list[Any] | None = note.get("options") if self.is_changed else None
        self.is_new = not self.is_changed and (
            self._replaces_fiction or not self.published.exists()
        )
        if not self.is_changed:
            shutil.rmtree(self.path.parent, ignore_errors=True)
            self.path.parent.mkdir()
        self._note.write_text(json.dumps({"open_in": run_id}))
        if not self.is_changed and not self.is_new:
            # Windows lets nobody read a database that a program has open for writing.
            when_free(self.published, lambda: shutil.copyfile(self.published, self.path))
            if _wal(self.published).exists():
                shutil.copyfile(_wal(self.published), _wal(self.path))
        try:
            self.store = Store(duckdb.connect(self.path, config=CONFIG | config))
        except duckdb.Error as error:
            raise TopixError(
                f"{self.published} cannot be opened: {error}\nRestore a backup, or move it away "
                "to compute everything again."
            ) from None
        try:
            if self.is_new:
                schema.create(self.store.connection)
                self.store.note_empty()
            else:
                self.is_changed |= schema.upgrade(self.store.connection, self.published)
        except BaseException:
            self.store.connection.close()
            raise

    def publish(self) -> None:
        """Rename the working copy to topix.duckdb. `FileInUse` leaves both as they were."""
        self.store.execute("CHECKPOINT")
        self.store.connection.close()
        with self.path.open("r+b") as file:
            os.fsync(file.fileno())
        try:
            self._rename()
        except FileInUse as error:
            raise FileInUse(
                f"{error} This run's work is finished and kept, and the next run publishes it."
            ) from None
        if self._replaces_fiction:
            say("fictional_database_moved")

    def _rename(self) -> None:
        if self._replaces_fiction:
            fiction = self.published.with_name("topix.fictional.duckdb")
            when_free(fiction, lambda: shutil.copyfile(self.published, fiction))
        # A log left by someone's writable connection is the old file's, and would damage this.
        log, aside = _wal(self.published), self.path.with_name("old.wal")
        if has_log := log.exists():
            when_free(self.published, lambda: log.replace(aside))
        try:
            rename_over(self.path, self.published)
        except (FileInUse, OSError):
            if has_log:
                aside.replace(log)
            raise

    def close(self, keep: list[Any] | None) -> None:
        """Free the slot, and delete the copy unless `keep` gives the options to keep it with."""
        try:
            self.store.connection.close()
            if keep:
                self._note.write_text(json.dumps({"copied_from": self._origin, "options": keep}))
            else:
                shutil.rmtree(self.path.parent, ignore_errors=True)
        finally:
            self._slot.release()


def has_unpublished_work(out: Path) -> bool:
    """Whether a run has left a working database."""
    return (out / ".work" / DATABASE).exists()


def _wal(database: Path) -> Path:
    return database.with_name(database.name + ".wal")


def published_stamp(out: Path) -> list[list[int] | None]:
    """The size and time of topix.duckdb and of its log, which any write changes."""
    files = out / DATABASE, _wal(out / DATABASE)
    return [
        [each.stat().st_size, each.stat().st_mtime_ns] if each.exists() else None for each in files
    ]


def make_folder(out: Path) -> None:
    """Make the output folder, unless DuckDB cannot write under its path."""
    check_names([out.resolve()])
    if "?" in str(out.resolve()):
        raise TopixError(
            f"DuckDB cannot write a database under {out.resolve()}, as that path has a ? in it. "
            "Choose another folder with --out."
        )
    out.mkdir(parents=True, exist_ok=True)


def _writer_slot(out: Path) -> FileLock:
    make_folder(out)
    lock = FileLock(out / ".lock", thread_local=False)
    try:
        try:
            lock.acquire(timeout=0)
        except Timeout:
            say("waiting_for_writer", out=out)
            lock.acquire(timeout=WAIT_SECONDS)
    except Timeout:
        raise TopixError(
            f"Another run has been writing to {out} for {WAIT_SECONDS} s. Try again when it ends."
        ) from None
    return lock


class FileError(TopixError):
    """The working database may be damaged, and is not kept."""


@contextmanager
def file_errors(out: Path) -> Iterator[None]:
    """While this is open, an error of the disk or of memory becomes a message for the user."""
    try:
        yield
    except MEMORY_ERRORS as error:
        raise FileError(f"{OUT_OF_MEMORY} {out / DATABASE} is unchanged.") from error
    except FILE_ERRORS as error:
        raise FileError(
            f"The run could not read or write its files, and {out / DATABASE} is unchanged: "
            f"{error}\nCheck the free disk space and the permissions, then run again."
        ) from error
