"""One column of cells → typed values, as its contract asks."""

import operator
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from topix_pipeline.contracts.table import Contract, dtypes_of
from topix_pipeline.rules import calendar
from topix_pipeline.sources.cells import dates, labels, numbers
from topix_pipeline.sources.tables.problems import Unreadable

_DASHES = {"", "-", "--", "‐", "–", "—", "―", "−", "ー"}
_NOTHING = _DASHES | {"na", "n/a", "nan", "nat", "null", "none", "<na>", "\\n"}
_EXCEL_ERROR = re.compile(r"#(N/A|NAME\?|[A-Z/0]+!|#+)")
_SPACE = " \t\r\n\u3000\xa0\u200b\ufeff"
_LONGEST_VALUE = 200
# Daily files repeat the same titles, codes and names, so the latest are parsed only once.
REMEMBERED_TEXTS = 20_000

_BY_KIND: dict[str | None, Callable[[str], Any]] = {
    "code": lru_cache(maxsize=REMEMBERED_TEXTS)(labels.code),
    "sector": labels.sector,
    "market": labels.market,
    "size": labels.size,
    "fraction": numbers.fraction,
}
_BY_DTYPE: dict[str, Callable[[str], Any]] = {
    "float64": numbers.real,
    "Int64": numbers.count,
    "boolean": labels.flag,
}
# Pandera's check → the test that a value fails, and the words for passing.
_BOUNDS = {
    "greater_than": (operator.le, "min_value", "above"),
    "greater_than_or_equal_to": (operator.lt, "min_value", "at least"),
    "less_than": (operator.ge, "max_value", "below"),
    "less_than_or_equal_to": (operator.gt, "max_value", "at most"),
}


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    dtype: str
    kind: str | None
    is_optional: bool
    is_nullable: bool
    checks: dict[str, dict[str, Any]]

    @property
    def is_free_text(self) -> bool:
        return self.dtype == "str" and self.kind is None and "isin" not in self.checks


class Parsed(NamedTuple):
    values: Any
    is_blank: NDArray[np.bool_]
    # Why each cell cannot be used, or "". None where all can.
    causes: NDArray[np.object_] | None


@cache
def columns_of(contract: Contract) -> dict[str, Column]:
    """How to read each of a contract's columns, by name."""
    return {
        name: Column(
            name,
            dtypes_of(contract)[name],
            (spec.metadata or {}).get("kind"),
            bool((spec.metadata or {}).get("is_optional")),
            spec.nullable,
            {check.name: check.statistics for check in spec.checks},
        )
        for name, spec in contract.to_schema().columns.items()
    }


@lru_cache(maxsize=REMEMBERED_TEXTS)
def tidy(text: str) -> str:
    """The text half-width and trimmed, without the marks that make Excel keep a value as text."""
    text = unicodedata.normalize("NFKC", text).strip(_SPACE)
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text.removeprefix("'")


def parse(column: Column, cells: pa.Array) -> Parsed:
    """A column's values, and the cells that could not be read."""
    if cells.type == pa.float64():
        values = cells.to_numpy(zero_copy_only=False)
        is_blank = np.isnan(values)
        return Parsed(values, is_blank, _causes(column, values, is_blank, None))

    coded = cells.dictionary_encode()
    if column.dtype == "Int64" and _are_plain_digits(coded):
        counts = pd.array(coded.dictionary.cast(pa.int64()).take(coded.indices).to_numpy(), "Int64")
        is_blank = np.zeros(len(cells), dtype=bool)
        return Parsed(counts, is_blank, _causes(column, counts, is_blank, None))

    # Text is parsed once for each distinct value. The last one stands for a null cell.
    written = (*coded.dictionary.to_numpy(zero_copy_only=False).tolist(), "")
    at = coded.indices.fill_null(len(written) - 1).to_numpy().astype(np.intp)
    is_short = len(written) <= REMEMBERED_TEXTS
    distinct = _parse_usual_texts(column, written) if is_short else _parse_texts(column, written)
    causes = distinct.causes
    if causes is not None:
        causes = causes[at] if (causes != "")[at].any() else None
    return Parsed(distinct.values.take(at), distinct.is_blank[at], causes)


def _are_plain_digits(coded: pa.DictionaryArray) -> bool:
    """Share counts are nearly all distinct, so parsing each one in Python would be slow."""
    is_plain = pc.match_substring_regex(coded.dictionary, "^[0-9]{1,15}$")
    return not coded.null_count and bool(pc.all(is_plain).as_py())


@lru_cache(maxsize=32)
def _parse_usual_texts(column: Column, written: tuple[str, ...]) -> Parsed:
    """A daily file mostly has the very codes and names of the file before."""
    return _parse_texts(column, written)


def _parse_texts(column: Column, written: tuple[str, ...]) -> Parsed:
    texts = [tidy(text) for text in written]
    blanks = _DASHES if column.is_free_text and not column.is_nullable else _NOTHING
    is_blank = np.array([text.lower() in blanks for text in texts])
    parser = _parser(column, texts)
    found: list[Any] = [None] * len(texts)
    causes = np.full(len(texts), "", dtype=object)
    for n in np.flatnonzero(~is_blank).tolist():
        try:
            if _EXCEL_ERROR.fullmatch(texts[n]):
                raise Unreadable("is an Excel error or uncalculated formula. Put in its value.")
            if parser and len(texts[n]) > _LONGEST_VALUE:
                raise Unreadable("is far too long. Correct it.")
            found[n] = parser(texts[n]) if parser else written[n].strip(_SPACE)
        except Unreadable as error:
            causes[n] = str(error)
    is_array = column.dtype in ("float64", "datetime64[us]")
    values = np.array(found, dtype=column.dtype) if is_array else pd.array(found, column.dtype)
    return Parsed(values, is_blank, _causes(column, values, is_blank, causes))


def _parser(column: Column, texts: list[str]) -> Callable[[str], Any] | None:
    """None for names, which stay as they were written."""
    if column.dtype.startswith("datetime"):
        return partial(dates.day, day_first=dates.is_day_first(texts))
    if parser := _BY_KIND.get(column.kind) or _BY_DTYPE.get(column.dtype):
        return parser
    if "isin" in column.checks:
        return partial(labels.choice, known=list(column.checks["isin"]["allowed_values"]))
    if column.name == "index_id":
        return str.lower
    return labels.identifier if column.name.endswith(("_id", "amends")) else None


def _causes(
    column: Column, values: Any, is_blank: NDArray[np.bool_], causes: NDArray[np.object_] | None
) -> NDArray[np.object_] | None:
    """The parsers' causes, and those of values that the contract does not allow."""
    tests = [] if column.is_nullable else [(is_blank, "is empty. Fill it in, or remove the row.")]
    if column.dtype in ("float64", "Int64"):
        amounts = values if column.dtype == "float64" else values.to_numpy(float, na_value=np.nan)
        tests.append((np.isinf(amounts), "is not a finite number. Correct it."))
        for check, (fails, key, words) in _BOUNDS.items():
            if check in column.checks:
                bound = column.checks[check][key]
                cause = f"must be {words} {bound}. {_remedy(column, key)}"
                tests.append((fails(amounts, bound), cause))
        if "isin" in column.checks:
            allowed = list(column.checks["isin"]["allowed_values"])
            is_other = ~np.isin(amounts, allowed) & ~np.isnan(amounts)
            tests.append((is_other, f"is not known. Use one of {allowed}."))
    if column.kind == "business_day":
        is_closed = ~calendar.is_business_day(values) & ~np.isnat(values)
        tests.append((is_closed, "is a day when the TSE was closed. Correct or remove the row."))
    for is_wrong, cause in tests:
        if is_wrong.any():
            causes = np.full(len(values), "", dtype=object) if causes is None else causes
            causes[is_wrong] = cause
    return causes


def _remedy(column: Column, bound: str) -> str:
    if column.kind == "fraction" and bound == "max_value":
        return "If it is a percentage without its % sign, write 45% or 0.45, not 45."
    return (
        "Correct it, or leave it empty if there is none." if column.is_nullable else "Correct it."
    )
