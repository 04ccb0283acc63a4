"""A data folder that is being filled. Files arrive whole or not at all."""

import gzip
import json
import os
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import TypeVar

import pandas as pd
from filelock import FileLock, Timeout
from pydantic import TypeAdapter, ValidationError

from topix_pipeline.downloads.parts import Incomplete, explained
from topix_pipeline.errors import InputError, TopixError
from topix_pipeline.messages import say
from topix_pipeline.rules import calendar
from topix_pipeline.sources.inputs import read_input
from topix_pipeline.sources.settings import is_fictional
from topix_pipeline.storage.in_use import rename_over

# J-Quants' summaries of a day are final at about 00:30, and EDINET's list also after midnight.
FINAL_AFTER_MIDNIGHT = pd.Timedelta(hours=1)

T = TypeVar("T")
_DAYS = TypeAdapter(dict[str, list[date]])


class Unusable(TopixError):
    """A reply that would stop a run."""


class Folder:
    """Its own notes are in `.fetch/`, which no run reads."""

    def __init__(self, data: Path, source: str) -> None:
        self.data, self.notes = data, data / ".fetch" / source
        self.written: list[Path] = []
        done = self.recall("done.json", _DAYS)
        self._done = {name: set(map(str, days)) for name, days in done.items()}

    def recall(self, name: str, form: TypeAdapter[dict[str, T]]) -> dict[str, T]:
        """A JSON note. Notes only save requests, so a damaged one is put away and begun anew."""
        path = self.notes / name
        try:
            return form.validate_json(path.read_bytes())
        except FileNotFoundError:
            return {}
        except ValidationError:
            say("fetch_notes_damaged", path=path)
            self.put_away(path)
            return {}

    def remember(self, name: str, values: Mapping[str, object]) -> None:
        """Write a JSON note."""
        self.note(name, json.dumps(values, default=str, sort_keys=True).encode())

    def first_done(self, dataset: str) -> pd.Timestamp | None:
        """The first day that has been fetched for a dataset, or None."""
        days = self._done.get(dataset)
        return calendar.day(min(days)) if days else None

    def pending(self, dataset: str, days: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """Those of the days that have yet to be fetched for a dataset."""
        return days[~days.strftime("%F").isin(self._done.get(dataset, ()))]

    def is_done(self, dataset: str, day: pd.Timestamp) -> bool:
        return f"{day:%F}" in self._done.get(dataset, ())

    def to_ask(
        self, dataset: str, days: pd.DatetimeIndex, named: pd.DatetimeIndex
    ) -> pd.DatetimeIndex:
        """Those of the days that are pending, or that the user has named."""
        return days[days.isin(self.pending(dataset, days)) | days.isin(named)]

    def mark_done(self, dataset: str, day: pd.Timestamp) -> None:
        self._done.setdefault(dataset, set()).add(f"{day:%F}")
        self._write_done()

    def mark_pending(self, dataset: str, day: pd.Timestamp) -> None:
        if self.is_done(dataset, day):
            self._done[dataset].remove(f"{day:%F}")
            self._write_done()

    def _write_done(self) -> None:
        self.remember("done.json", {name: sorted(days) for name, days in self._done.items()})

    def note(self, name: str, content: bytes) -> None:
        if not _holds(self.notes / name, content):
            rename_over(self._staged(name, content), self.notes / name)

    def read(self, table: str, name: str, content: bytes) -> pd.DataFrame:
        """A reply as the pipeline would read it. One that would stop a run is not kept."""
        staged = self._staged(name, content)
        try:
            return read_input(table, [staged])
        except InputError as error:
            raise Unusable(f"What was sent for {name} is unusable, and not kept. {error}") from None
        finally:
            staged.unlink()

    def save(self, table: str, name: str, content: bytes, is_final: bool = False) -> Path:
        """The path of a file, which is written only if it differs.

        A change to a file that was final is its publisher's correction, so the old one is kept.
        """
        path = self.data / table / name
        if _holds(path, content):
            return path
        path.parent.mkdir(exist_ok=True)
        staged = self._staged(name, content)
        if is_final and path.exists():
            self.withdraw(path)
        rename_over(staged, path)
        self.written.append(path)
        return path

    def renew(self, table: str, name: str, content: bytes) -> Path:
        """Save a file that its publisher may have corrected since it was last fetched."""
        return self.save(table, name, content, is_final=True)

    def withdraw(self, path: Path) -> None:
        """Put away a file that its publisher has corrected, and say so."""
        self.put_away(path)
        say("changed_by_publisher", path=path, folder=self.notes)

    def put_away(self, path: Path) -> None:
        """Take a file out of the inputs, and keep it."""
        if path.exists():
            rename_over(path, self.notes / f"{path.stat().st_mtime_ns}_{path.name}")

    def _staged(self, name: str, content: bytes) -> Path:
        path = self.notes / f"partial_{name}"
        with path.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        return path


def _holds(path: Path, content: bytes) -> bool:
    """Whether a file has this content. Pythons differ in the bytes that they pack it to."""
    if not path.exists():
        return False
    if path.suffix != ".gz":
        return path.read_bytes() == content
    unpacked = gzip.decompress(content)
    try:
        with gzip.open(path) as file:
            return file.read(len(unpacked) + 1) == unpacked
    except (gzip.BadGzipFile, EOFError, zlib.error):
        return False


@contextmanager
def filling(data: Path, source: str) -> Iterator[Folder]:
    """The data folder, locked so that only one fetch from this source fills it."""
    notes, folder = data / ".fetch" / source, None
    try:
        if is_fictional(data):
            raise InputError(f"{data} holds the fictional market. Name another folder with --data.")
        notes.mkdir(parents=True, exist_ok=True)
        with FileLock(notes / "lock", timeout=0):
            for left_over in notes.glob("partial_*"):
                left_over.unlink()
            yield (folder := Folder(data, source))
    except Timeout:
        raise TopixError(f"Another fetch from {source} is filling {data}. Wait for it.") from None
    except OSError as error:
        raise Incomplete(explained(error), folder.written if folder else [], False) from None


def is_over(day: pd.Timestamp) -> bool:
    """Whether a day's filings and notices are all in."""
    return bool(day < (calendar.now() - FINAL_AFTER_MIDNIGHT).normalize())


def named_days(first: pd.Timestamp | None, last: pd.Timestamp | None) -> pd.DatetimeIndex:
    """The days that --from and --to name, which are asked for again. --to alone names its own."""
    if not (first or last):
        return pd.DatetimeIndex([])
    return pd.date_range(first or last, last or calendar.today())


def span(
    first: pd.Timestamp | None, last: pd.Timestamp | None, usual_first: pd.Timestamp
) -> tuple[pd.Timestamp, pd.Timestamp]:
    """The first and last day to fetch, which is never after today."""
    last = min(last or calendar.today(), calendar.today())
    if first and first > last:
        raise InputError(f"--from {first:%F} is after the last day, {last:%F}.")
    return first or min(usual_first, last), last
