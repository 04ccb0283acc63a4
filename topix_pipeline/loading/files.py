"""The data folder's files, and which of them have been loaded."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property
from pathlib import Path

import pandas as pd

from topix_pipeline.sources.edinet import filings as edinet
from topix_pipeline.sources.folder import find_inputs
from topix_pipeline.sources.settings import SETTINGS_FILE
from topix_pipeline.storage.names import check_names
from topix_pipeline.storage.store import Store
from topix_pipeline.version import reader_version

# An input's name, and a file's path, size and time: enough to see that something changed.
Listed = tuple[str, str, int, int]
COLUMNS = {"input": "str", "path": "str", "size": "int64", "modified_ns": "int64", "sha256": "str"}


_walked: ContextVar[dict[Path, list[Listed]]] = ContextVar("walked")


@contextmanager
def walking_once() -> Iterator[None]:
    """While this is open, the data folder is listed once, so a run's steps see the same files.

    A file that changes meanwhile keeps its old time in the record, so the next run reads it.
    """
    token = _walked.set({})
    try:
        yield
    finally:
        _walked.reset(token)


def listing(data: Path) -> list[Listed]:
    """Every file of the data folder, with its size and time of change."""
    walked, folder = _walked.get({}), data.resolve()
    if folder not in walked:
        walked[folder] = _walk(data)
    return walked[folder]


def _walk(data: Path) -> list[Listed]:
    found = find_inputs(data) | {"edinet": edinet.find_filings(data)}
    found["settings"] = [path for path in [data / SETTINGS_FILE] if path.exists()]
    return [
        (name, path.relative_to(data).as_posix(), stat.st_size, stat.st_mtime_ns)
        for name, paths in found.items()
        for path, stat in zip(paths, map(Path.stat, paths), strict=True)
    ]


class InputFiles:
    def __init__(self, store: Store, data: Path) -> None:
        self.store, self.data = store, data

    @cached_property
    def _listed(self) -> list[Listed]:
        return listing(self.data)

    @cached_property
    def now(self) -> pd.DataFrame:
        """Each file's hash. One with its old size and time is not read again to find it."""
        check_names([self.data.resolve(), *(self.data / file[1] for file in self._listed)])
        stored = self.store.execute("SELECT path, size, modified_ns, sha256 FROM meta.input_files")
        is_same_folder = self.store.state("data") == str(self.data.resolve())
        known = {tuple(key): sha256 for *key, sha256 in stored if is_same_folder}
        rows = [
            (*file, known.get(file[1:]) or _sha256(self.data / file[1])) for file in self._listed
        ]
        return pd.DataFrame(rows, columns=list(COLUMNS)).astype(COLUMNS)

    @cached_property
    def hashes(self) -> dict[str, str]:
        return _by_input(self.now)

    @cached_property
    def versions(self) -> dict[str, str]:
        """For each input, text that changes when a file's content or path does."""
        paths = self.now.groupby("input")["path"].agg("\n".join)
        return {name: f"{digest} {paths[name]}" for name, digest in self.hashes.items()}

    def of(self, name: str) -> pd.DataFrame:
        """The rows of one input's files."""
        return self.now[self.now["input"].to_numpy() == name]

    def paths(self, name: str) -> list[Path]:
        """The paths of one input's files."""
        return [self.data / file[1] for file in self._listed if file[0] == name]

    def loaded(self, name: str) -> pd.DataFrame:
        """The rows of the files that an input was last loaded from."""
        return self.store.query("FROM meta.input_files WHERE input = ?", [name])

    def loaded_hashes(self) -> dict[str, str]:
        """Each input's hash, as it was last loaded."""
        return _by_input(self.store.query("FROM meta.input_files"))

    def note_loaded(self, name: str, files: pd.DataFrame | None = None) -> None:
        """`files` can add the span of days that each covers."""
        self.store.execute("DELETE FROM meta.input_files WHERE input = ?", [name])
        if len(files := self.of(name) if files is None else files):
            self.store.execute("INSERT INTO meta.input_files BY NAME FROM files", files=files)

    def note_times(self) -> None:
        """A file that was only touched need not be hashed again."""
        self.note_loaded("settings")
        self.store.execute(
            "UPDATE meta.input_files f SET modified_ns = now.modified_ns FROM now "
            "WHERE (f.path, f.sha256) = (now.path, now.sha256) AND f.modified_ns <> "
            "now.modified_ns",
            now=self.now,
        )


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def filing_keys(files: pd.DataFrame) -> pd.Series:
    """A filing is read again if its content, its reader or its name, with its id, changes."""
    return files["sha256"] + " " + files["path"] + " " + reader_version("sources/edinet")


def _by_input(files: pd.DataFrame) -> dict[str, str]:
    """A hash an input: its one file's, or that of its files' hashes in order."""
    hashes = {}
    for name, rows in files[files["input"] != "settings"].groupby("input"):
        parts = filing_keys(rows) if name == "edinet" else rows["sha256"]
        is_single = len(parts) == 1 and name != "edinet"
        hashes[name] = (
            parts.iloc[0] if is_single else hashlib.sha256(parts.str.cat().encode()).hexdigest()
        )
    return hashes
