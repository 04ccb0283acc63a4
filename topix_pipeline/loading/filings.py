"""EDINET files into `reports` and `holdings`. Each is parsed once, and kept in the database."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from topix_pipeline.loading.files import filing_keys
from topix_pipeline.sources.edinet import filings as edinet
from topix_pipeline.storage.store import Store
from topix_pipeline.timeline import stack


def load_filings(store: Store, data: Path, files: pd.DataFrame) -> dict[str, pd.DataFrame]:
    if files.empty:
        store.execute("DELETE FROM meta.filings")
        return {}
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
    filings = [
        replace(filing, file=path.partition("/")[2])
        for key, path in zip(keys, files["path"], strict=True)
        for filing in edinet.from_json(known[key])
    ]
    return edinet.as_frames(filings, store.query("SELECT DISTINCT code, name FROM securities"))


def with_filings(
    name: str, extracts: pd.DataFrame, filings: dict[str, pd.DataFrame]
) -> pd.DataFrame:
    """A filing beats an extract of the same document."""
    if not filings:
        return extracts
    if len(extracts):
        extracts = extracts[~extracts["doc_id"].isin(filings["reports"]["doc_id"])]
    return stack(extracts, filings[name])
