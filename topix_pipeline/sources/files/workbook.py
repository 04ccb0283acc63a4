"""Excel workbooks."""

import io
import pickle
import re
import subprocess
import sys
import zipfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from topix_pipeline.errors import InputError
from topix_pipeline.sources import limits
from topix_pipeline.sources.files.sheet import (
    Block,
    Sheet,
    Wanted,
    check_size,
    check_unpacked,
    columns_of,
    text_of,
)

_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Za-z]+)(\d+)["'][^<>]*(?<!/)>""")
_ERROR_TYPE = re.compile(rb'(<c\s[^<>]*?\bt=)"e"')
_UNCALCULATED = re.compile(
    rb'<c (r="\w+")(?![^<>]*t="str")[^<>]*><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>'
)
_XLSX_1904 = re.compile(rb"""\bdate1904\s*=\s*["'](1|true)["']""")
# The record Date1904 with the value 1, and the start of CalcPrecision, which always follows it.
_XLS_1904 = bytes.fromhex("2200 0200 0100 0e00 0200")


def xls_sheets(path: Path) -> list[Sheet]:
    """The sheets of a workbook in Excel's old format."""
    check_size(path, "the workbook's size", path.stat().st_size, limits.MAX_WORKBOOK_BYTES)
    content = path.read_bytes()
    return _sheets(path, content, _XLS_1904 in content)


def xlsx_sheets(path: Path, archive: zipfile.ZipFile) -> list[Sheet]:
    """The sheets of an xlsx workbook.

    Calamine gets a copy, so that it unpacks nothing that was not measured here.
    """
    check_size(path, "the workbook's size", path.stat().st_size, limits.MAX_WORKBOOK_BYTES)
    size = sum(member.file_size for member in archive.infolist())
    check_unpacked(path, size, limits.MAX_WORKBOOK_UNPACKED_BYTES)
    copy, is_from_1904 = io.BytesIO(), False
    with zipfile.ZipFile(copy, "w") as checked:
        for name in dict.fromkeys(archive.namelist()):
            with archive.open(name) as member:
                content = member.read(archive.getinfo(name).file_size)
            if name == "xl/workbook.xml":
                is_from_1904 = bool(_XLSX_1904.search(content))
            if b"sheetData" in content:
                _check_extent(path, content)
                content = _with_visible_errors(content)
            checked.writestr(zipfile.ZipInfo(name), content)
    return _sheets(path, copy.getvalue(), is_from_1904)


def _check_extent(path: Path, xml: bytes) -> None:
    """Calamine allocates the whole rectangle, so one far cell could exhaust memory."""
    columns, height = set(), 0
    for cell in _FILLED_CELL.finditer(xml):
        columns.add(cell[1][:8])
        height = max(height, int(cell[2][:12]))
    width = max((_column_number(letters) for letters in columns), default=0)
    if width * height > limits.MAX_SHEET_CELLS:
        raise InputError(
            f"{path}: a sheet spans {height:,} rows and {width:,} columns, over the limit of "
            f"{limits.MAX_SHEET_CELLS:,} cells. Clear any stray far cell, or save it as CSV."
        )


def _column_number(letters: bytes) -> int:
    return sum((c - ord("A") + 1) * 26**n for n, c in enumerate(reversed(letters.upper())))


def _with_visible_errors(xml: bytes) -> bytes:
    """Calamine would show #N/A, and a formula that was never calculated, as an empty cell."""
    if b't="e"' in xml:
        xml = _ERROR_TYPE.sub(rb'\1"str"', xml)
    if b"<f>" in xml:
        xml = _UNCALCULATED.sub(rb'<c \1 t="str"><v>#FORMULA!</v></c>', xml)
    return xml


def _sheets(path: Path, content: bytes, is_from_1904: bool) -> list[Sheet]:
    script = Path(__file__).with_name("workbook_process.py")
    command = [sys.executable, "-P", str(script), str(limits.MAX_WORKBOOK_MEMORY_BYTES)]
    try:
        done = subprocess.run(
            command,
            input=content,
            capture_output=True,
            check=True,
            timeout=limits.MAX_WORKBOOK_SECONDS,
        )
    except subprocess.SubprocessError:
        raise InputError(
            f"{path} is damaged, truncated, or too large to read as a workbook. Download it "
            "again, or open it in Excel and save it as CSV."
        ) from None
    if (grids := pickle.loads(done.stdout)) is None:
        raise InputError(f"{path} has a password. Save a copy without one.")
    return [
        Sheet(
            [[text_of(cell) for cell in row] for row in grid[: limits.HEADER_WITHIN_ROWS]],
            partial(_blocks_below, grid),
            name,
            is_from_1904=is_from_1904,
        )
        for name, grid in grids.items()
    ]


def _blocks_below(grid: list[list[Any]], header: int, wanted: Wanted) -> Iterator[Block]:
    for start in range(header + 1, len(grid), limits.BATCH_ROWS):
        yield Block(start + 1, columns_of(grid[start : start + limits.BATCH_ROWS], wanted))
