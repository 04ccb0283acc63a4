"""A data folder that is being filled. Files arrive whole or not at all."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
from filelock import FileLock, Timeout

from topix_pipeline.errors import InputError, TopixError
from topix_pipeline.messages import say
from topix_pipeline.rules import calendar
from topix_pipeline.sources.inputs import read_input
from topix_pipeline.sources.settings import read_settings


class Unusable(TopixError):
    """A reply that would stop a run."""


class Folder:
    """Its own notes are in `.fetch/`, which no run reads."""

    def __init__(self, data: Path, source: str) -> None:
        self.data, self.notes = data, data / ".fetch" / source
        self.written: list[Path] = []
        record = self.notes / "done.json"
        done = json.loads(record.read_text()) if record.exists() else {}
        self._done: dict[str, set[str]] = {name: set(days) for name, days in done.items()}

    def first_done(self, dataset: str) -> pd.Timestamp | None:
        """The first day that has been fetched for a dataset, or None."""
        days = self._done.get(dataset)
        return calendar.day(min(days)) if days else None

    def pending(self, dataset: str, days: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """Those of the days that have yet to be fetched for a dataset."""
        return days[~days.strftime("%F").isin(self._done.get(dataset, ()))]

    def mark_done(self, dataset: str, day: pd.Timestamp) -> None:
        self._done.setdefault(dataset, set()).add(f"{day:%F}")
        done = {name: sorted(days) for name, days in self._done.items()}
        self.note("done.json", json.dumps(done).encode())

    def note(self, name: str, content: bytes) -> None:
        self._staged(name, content).replace(self.notes / name)

    def read(self, table: str, name: str, content: bytes) -> pd.DataFrame:
        """A reply as the pipeline would read it. One that would stop a run is not kept."""
        staged = self._staged(name, content)
        try:
            return read_input(table, [staged])
        except InputError as error:
            raise Unusable(f"What was sent for {name} is unusable, and not kept. {error}") from None
        finally:
            staged.unlink()

    def save(self, table: str, name: str, content: bytes) -> None:
        path = self.data / table / name
        if path.exists() and path.read_bytes() == content:
            return
        path.parent.mkdir(exist_ok=True)
        self._staged(name, content).replace(path)
        self.written.append(path)

    def renew(self, table: str, name: str, content: bytes) -> None:
        """Save a file that its publisher may have corrected since it was last fetched."""
        path = self.data / table / name
        if path.exists() and path.read_bytes() != content:
            say("changed_by_publisher", path=path, folder=self.notes)
            self.put_away(path)
        self.save(table, name, content)

    def put_away(self, path: Path) -> None:
        """Take a file out of the inputs, and keep it."""
        if path.exists():
            path.replace(self.notes / f"{path.stat().st_mtime_ns}_{path.name}")

    def _staged(self, name: str, content: bytes) -> Path:
        path = self.notes / f"partial_{name}"
        with path.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        return path


@contextmanager
def filling(data: Path, source: str) -> Iterator[Folder]:
    """The data folder, locked so that only one fetch from this source fills it."""
    if data.is_dir() and read_settings(data).fictional:
        raise InputError(f"{data} holds the fictional market. Name another folder with --data.")
    notes = data / ".fetch" / source
    notes.mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(notes / "lock", timeout=0):
            for left_over in notes.glob("partial_*"):
                left_over.unlink()
            yield Folder(data, source)
    except Timeout:
        raise TopixError(f"Another fetch from {source} is filling {data}. Wait for it.") from None


def span(
    first: pd.Timestamp | None, last: pd.Timestamp | None, usual_first: pd.Timestamp
) -> tuple[pd.Timestamp, pd.Timestamp]:
    """The first and last day to fetch, which is never after today."""
    last = min(last or calendar.today(), calendar.today())
    if first and first > last:
        raise InputError(f"--from {first:%F} is after the last day, {last:%F}.")
    return first or min(usual_first, last), last
