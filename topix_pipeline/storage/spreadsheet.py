"""Rows as an Excel sheet that opens ready to read. Users' text is never run as a formula."""

import io
import math
import unicodedata
from collections.abc import Collection, Iterator
from datetime import date, datetime
from itertools import chain, islice
from pathlib import Path
from typing import Any

from topix_pipeline.errors import TopixError

EXCEL_ROWS = 1_048_575
# The first rows, from which each column's format and width are chosen. They cover a day of TOPIX.
SAMPLE = 5_000
WIDEST = 44
# A smaller fraction is a float's rounding, and needs no decimals of its own.
NOISE = 1e-12
TEXT = {"align": "left", "indent": 1}
DAY = {**TEXT, "num_format": "yyyy-mm-dd"}
TIME = {**TEXT, "num_format": "yyyy-mm-dd hh:mm:ss"}
# Without a format of its own, LibreOffice can show a flag as 0 or 1.
FLAG = {**TEXT, "num_format": '"TRUE";"TRUE";"FALSE"'}


def write_sheet(
    header: list[str],
    rows: Iterator[tuple[Any, ...]],
    path: Path,
    percentages: Collection[str] | None,
) -> int:
    """Write one sheet, and count its rows. With `percentages` None, numbers get no format."""
    import xlsxwriter

    options = {
        "constant_memory": True,
        "strings_to_formulas": False,
        "strings_to_urls": False,
        "nan_inf_to_errors": True,
        "default_date_format": DAY["num_format"],
    }
    sample = list(islice(rows, SAMPLE))
    # Packed in memory, so that a full disk raises the system's own error and not the library's.
    packed = io.BytesIO()
    with xlsxwriter.Workbook(packed, options) as workbook:
        sheet = workbook.add_worksheet()
        # Otherwise text such as {=A1} becomes an array formula.
        sheet.add_write_handler(str, lambda sheet, *cell: sheet.write_string(*cell))
        # The default format of a date would ignore its column's alignment.
        day, time = workbook.add_format(DAY), workbook.add_format(TIME)
        sheet.add_write_handler(date, lambda sheet, *cell: sheet.write_datetime(*cell[:3], day))
        # pandas has a class of its own for a time.
        times = {type(cell) for row in sample for cell in row if isinstance(cell, datetime)}
        for kind in {datetime, *times}:
            sheet.add_write_handler(kind, lambda sheet, *at: sheet.write_datetime(*at[:3], time))
        for at, name in enumerate(header):
            cells = [row[at] for row in sample if row[at] is not None]
            look, width = _look(name, cells, percentages)
            # The filter's button takes some of the header's room.
            width = max(min(width, WIDEST) + 2, len(name) + 4)
            sheet.set_column(at, at, width, workbook.add_format(look))
            is_right = look.get("align") == "right"
            heading = {"align": "right", "indent": 2} if is_right else TEXT
            sheet.write(0, at, name, workbook.add_format({"bold": True, "bottom": 1, **heading}))
        sheet.freeze_panes(1, 0)
        number = 0
        for number, row in enumerate(chain(sample, rows), start=1):
            if number > EXCEL_ROWS:
                raise TopixError(
                    f"An Excel sheet holds {EXCEL_ROWS:,} rows, and there are more. Narrow them "
                    "with --index, --from and --to, or use --format parquet."
                )
            sheet.write_row(number, 0, row)
        sheet.autofilter(0, 0, number, len(header) - 1)
    path.write_bytes(packed.getbuffer())
    return number


def _look(
    name: str, cells: list[Any], percentages: Collection[str] | None
) -> tuple[dict[str, Any], int]:
    """A column's format, and its width in characters."""
    sizes = [abs(cell) for cell in cells if type(cell) in (int, float) and math.isfinite(cell)]
    if not sizes:
        look = FLAG if cells and type(cells[0]) is bool else TEXT
        return look, max(map(_width, set(map(str, cells))), default=0)
    if percentages is None:
        return {"align": "right"}, 14
    largest = max(sizes)
    if name in percentages:
        # Enough for the smallest to show two digits. JPX gives its weights to four decimals.
        smallest = min((size for size in sizes if size > NOISE), default=1)
        decimals = min(max(-math.floor(math.log10(smallest)) - 1, 4 if "weight" in name else 2), 6)
        form, shown = f"0.{'0' * decimals}%", f"{largest:.{decimals}%}"
    elif largest >= 1e7 or all(size % 1 == 0 for size in sizes):
        form, shown = "#,##0", f"{largest:,.0f}"
    elif largest >= 10 or all(abs(round(size, 2) - size) < NOISE for size in sizes):
        form, shown = "#,##0.00", f"{largest:,.2f}"
    else:
        form, shown = "0.00000", f"{largest:.5f}"
    return {"align": "right", "num_format": form}, len(f"-{shown}")


def _width(text: str) -> int:
    return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in text)
