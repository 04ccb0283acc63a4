"""From the data folder into the input tables. Only files that changed are read."""

import hashlib
import json
import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd

from topix_pipeline.contracts.inputs import INPUTS
from topix_pipeline.pipeline import history
from topix_pipeline.pipeline.batch_loading import BATCHED, load_batches
from topix_pipeline.pipeline.filing_loading import (
    FROM_EDINET,
    filing_keys,
    load_filings,
    with_filings,
)
from topix_pipeline.pipeline.step import Run
from topix_pipeline.sources.edinet import filings as edinet
from topix_pipeline.sources.folder import find_inputs
from topix_pipeline.sources.inputs import read_input
from topix_pipeline.storage.store import Store

log = logging.getLogger(__name__)

FILE_COLUMNS = {
    "input": "str",
    "path": "str",
    "size": "int64",
    "modified_ns": "int64",
    "sha256": "str",
}
LOADED = list(dict.fromkeys([*INPUTS, *FROM_EDINET]))


def listing(data: Path) -> list[tuple[str, int, int]]:
    """Each input file's path, size and time: enough to see that something changed."""
    names = {"topix.toml", "edinet", *INPUTS}
    roots = [
        path
        for path in data.iterdir()
        if path.name.lower() in names or path.name.lower().split(".")[0] in names
    ]
    paths = sorted(path for root in roots for path in (root, *root.rglob("*")) if path.is_file())
    return [
        (path.relative_to(data).as_posix(), path.stat().st_size, path.stat().st_mtime_ns)
        for path in paths
        if not path.name.startswith((".", "~"))
    ]


def listing_hash(files: list[tuple[str, int, int]]) -> str:
    return hashlib.sha256(repr(files).encode()).hexdigest()


def fingerprint(store: Store, data: Path, found: dict[str, list[Path]]) -> pd.DataFrame:
    """Each file's hash. One with its old size and time is not read again to find it."""
    known = {
        (path, size, modified): sha256
        for path, size, modified, sha256 in store.execute(
            "SELECT path, size, modified_ns, sha256 FROM meta.input_files"
        )
    }
    is_same_folder = store.state("data") == str(data.resolve())
    rows = []
    for name, paths in found.items():
        for path in paths:
            stat = path.stat()
            key = (path.relative_to(data).as_posix(), stat.st_size, stat.st_mtime_ns)
            rows.append((name, *key, (is_same_folder and known.get(key)) or _sha256(path)))
    return pd.DataFrame(rows, columns=list(FILE_COLUMNS)).astype(FILE_COLUMNS)


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def input_hashes(files: pd.DataFrame) -> dict[str, str]:
    """A hash an input: its one file's, or that of its files' hashes in order."""
    hashes = {}
    for name, rows in files.groupby("input"):
        parts = filing_keys(rows) if name == "edinet" else rows["sha256"]
        is_single = len(parts) == 1 and name != "edinet"
        hashes[name] = (
            parts.iloc[0] if is_single else hashlib.sha256(parts.str.cat().encode()).hexdigest()
        )
    return hashes


def load_inputs(run: Run, data: Path, loading: Callable[[str], object]) -> set[str]:
    """Returns the tables that changed. `loading` is told each one before it is read."""
    store, found = run.store, find_inputs(data)
    store.set_state("listing", listing_hash(listing(data)))
    files = fingerprint(store, data, found | {"edinet": edinet.find_filings(data)})
    before = store.query("FROM meta.input_files")
    spans = before[["sha256", "first_date", "last_date"]].drop_duplicates("sha256")
    files = files.merge(spans, how="left")
    hashes, old_hashes = input_hashes(files), json.loads(store.state("input_hashes") or "{}")
    changed = {name for name in hashes | old_hashes if hashes.get(name) != old_hashes.get(name)}
    changed |= set(FROM_EDINET if "edinet" in changed else ())

    for name in (name for name in LOADED if name in changed):
        loading(name)
        if name in BATCHED:
            load_batches(run, name, data, files, before)
            continue
        rows = read_input(name, found.get(name, [])) if name in INPUTS else pd.DataFrame()
        if name in FROM_EDINET:
            load = partial(load_filings, store, data, files[files["input"] == "edinet"])
            rows = with_filings(name, rows, run.once("edinet", load))
        with history.watching(run, name):
            store.write(name, rows)
    store.execute("DELETE FROM meta.input_files")
    store.execute("INSERT INTO meta.input_files BY NAME FROM files", files=files)
    store.set_state("input_hashes", json.dumps(hashes))
    store.set_state("data", str(data.resolve()))
    return changed


def warn_of_undated_counts(store: Store) -> None:
    """Format 1's `topix fetch jquants` kept counts without the day that they describe."""
    [(files,)] = store.execute(
        "SELECT count(*) FROM meta.input_files WHERE path GLOB 'shares/jquants_????-??-??.csv'"
    )
    if files:
        log.warning(
            f"{files:,} files in shares/ have J-Quants counts with no period end, so they can "
            "repeat what the weights already hold, or undo your events. "
            "Run `topix fetch jquants` to replace them."
        )
