"""CSV and its kin. Arrow parses each run of rows; only an irregular run goes through Python."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import chain, islice
from pathlib import Path

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import csv as arrow_csv

from topix_pipeline.errors import InputError
from topix_pipeline.sources import limits
from topix_pipeline.sources.files.decoding import utf8_runs
from topix_pipeline.sources.files.sheet import Block, Sheet, Wanted, columns_of

DELIMITERS = ",\t;|"
_TEXT = pa.dictionary(pa.int32(), pa.string())


def sheets(path: Path, pieces: Iterator[bytes]) -> list[Sheet]:
    """One reading for each delimiter: the header shows which is right."""
    runs = utf8_runs(path, pieces)
    first = next(runs, b"")
    if not first or first.isspace():
        raise InputError(f"{path} is empty. Save it again with its header row, or remove it.")
    if re.match(rb"\s*(<[!?a-zA-Z]|\{|\[\s*\{|%PDF)", first):
        raise InputError(
            f"{path} is a web page, XML, JSON or PDF, not a table. If a download failed, "
            "repeat it; otherwise save the table as CSV or xlsx."
        )
    lines = first[: limits.MAX_LINE_BYTES].splitlines(keepends=True)
    # A table of one column has no delimiter, and is read with the comma.
    heads = {d: _head(lines, d) for d in DELIMITERS if d == "," or d.encode() in first}

    def blocks_below(delimiter: str, header: int, wanted: Wanted) -> Iterator[Block]:
        names, line_count = heads[delimiter][header]
        row = header + 2
        for run in filter(None, chain([first[sum(map(len, lines[:line_count])) :]], runs)):
            cells = _regular(run, delimiter, len(names), wanted)
            if cells:
                block = Block(row, cells)
            else:
                rows = _irregular(path, run, delimiter, row)
                block = Block(row, columns_of(rows, wanted), _widths(rows, len(names)))
            lacks_line_end = not run.endswith((b"\n", b"\r"))
            yield block._replace(lacks_line_end=lacks_line_end, text_bytes=len(run))
            row += len(next(iter(block.cells.values())))

    return [
        Sheet([row for row, _ in head], partial(blocks_below, delimiter), delimiter=delimiter)
        for delimiter, head in heads.items()
    ]


def _head(lines: list[bytes], delimiter: str) -> list[tuple[list[str], int]]:
    """The first rows, each with the number of lines up to its end."""
    texts = (line.decode(errors="replace") for line in lines)
    reader, rows = csv.reader(texts, delimiter=delimiter, skipinitialspace=True), []
    with suppress(csv.Error):  # below the header, the row's own parse reports it
        for row in islice(reader, limits.HEADER_WITHIN_ROWS):
            rows.append((row, reader.line_num))
    return rows


def _regular(run: bytes, delimiter: str, width: int, wanted: Wanted) -> dict[int, pa.Array] | None:
    has_quotes = b'"' in run
    if has_quotes and (run.count(b'"') % 2 or f'{delimiter} "'.encode() in run):
        return None
    # Only the text shows that Excel has cut a number to 1.23E+11.
    may_be_cut = b"+" in run and b"E+" in run
    for is_typed in (False,) if may_be_cut else (True, False):
        types = {str(at): pa.float64() if is_typed and wanted[at] else _TEXT for at in wanted}
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(run),
                arrow_csv.ReadOptions(
                    column_names=[str(at) for at in range(width)], use_threads=len(run) > limits.MIB
                ),
                arrow_csv.ParseOptions(
                    delimiter=delimiter, newlines_in_values=has_quotes, ignore_empty_lines=False
                ),
                arrow_csv.ConvertOptions(
                    check_utf8=False, column_types=types, include_columns=types, null_values=[""]
                ),
            )
        except pa.ArrowInvalid:
            continue
        # Arrow lets a stray quote swallow the rows after it.
        if has_quotes and len(table) != _line_count(run):
            return None
        return {at: table[str(at)].combine_chunks() for at in wanted}
    return None


def _line_count(run: bytes) -> int:
    ends = run.count(b"\n") + run.count(b"\r") - run.count(b"\r\n")
    return ends if run.endswith((b"\n", b"\r")) else ends + 1


def _irregular(path: Path, run: bytes, delimiter: str, first_row: int) -> list[tuple[str, ...]]:
    text = re.sub(f'" +(?=[{delimiter}\r\n]|$)', '"', run.decode())
    lines = io.StringIO(text, newline="")
    rows: list[tuple[str, ...]] = []
    try:
        for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True):
            rows.append(tuple(row))
    except csv.Error as error:
        raise InputError(
            f"{path}, row {first_row + len(rows)}: a quotation mark is not closed or a cell is "
            f"far too long ({error}). Fix the row, or fetch the file again if it is truncated."
        ) from None
    return rows


def _widths(rows: list[tuple[str, ...]], width: int) -> NDArray[np.int64]:
    """Each row's number of cells. Empty ones beyond the header are padding."""
    return np.array([len(r) if "".join(r[width:]).strip() else min(len(r), width) for r in rows])
