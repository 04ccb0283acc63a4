"""Rows as an Excel sheet that opens ready to read. Users' text is never run as a formula."""

import math
import unicodedata
from collections.abc import Collection, Iterator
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


def write_sheet(
    header: list[str],
    rows: Iterator[tuple[Any, ...]],
    path: Path,
    percentages: Collection[str] | None,
) -> None:
    """Write one sheet. With `percentages` None, numbers are left in Excel's general format."""
    import xlsxwriter

    options = {
        "constant_memory": True,
        "strings_to_formulas": False,
        "strings_to_urls": False,
        "nan_inf_to_errors": True,
        "default_date_format": "yyyy-mm-dd",
    }
    sample = list(islice(rows, SAMPLE))
    # Opened here, so that a file that cannot be written raises the system's own error.
    with path.open("wb") as file, xlsxwriter.Workbook(file, options) as workbook:
        sheet = workbook.add_worksheet()
        # Otherwise text such as {=A1} becomes an array formula.
        sheet.add_write_handler(str, lambda sheet, *cell: sheet.write_string(*cell))
        for at, name in enumerate(header):
            cells = [row[at] for row in sample if row[at] is not None]
            form, width = _look(cells, None if percentages is None else name in percentages)
            # The filter's button takes some of the header's room.
            width = max(min(width, WIDEST) + 2, len(name) + 4)
            sheet.set_column(at, at, width, form and workbook.add_format({"num_format": form}))
        sheet.freeze_panes(1, 0)
        sheet.write_row(0, 0, header, workbook.add_format({"bold": True, "bottom": 1}))
        number = 0
        for number, row in enumerate(chain(sample, rows), start=1):
            if number > EXCEL_ROWS:
                raise TopixError(
                    f"An Excel sheet holds {EXCEL_ROWS:,} rows, and there are more. Narrow them "
                    "with --index, --from and --to, or use --format parquet."
                )
            sheet.write_row(number, 0, row)
        sheet.autofilter(0, 0, number, len(header) - 1)


def _look(cells: list[Any], is_percentage: bool | None) -> tuple[str | None, int]:
    """A column's number format, if it needs one, and its width in characters."""
    sizes = [abs(c) for c in cells if type(c) in (int, float) and math.isfinite(c)]
    if not sizes:
        return None, max(map(_width, set(map(str, cells))), default=0)
    if is_percentage is None:
        return None, 14
    if is_percentage:
        # Enough for the smallest to show two digits.
        smallest = min((size for size in sizes if size > NOISE), default=1)
        decimals = min(max(-math.floor(math.log10(smallest)) - 1, 2), 6)
        return f"0.{'0' * decimals}%", len(f"-{max(sizes):.{decimals}%}")
    if (largest := max(sizes)) >= 1e7 or all(size % 1 == 0 for size in sizes):
        return "#,##0", len(f"-{largest:,.0f}")
    if largest >= 10 or all(abs(round(size, 2) - size) < NOISE for size in sizes):
        return "#,##0.00", len(f"-{largest:,.2f}")
    return "0.00000", 8


def _width(text: str) -> int:
    return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in text)
