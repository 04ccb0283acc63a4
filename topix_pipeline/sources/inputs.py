"""The one path by which every tabular input is read."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from topix_pipeline.contracts.inputs import INPUTS
from topix_pipeline.contracts.table import Contract, conform, empty, name_of, with_types
from topix_pipeline.errors import InputError, did_you_mean
from topix_pipeline.sources.files.opening import open_tables
from topix_pipeline.sources.files.sheet import Sheet
from topix_pipeline.sources.formats import (
    edinet_codes,
    etf_basket,
    jpx_listed,
    jpx_settlement,
    jpx_weights,
    jquants_bars,
    jquants_dividends,
    jquants_indices,
    jquants_master,
    jquants_summaries,
)
from topix_pipeline.sources.formats.canonical import canonical
from topix_pipeline.sources.formats.format import Format
from topix_pipeline.sources.tables.body import read_body, rows_above
from topix_pipeline.sources.tables.duplicates import conflict_error, count_once
from topix_pipeline.sources.tables.header import Header, find_header
from topix_pipeline.sources.tables.problems import Problems
from topix_pipeline.sources.tables.row_rules import ROW_RULES
from topix_pipeline.sources.tables.weights import check_weights

__all__ = ["conflict_error", "read_batches", "read_input", "read_table"]

PUBLISHED_FORMATS = {
    "securities": (jpx_listed.FORMAT, jquants_master.FORMAT, edinet_codes.FORMAT),
    "summaries": (jquants_summaries.FORMAT,),
    "prices": (jquants_bars.FORMAT,),
    "dividends": (jquants_dividends.FORMAT,),
    "published_weights": (jpx_weights.FORMAT,),
    "published_levels": (jquants_indices.FORMAT, jpx_settlement.FORMAT),
    "published_closes": (jpx_settlement.STOCKS_FORMAT,),
    "baskets": (etf_basket.FORMAT,),
}


def read_input(name: str, paths: Sequence[Path]) -> pd.DataFrame:
    """An input's files as one canonical frame, sorted, with repeated rows counted once."""
    contract = _contract(name)
    batches, errors = [], []
    for file, path in enumerate(paths):
        try:
            batches += [(form, rows.assign(file=file)) for form, rows in _read(contract, path)]
        except InputError as error:
            errors.append(str(error))
    if errors:
        more = [f"and {len(errors) - 3:,} more files."] if len(errors) > 3 else []
        raise InputError("\n".join(errors[:3] + more))
    if not batches:
        return empty(contract)
    rows = count_once(name, contract, _together(name, batches, paths), paths)
    if name == "published_weights":
        check_weights(rows, paths)
    return conform(contract, rows)


def read_batches(name: str, path: Path) -> Iterator[pd.DataFrame]:
    """One file's canonical rows with their `row` numbers, in bounded memory. Repeats are kept.

    The error for a bad row comes after the batches before it, once the rest has been checked.
    """
    notices = []
    for form, rows in _read(_contract(name), path):
        if form.reduce:
            notices.append((form, rows.assign(file=0)))
        else:
            yield rows
    if notices:
        yield _together(name, notices, [path]).drop(columns="file")


def read_table(contract: Contract, path: Path) -> Iterator[pd.DataFrame]:
    """A file that is no input of the data folder, in batches with `row` numbers."""
    return (rows for _, rows in _read(contract, path))


def _contract(name: str) -> Contract:
    if name not in INPUTS:
        hint = did_you_mean(name, INPUTS) or f" The inputs are {', '.join(INPUTS)}."
        raise InputError(f"There is no input called '{name}'.{hint}")
    return INPUTS[name]


def _read(contract: Contract, path: Path) -> Iterator[tuple[Format, pd.DataFrame]]:
    wanted = etf_basket.members() if name_of(contract) == "baskets" else None
    with open_tables(path, wanted) as tables:
        for place, sheets in tables.items():
            yield from _read_sheets(contract, place, sheets)


def _read_sheets(
    contract: Contract, path: Path, sheets: list[Sheet]
) -> Iterator[tuple[Format, pd.DataFrame]]:
    name, problems = name_of(contract), Problems(path)
    formats = (canonical(contract), *PUBLISHED_FORMATS.get(name, ()))
    header = find_header(path, name, sheets, formats)
    form = header.format
    for rows in _converted(header, problems):
        if rows.empty:
            continue
        rows = with_types(form.contract if form.reduce else contract, rows)
        if name in ROW_RULES and not form.reduce:
            rows = ROW_RULES[name](rows, problems)
        if len(rows) and not problems.count:
            yield form, rows
    problems.raise_any()


def _converted(header: Header, problems: Problems) -> Iterator[pd.DataFrame]:
    form, blocks = header.format, read_body(header, problems)
    if form.convert_whole:
        whole = pd.concat(list(blocks) or [empty(form.contract).assign(row=0)], ignore_index=True)
        yield form.convert_whole(rows_above(header), whole, problems)
    else:
        yield from (form.convert(rows, problems) if form.convert else rows for rows in blocks)


def _together(
    name: str, batches: list[tuple[Format, pd.DataFrame]], paths: Sequence[Path]
) -> pd.DataFrame:
    """All the files' rows in canonical columns, with `file` and `row`."""
    parts = [rows for form, rows in batches if not form.reduce]
    for form in PUBLISHED_FORMATS.get(name, ()):
        if form.reduce and (own := [rows for of, rows in batches if of is form]):
            notices = count_once(name, form.contract, pd.concat(own, ignore_index=True), paths)
            parts.append(with_types(INPUTS[name], form.reduce(notices)))
    return pd.concat(parts, ignore_index=True)
