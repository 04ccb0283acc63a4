"""A table as CSV, Parquet or an Excel workbook. Users' text is never run as a formula."""

import csv
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import Any, TextIO

from topix_pipeline.errors import TopixError, did_you_mean, some
from topix_pipeline.storage.database import Connection, quote

BATCH = 50_000
EXCEL_ROWS = 1_048_575
DATE_COLUMNS = ("date", "announced_on", "effective_on", "filed_on", "ex_date", "disclosed_on")
ORDER_COLUMNS = ("index_id", "code")
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
TWO_DECIMALS = ("level", "new_level")


def select(
    connection: Connection, table: str, index: str | None, first: date | None, last: date | None
) -> tuple[str, list[Any]]:
    """The query for a table's rows, and its values."""
    tables = [name for (name,) in connection.execute("SHOW TABLES").fetchall()]
    if table not in tables:
        raise TopixError(
            f"There is no table '{table}'.{did_you_mean(table, tables)} Tables: "
            f"{', '.join(tables)}."
        )
    columns = [row[0] for row in connection.execute(f"DESCRIBE {quote(table)}").fetchall()]
    dated_by = next((name for name in DATE_COLUMNS if name in columns), None)
    conditions: dict[str, Any] = {}
    if index:
        if "index_id" not in columns:
            raise TopixError(f"{table} is not kept by index, so --index does not apply.")
        check_index(connection, index)
        conditions["index_id = ?"] = index
    if (first or last) and not dated_by:
        raise TopixError(f"{table} has no dates, so --from and --to do not apply.")
    if first and last and first > last:
        raise TopixError(f"--from {first} is after --to {last}.")
    bounds = {f"{dated_by} >= ?": first, f"{dated_by} <= ?": last}
    conditions |= {condition: day for condition, day in bounds.items() if day}
    order = [name for name in (dated_by, *ORDER_COLUMNS) if name and name in columns]
    order += [] if table in ("constituent_weights", "closes") else ["rowid"]
    where = " AND ".join(conditions) or "true"
    query = f"FROM {quote(table)} WHERE {where} ORDER BY {', '.join(order)}"
    return query, list(conditions.values())


def check_index(connection: Connection, index: str) -> None:
    """Raise an error, with a suggestion, if no such index has been calculated."""
    known = [name for (name,) in connection.execute("SELECT index_id FROM indices").fetchall()]
    if index not in known:
        raise TopixError(
            f"No index '{index}' has been calculated.{did_you_mean(index, known)} "
            f"`topix export indices` lists them: {some(known, 4)}."
        )


def _header(connection: Connection) -> list[str]:
    return [column[0] for column in connection.description]


def _rows(connection: Connection) -> Iterator[tuple[Any, ...]]:
    while batch := connection.fetchmany(BATCH):
        yield from batch


def _csv_cell(name: str, cell: Any) -> Any:
    if isinstance(cell, str):
        return "'" + cell if cell.startswith(FORMULA_STARTS) else cell
    if isinstance(cell, bool):
        return str(cell).lower()
    return f"{cell:.2f}" if name in TWO_DECIMALS and cell is not None else cell


def write_csv(connection: Connection, file: TextIO) -> None:
    """The result of the connection's last query."""
    _write_rows(_header(connection), _rows(connection), file)


def write_frame(frame: Any, file: TextIO) -> None:
    """Write a DataFrame as CSV, with the same care for users' text as a table gets."""
    cells = frame.astype(object).where(frame.notna(), None)
    _write_rows(list(frame.columns), cells.itertuples(index=False), file)


def _write_rows(header: list[str], rows: Iterator[tuple[Any, ...]], file: TextIO) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(header)
    writer.writerows(map(_csv_cell, header, row) for row in rows)


def write_xlsx(connection: Connection, path: Path) -> None:
    import xlsxwriter

    options = {
        "constant_memory": True,
        "strings_to_formulas": False,
        "strings_to_urls": False,
        "default_date_format": "yyyy-mm-dd",
    }
    header = _header(connection)
    with xlsxwriter.Workbook(path, options) as workbook:
        sheet = workbook.add_worksheet()
        # Otherwise text such as {=A1} becomes an array formula.
        sheet.add_write_handler(str, lambda sheet, *cell: sheet.write_string(*cell))
        sheet.set_column(0, len(header) - 1, 16)
        sheet.freeze_panes(1, 0)
        sheet.write_row(0, 0, header, workbook.add_format({"bold": True}))
        for number, row in enumerate(_rows(connection), start=1):
            if number > EXCEL_ROWS:
                raise TopixError(
                    f"An Excel sheet holds {EXCEL_ROWS:,} rows, and there are more. Narrow them "
                    "with --index, --from and --to, or use --format parquet."
                )
            sheet.write_row(number, 0, row)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A file to write, which takes the place of `path` only once it is whole."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_file(
    connection: Connection,
    query: str,
    values: list[Any] | dict[str, Any],
    path: Path,
    kind: str,
    encoding: str = "utf-8-sig",
) -> None:
    """Whole or not at all. A CSV file starts with the byte-order mark that Excel needs."""
    if not path.parent.is_dir():
        raise TopixError(f"There is no folder {path.parent} to write {path.name} in.")
    with replacing(path) as partial:
        if kind == "parquet":
            connection.sql(query, params=values).write_parquet(str(partial))
        elif kind == "xlsx":
            write_xlsx(connection.execute(query, values), partial)
        else:
            with partial.open("w", encoding=encoding, newline="") as file:
                write_csv(connection.execute(query, values), file)
