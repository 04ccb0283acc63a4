"""The rows below a header → typed frames. Notes and empty rows go; other bad rows are reported."""

import re
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from topix_pipeline.messages import say
from topix_pipeline.sources.cells import dates
from topix_pipeline.sources.cells.column import Parsed, parse, tidy
from topix_pipeline.sources.files.sheet import Block, check_one_day, text_of
from topix_pipeline.sources.tables.header import Header, key
from topix_pipeline.sources.tables.problems import Problems

_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A|#)")
_FOOTER = re.compile(r"(合計|総計|計|total|sum)$|(出所|出典|source|notes?) ?:", re.I)
# What starts a damaged row rather than a note.
_VALUE_LIKE = re.compile(
    r"""[-/.:\d年月日令和平成]+$                      # part of a date or number
    | (?=\S*\d)[-/.:+A-Za-z\d]{4,}([\s,;|]|$)       # a code, date or id, alone or with more
    | (?:[^\t;|]*[\t;|]){2}                         # cells with another delimiter
    | \#                                            # an Excel error""",
    re.VERBOSE,
)
# A block with more bad rows than this is refused without a look at each of the rest.
_MOST_EXAMINED = 5_000


def read_body(header: Header, problems: Problems) -> Iterator[pd.DataFrame]:
    """The valid rows of each block, with `row` and the columns that the file has."""
    wanted = {at: column.dtype == "float64" for at, column in header.columns.items()}
    notes: list[tuple[int, str]] = []
    comments: list[int] = []
    has_rows, size = False, 0
    for block in header.sheet.blocks_below(header.position, wanted):
        size += block.size
        if header.format.max_bytes:
            check_one_day(problems.path, size, header.format.max_bytes)
        parsed = {at: _parsed(header, block, at) for at in header.columns}
        is_empty = np.logical_and.reduce([cells.is_blank for cells in parsed.values()])
        is_misshapen = _misshapen(header, block)
        is_bad = is_misshapen.copy()
        for cells in parsed.values():
            if cells.causes is not None:
                is_bad |= cells.causes != ""

        bad = np.flatnonzero(is_bad & ~is_empty).tolist()
        for n in bad[:_MOST_EXAMINED]:
            texts = {at: text_of(cells[n].as_py()) for at, cells in block.cells.items()}
            first = tidy(next(iter(texts.values())))
            if _repeats_header(header, texts):
                continue
            if _COMMENT.match(first):
                comments += [block.first_row + n] if _has_value(header, parsed, n) else []
            elif _is_note(header, parsed, n, first):
                notes.append((block.first_row + n, first))
            elif is_misshapen[n]:
                problems.add(block.first_row + n, "", _shape_cause(header, block, n))
            else:
                for at, cells in parsed.items():
                    if cells.causes is not None and (cause := cells.causes[n]):
                        problems.add(block.first_row + n, header.titles[at], cause, texts[at])
        if len(bad) > _MOST_EXAMINED:
            cause = "and many rows after it are not rows of the table. Remove or correct them."
            problems.add(block.first_row + bad[_MOST_EXAMINED], "", cause)

        is_valid = ~(is_bad | is_empty)
        rows = np.arange(block.first_row, block.first_row + len(is_valid), dtype=np.int64)
        columns = {header.columns[at].name: cells.values for at, cells in parsed.items()}
        frame = pd.DataFrame(columns | {"row": rows}, copy=False)
        if not is_valid.all():
            frame = frame[is_valid]
        if len(frame):
            notes = _below(notes, rows[is_valid][-1], problems)
            _warn_of_doubts(header, block, is_valid, problems)
            has_rows = True
            yield frame
        if problems.is_full:
            return
    if comments:
        say("rows_commented_out", path=problems.path, rows=comments)
    if notes and not has_rows and not problems.count:
        say("only_notes", path=problems.path)


def rows_above(header: Header) -> list[list[str]]:
    """The rows above the header, where a basket gives its date under a title."""
    rows = [list(row) for row in header.sheet.head[: header.position]]
    for titles, cells in pairwise(rows if header.sheet.is_from_1904 else []):
        for at, title in enumerate(titles):
            if key(title).endswith("date"):
                cells[at] = dates.from_1904(tidy(cells[at]))
    return rows


def _parsed(header: Header, block: Block, at: int) -> Parsed:
    column, cells = header.columns[at], block.cells[at]
    if header.sheet.is_from_1904 and column.dtype.startswith("datetime"):
        cells = pa.array([dates.from_1904(tidy(text)) for text in cells.to_pylist()], pa.string())
    return parse(column, cells)


def _misshapen(header: Header, block: Block) -> NDArray[np.bool_]:
    """Rows with too many cells or too few. Optional cells at a row's end may be left off."""
    if block.widths is None:
        return np.zeros(len(next(iter(block.cells.values()))), dtype=bool)
    named = [at for at, title in enumerate(header.titles) if title]
    needed = [at for at in named if not (at in header.columns and header.columns[at].is_optional)]
    is_misshapen = (block.widths <= max(needed)) | (block.widths > len(header.titles))
    is_misshapen[-1] |= block.lacks_line_end and block.widths[-1] <= max(named)
    return is_misshapen


def _shape_cause(header: Header, block: Block, n: int) -> str:
    assert block.widths is not None
    counts = f"has {block.widths[n]} cells, but the header has {len(header.titles)}."
    if block.widths[n] > len(header.titles):
        return f"{counts} Put quotation marks round a value that holds the delimiter, as in 1,234."
    if n == len(block.widths) - 1:
        return f"{counts} The file seems truncated: download or save it again."
    return f"{counts} Add the missing cells."


def _repeats_header(header: Header, texts: dict[int, str]) -> bool:
    """As where files were joined end to end."""
    titles = header.titles
    return all(key(text) == key(titles[at]) for at, text in texts.items())


def _is_note(header: Header, parsed: dict[int, Parsed], n: int, first: str) -> bool:
    """A total, or prose that starts in the first column with no value of the table beside it."""
    if _FOOTER.match(first):
        return True
    if not first or _VALUE_LIKE.match(first):
        return False
    is_alone = sum(not cells.is_blank[n] for cells in parsed.values()) == 1
    is_prose = is_alone or " " in first or not first.isascii()
    return is_prose and not _has_value(header, parsed, n)


def _has_value(header: Header, parsed: dict[int, Parsed], n: int) -> bool:
    typed = (at for at, column in header.columns.items() if not column.is_free_text)
    return any(not pd.isna(parsed[at].values[n]) for at in typed)


def _below(notes: list[tuple[int, str]], row: int, problems: Problems) -> list[tuple[int, str]]:
    """Prose is a note only below the table: inside it, it may be a damaged row."""
    for at, text in notes:
        if at < row:
            problems.add(at, "", "is not a row of the table. Remove it, or move it below.", text)
    return [note for note in notes if note[0] > row]


def _warn_of_doubts(
    header: Header, block: Block, is_valid: NDArray[np.bool_], problems: Problems
) -> None:
    """Readings that are very likely right, but that the file does not prove."""
    path, titles = problems.path, header.titles
    width = max(at for at, title in enumerate(titles) if title) + 1
    if block.widths is not None and len(short := np.flatnonzero(is_valid & (block.widths < width))):
        say("short_rows", path=path, count=len(short), row=block.first_row + short[0])
    last = header.columns.get(len(titles) - 1)
    if block.lacks_line_end and is_valid[-1] and last and last.dtype in ("float64", "Int64"):
        say("no_line_end", path=path, row=block.first_row + len(is_valid) - 1, column=titles[-1])
    if header.sheet.delimiter != ";":
        return
    for at, cells in block.cells.items():
        if header.columns[at].dtype == "float64" and cells.type != pa.float64():
            texts = cells.dictionary_encode().dictionary.to_pylist()
            if grouped := next((t for t in texts if re.fullmatch(r"[1-9]\d?\d?,\d{3}", t)), None):
                say("comma_read_as_thousands", path=path, column=titles[at], cell=grouped)
