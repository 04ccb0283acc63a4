"""EDINET files into `reports` and `holdings`. Each is parsed once, and kept in the database."""

from dataclasses import replace
from pathlib import Path
from weakref import WeakKeyDictionary

import pandas as pd

from topix_pipeline.loading.files import InputFiles, filing_keys
from topix_pipeline.sources.edinet import filings as edinet
from topix_pipeline.sources.edinet.report import Filing
from topix_pipeline.storage.store import Store
from topix_pipeline.timeline import stack

Tables = dict[str, pd.DataFrame]
# Three assets of a run take their rows from the same filings. These go when the run's store does.
_loaded: WeakKeyDictionary[Store, tuple[object, Tables]] = WeakKeyDictionary()


def load_filings(folder: InputFiles, securities: pd.DataFrame) -> Tables:
    """The tables `edinet_files`, `reports` and `holdings` that the files in `edinet/` give."""
    store, data, files = folder.store, folder.data, folder.of("edinet")
    if files.empty:
        store.execute("DELETE FROM meta.filings")
        return {}
    names = securities[["code", "name"]].drop_duplicates().sort_values(["code", "name"])
    sources = list(filing_keys(files)), names.to_csv(index=False)
    if store not in _loaded or _loaded[store][0] != sources:
        _loaded[store] = sources, edinet.as_frames(_filings(store, data, files), names)
    return {name: rows.copy(deep=False) for name, rows in _loaded[store][1].items()}


def _filings(store: Store, data: Path, files: pd.DataFrame) -> list[Filing]:
    keys = filing_keys(files)
    store.execute(
        "DELETE FROM meta.filings WHERE key NOT IN (FROM keys)", keys=keys.to_frame("key")
    )
    known = dict(store.execute("FROM meta.filings"))
    is_new = ~keys.isin(known)
    parsed = edinet.read_files([data / path for path in files.loc[is_new, "path"]])
    new = pd.DataFrame({"key": keys[is_new], "filing": list(map(edinet.to_json, parsed))})
    if len(new):
        store.execute("INSERT INTO meta.filings FROM new_filings", new_filings=new)
    known |= dict(zip(new["key"], new["filing"], strict=True))
    # Unpacked downloads have files of the same name, so the folders are part of it.
    return [
        replace(filing, file=path.partition("/")[2])
        for key, path in zip(keys, files["path"], strict=True)
        for filing in edinet.from_json(known[key])
    ]


def with_filings(name: str, extracts: pd.DataFrame, filings: Tables) -> pd.DataFrame:
    """A filing beats an extract of the same document."""
    if not filings:
        return extracts
    if len(extracts):
        extracts = extracts[~extracts["doc_id"].isin(filings["reports"]["doc_id"])]
    return stack(extracts, filings[name])
