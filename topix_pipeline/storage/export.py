"""A table as CSV, Parquet or an Excel workbook. Users' text is never run as a formula."""

import csv
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import duckdb

from topix_pipeline.errors import TopixError, did_you_mean_one_of
from topix_pipeline.storage.database import Connection, quote
from topix_pipeline.storage.in_use import rename_over
from topix_pipeline.storage.names import check_names
from topix_pipeline.storage.spreadsheet import write_sheet

BATCH = 50_000
DATE_COLUMNS = ("date", "announced_on", "effective_on", "filed_on", "ex_date", "disclosed_on")
ORDER_COLUMNS = ("index_id", "code")
FORMULA_STARTS = ("=", "+", "-", "@")
TWO_DECIMALS = ("level", "new_level")
MAIN_TABLES = {
    "daily_constituents": "each stock's name, weight and return at each close",
    "next_open": "the weights to hold at the next open",
    "constituent_weights": "each weight with its index shares and FFW",
    "index_levels": "each index's closing levels",
    "ffw_review_changes": "the FFWs that change at each review",
}


class Layout(NamedTuple):
    """How rows are set out for a reader."""

    # The column whose largest value comes first.
    sort_by: str | None = None
    # The columns of fractions that a spreadsheet shows as percentages.
    percentages: tuple[str, ...] = ()


# Other tables keep the order of their keys, which programs rely on.
LAYOUTS = {
    "daily_constituents": Layout(
        "weight", ("weight", "opening_weight", "price_return", "total_return")
    ),
    "next_open": Layout("opening_weight", ("opening_weight", "weight_change")),
    "ffw_review_changes": Layout(),
}


def select(
    connection: Connection, table: str, index: str | None, first: date | None, last: date | None
) -> tuple[str, list[Any]]:
    """The query for a table's rows, and its values."""
    tables = [name for (name,) in connection.execute("SHOW TABLES").fetchall()]
    if table not in tables:
        main = "".join(f"\n  {name:<21}{holds}" for name, holds in MAIN_TABLES.items())
        raise TopixError(
            f"There is no table '{table}'.{did_you_mean_one_of(table, MAIN_TABLES, tables)} "
            f"docs/tables.md describes them all. The main ones are:{main}"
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
    if sort_by := LAYOUTS.get(table, Layout()).sort_by:
        order.insert(order.index("code"), f"{sort_by} DESC")
    is_view = "SELECT 1 FROM duckdb_views() WHERE view_name = ? AND schema_name = 'main'"
    order += [] if connection.execute(is_view, [table]).fetchall() else ["rowid"]
    where = " AND ".join(conditions) or "true"
    query = f"FROM {quote(table)} WHERE {where} ORDER BY {', '.join(order) or 'ALL'}"
    return query, list(conditions.values())


def check_index(connection: Connection, index: str) -> None:
    """Raise an error, with a suggestion, if no such index has been calculated."""
    known = [name for (name,) in connection.execute("SELECT index_id FROM indices").fetchall()]
    if index not in known:
        raise TopixError(
            f"No index '{index}' has been calculated.{did_you_mean_one_of(index, known)} "
            "`topix export indices` lists those that have."
        )


def _header(connection: Connection) -> list[str]:
    return [column[0] for column in connection.description]


def _rows(connection: Connection) -> Iterator[tuple[Any, ...]]:
    while batch := connection.fetchmany(BATCH):
        yield from batch


def as_text(cell: str) -> str:
    """The cell with a ' before it, if a spreadsheet could take it for a formula.

    Japanese Excel takes the full-width signs too, and an import may trim spaces.
    """
    first = unicodedata.normalize("NFKC", cell.lstrip()[:1])
    return "'" + cell if first in FORMULA_STARTS or cell.startswith(("\t", "\r")) else cell


def _csv_cell(name: str, cell: Any) -> Any:
    if isinstance(cell, str):
        return as_text(cell)
    if isinstance(cell, bool):
        return str(cell).lower()
    return f"{cell:.2f}" if name in TWO_DECIMALS and cell is not None else cell


def write_csv(connection: Connection, file: TextIO) -> int:
    """Write the result of the connection's last query, and count its rows."""
    return _write_rows(_header(connection), _rows(connection), file)


def write_frame(frame: Any, file: TextIO) -> None:
    """Write a DataFrame as CSV, with the same care for users' text as a table gets."""
    _write_rows(list(frame.columns), _frame_rows(frame), file)


def _frame_rows(frame: Any) -> Iterator[tuple[Any, ...]]:
    frame = _with_dates(frame)
    yield from frame.astype(object).where(frame.notna(), None).itertuples(index=False, name=None)


def _with_dates(frame: Any) -> Any:
    """pandas keeps a day as its midnight, which a file should not show."""
    times = frame.select_dtypes("datetime")
    days = [name for name in times if times[name].dt.normalize().equals(times[name])]
    return frame.assign(**{name: times[name].dt.date for name in days})


def _write_rows(header: list[str], rows: Iterator[tuple[Any, ...]], file: TextIO) -> int:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(as_text, header))
    count = 0
    for row in rows:
        writer.writerow(map(_csv_cell, header, row))
        count += 1
    return count


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A file to write, which takes the place of `path` only once it is whole.

    Whatever keeps it from being written is a `TopixError` that names `path`.
    """
    if path.is_dir():
        raise TopixError(f"{path} is a folder. Name a file in it.")
    if not path.parent.is_dir():
        raise TopixError(f"There is no folder {path.parent} to write {path.name} in.")
    partial = path.with_name(f".{path.name}.partial")
    try:
        partial.touch()  # the system's own error is clearer than a library's
        yield partial
        rename_over(partial, path)
    except (OSError, duckdb.IOException) as error:
        raise TopixError(
            f"{path} cannot be written: {getattr(error, 'strerror', None) or error}. Check the "
            "folder's permissions and free space, or choose another."
        ) from None
    finally:
        with suppress(OSError):
            partial.unlink()


def write_file(
    connection: Connection,
    query: str,
    values: list[Any] | dict[str, Any],
    path: Path,
    kind: str,
    encoding: str = "utf-8-sig",
    layout: Layout | None = None,
) -> int:
    """Write a query's rows, whole or not at all, and count them.

    A CSV file starts with the byte-order mark that Excel needs.
    """
    with replacing(path) as partial:
        if kind == "parquet":
            check_names([path])
            connection.sql(query, params=values).write_parquet(str(partial))
            return int(
                connection.execute(f"SELECT count(*) FROM ({query})", values).fetchall()[0][0]
            )
        result = connection.execute(query, values)
        if kind == "xlsx":
            return write_sheet(
                _header(result), _rows(result), partial, layout and layout.percentages
            )
        with partial.open("w", encoding=encoding, newline="") as file:
            return write_csv(result, file)


def write_frame_file(frame: Any, path: Path, kind: str, layout: Layout | None = None) -> None:
    """Write a DataFrame as `write_file` writes a query. A layout may name columns that it lacks."""
    if layout and layout.sort_by in frame:
        frame = frame.sort_values(layout.sort_by, ascending=False, kind="stable")
    with replacing(path) as partial:
        if kind == "parquet":
            partial.write_bytes(_with_dates(frame).to_parquet(index=False))
        elif kind == "xlsx":
            percentages = layout and layout.percentages
            write_sheet(list(frame.columns), _frame_rows(frame), partial, percentages)
        else:
            with partial.open("w", encoding="utf-8-sig", newline="") as file:
                write_frame(frame, file)
