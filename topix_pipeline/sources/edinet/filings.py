"""The files in `edinet/` → `reports`, `holdings`, and what became of each file."""

import json
import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, replace
from itertools import filterfalse
from pathlib import Path

import pandas as pd

from topix_pipeline.contracts.filings import EdinetFiles
from topix_pipeline.contracts.inputs import Holdings, Reports
from topix_pipeline.contracts.table import conform, dtypes_of
from topix_pipeline.free_float import names
from topix_pipeline.sources.edinet import packages
from topix_pipeline.sources.edinet.facts import Unreadable, read_facts
from topix_pipeline.sources.edinet.report import Filing, filing_of
from topix_pipeline.sources.folder import files_under


def find_filings(data: Path) -> list[Path]:
    """Every file but those that only accompany a report, so that each gets an outcome."""
    folders = [path for path in data.iterdir() if path.name.lower() == "edinet" and path.is_dir()]
    files = [path for folder in folders for path in files_under(folder)]
    reports = set(filterfalse(packages.is_companion, files))
    return sorted([*reports, *packages.without_report(files, reports.__contains__)])


def read_file(path: Path) -> list[Filing]:
    """The reports in a file. One that cannot be used is set aside, with the reason."""
    try:
        found = read_facts(path)
    except (Unreadable, OSError) as error:
        found = [Unreadable(str(error))]
    return [
        Filing(path.name, notes=[("set_aside", str(each))])
        if isinstance(each, Unreadable)
        else filing_of(path.name, each)
        for each in found
    ]


def read_files(paths: Sequence[Path]) -> list[list[Filing]]:
    """For each path, the filings in it."""
    # Unpacking and parsing XML are most of the work, and both run outside Python's lock.
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return list(pool.map(read_file, paths))


def to_json(filings: list[Filing]) -> str:
    """These filings as text to be stored, so that a file is parsed only once."""
    return json.dumps([asdict(filing) for filing in filings], ensure_ascii=False)


def from_json(text: str) -> list[Filing]:
    """The filings that `to_json` stored."""
    return [Filing(**fields) for fields in json.loads(text)]


def as_frames(
    filings: list[Filing], securities: pd.DataFrame | None = None
) -> dict[str, pd.DataFrame]:
    """`edinet_files`, `reports` and `holdings`. A filing that comes in two forms counts once."""
    filings = [
        _with_code(filing, filings, securities) if filing.report and not filing.code else filing
        for filing in filings
    ]
    chosen: dict[str | None, Filing] = {}
    ids: dict[str | None, str | None] = {}
    # The form with the most tables serves, under EDINET's id if any form shows it.
    for filing in sorted(filings, key=lambda each: (len(each.notes), each.file)):
        if filing.report:
            chosen.setdefault(filing.identity, filing)
            if ids.get(filing.identity) in (None, filing.identity):
                ids[filing.identity] = filing.doc_id
    _drop_shared_ids(ids)

    reports, holdings = [], []
    for identity, filing in sorted(chosen.items()):
        report = dict(filing.report or {}, doc_id=ids[identity])
        if report["amends"]:
            report["amends"] = ids.get(f"{str(identity)[:-2]}01", report["amends"])
        reports.append(report)
        holdings += [(ids[identity], *row) for row in filing.holdings]

    outcomes: list[tuple[str | None, ...]] = []
    for filing in filings:
        used = chosen.get(filing.identity, filing) if filing.report else filing
        notes = filing.notes if used is filing else [("read", f"the same filing as {used.file}")]
        about = filing.file, ids.get(filing.identity, filing.doc_id), filing.code
        outcomes += [(*about, *note) for note in notes] or [(*about, "read", None)]
    tables = (
        ("edinet_files", EdinetFiles, outcomes),
        ("reports", Reports, reports),
        ("holdings", Holdings, holdings),
    )
    return {
        name: conform(contract, pd.DataFrame(rows, columns=list(dtypes_of(contract))))
        for name, contract, rows in tables
    }


def _with_code(filing: Filing, others: list[Filing], securities: pd.DataFrame | None) -> Filing:
    """A listed filer that left out its code: take it from its other reports, or by its name."""
    report = filing.report or {}
    codes = {each.code for each in others if each.code and each.filer == filing.filer}
    proof = "its other reports"
    if not codes and securities is not None:
        is_named = names.each(securities["name"], names.key) == names.key(report["name"])
        # A code that another filer gives is that filer's, whatever its name.
        codes = set(securities.loc[is_named, "code"]) - {each.code for each in others}
        proof = "its name in `securities`"
    if len(codes) != 1:
        reason = (
            f"{report['name']} is listed but gives no securities code; put it in `securities` "
            "under that name, which no other company there may have"
        )
        return replace(filing, report=None, notes=[("set_aside", reason)])
    (code,) = codes
    note = ("repaired", f"it gives no securities code, and {code} is from {proof}")
    return replace(filing, code=code, report=report | {"code": code}, notes=[*filing.notes, note])


def _drop_shared_ids(ids: dict[str | None, str | None]) -> None:
    """An id comes from a file's name, so a renamed file can claim another's."""
    claims = pd.Series(ids, dtype="str")
    ids.update({identity: identity for identity in claims.index[claims.duplicated(keep=False)]})
