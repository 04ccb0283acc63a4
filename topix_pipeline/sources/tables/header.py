"""Find a file's header row, and from it the format and the place of each column."""

import re
from collections.abc import Sequence
from difflib import get_close_matches
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from topix_pipeline.errors import InputError, some
from topix_pipeline.messages import Message, message, say
from topix_pipeline.sources import limits
from topix_pipeline.sources.cells.column import REMEMBERED_TEXTS, Column, columns_of, tidy
from topix_pipeline.sources.files.sheet import Sheet
from topix_pipeline.sources.formats.canonical import USUAL_HEADERS
from topix_pipeline.sources.formats.format import Format

_ROWS_TO_A_LOW_HEADER = 4


class Header(NamedTuple):
    sheet: Sheet
    position: int
    format: Format
    columns: dict[int, Column]
    missing: list[str]

    @property
    def titles(self) -> list[str]:
        return [title.strip() for title in self.sheet.head[self.position]]


@lru_cache(maxsize=REMEMBERED_TEXTS)
def key(title: str) -> str:
    """A header without its case, width, spacing, or a unit that changes no value."""
    text = tidy(title).lower().replace("ウェイト", "ウエイト")
    return re.sub(r"\((円|株|yen|jpy)\)|[\s_\-#]", "", text)


def find_header(path: Path, name: str, sheets: list[Sheet], formats: Sequence[Format]) -> Header:
    """The row and format that place the most columns. The first format is the canonical one."""
    best = [max(found, key=_fit) for sheet in sheets if (found := _candidates(sheet, formats))]
    whole = [header for header in best if not header.missing]
    if not whole:
        _check_not_cut(path, sheets, formats)
        raise _not_found(path, name, max(best, key=lambda h: len(h.columns), default=None), formats)
    whole = [header for header in whole if key(header.sheet.name) == key(name)] or whole
    if len(whole) > 1 and whole[0].sheet.name:
        raise InputError(
            f"{path}: the sheets {some(h.sheet.name for h in whole)} could each be {name}. "
            f"Name the right one '{name}', or save each as a file in a folder {name}/."
        )
    header = max(whole, key=_fit)
    _check(path, header, is_canonical=header.format is formats[0])
    return header


def _check_not_cut(path: Path, sheets: list[Sheet], formats: Sequence[Format]) -> None:
    titles = {key(form.first_title) for form in formats if form.first_title}
    for head in (sheet.head for sheet in sheets if 0 < len(sheet.head) <= _ROWS_TO_A_LOW_HEADER):
        if head[0] and key(head[0][0]) in titles:
            raise InputError(f"{path} is cut short before its first row. Download it again.")


def _fit(header: Header) -> tuple[bool, int]:
    return not header.missing, len(header.columns)


def _candidates(sheet: Sheet, formats: Sequence[Format]) -> list[Header]:
    """Each row that has a title of some format, read as that format's header."""
    rows = [[key(title) for title in row[: limits.MAX_COLUMNS]] for row in sheet.head]
    found = []
    for form in formats:
        accepted = {
            column: [
                key(t) for t in (name, *form.headers.get(name, ()), *USUAL_HEADERS.get(name, ()))
            ]
            for name, column in columns_of(form.contract).items()
        }
        every_title = set().union(*accepted.values())
        for index, keys in enumerate(rows):
            if every_title.isdisjoint(keys):
                continue
            placed, missing = {}, []
            for column, titles in accepted.items():
                if present := [title for title in titles if title in keys]:
                    placed[keys.index(present[0])] = column
                elif not column.is_optional:
                    missing.append(column.name)
            found.append(Header(sheet, index, form, dict(sorted(placed.items())), missing))
    return found


def _check(path: Path, header: Header, is_canonical: bool) -> None:
    titles = header.titles
    if len(titles) > limits.MAX_COLUMNS:
        raise InputError(
            f"{path} is over the limit of {limits.MAX_COLUMNS:,} columns. Remove the unused ones."
        )
    keys = [key(title) for title in titles]
    if twice := [titles[at] for at in header.columns if keys.count(keys[at]) > 1]:
        raise InputError(
            f"{path}, row {header.position + 1}: more than one column is headed {some(twice)}. "
            "Remove or rename all but one."
        )
    read = {column.name for column in header.columns.values()}
    absent = [name for name in columns_of(header.format.contract) if name not in read]
    hints = _hints(header, absent)
    # A publisher's files have many columns of no use here.
    unread = [title for at, title in enumerate(titles) if title and at not in header.columns]
    if is_canonical and unread:
        say("columns_not_read", path=path, columns=unread, hints=hints)


def _hints(header: Header, names: list[str]) -> list[Message]:
    unread = {key(t): t for at, t in enumerate(header.titles) if at not in header.columns}
    return [
        message("column_hint", name=name, title=unread[close[0]])
        for name in names
        if (close := get_close_matches(key(name), unread, n=1, cutoff=0.7))
    ]


def _not_found(path: Path, name: str, near: Header | None, formats: Sequence[Format]) -> InputError:
    needed = [c.name for c in columns_of(formats[0].contract).values() if not c.is_optional]
    remedy = f"A {name} file needs a header row with {', '.join(needed)}."
    if near is None:
        return InputError(
            f"{path} has no known header in its first {limits.HEADER_WITHIN_ROWS} rows. " + remedy
        )
    hints = "".join(f" {hint}" for hint in _hints(near, near.missing))
    titles = some(title[:40] for title in near.titles if title)
    return InputError(
        f"{path}, row {near.position + 1}: the header ({titles}) has "
        f"no column {', '.join(near.missing)}.{hints} {remedy}"
    )
