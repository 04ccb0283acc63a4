"""Query results as plain records, for answers that must start fast and end up as JSON."""

from typing import Any

from topix_pipeline.storage.database import Connection

Record = dict[str, Any]


def records(connection: Connection, sql: str, *values: Any) -> list[Record]:
    """A query's rows, each as a dict."""
    rows = connection.execute(sql, values).fetchall()
    names = [column[0] for column in connection.description]
    return [dict(zip(names, row, strict=True)) for row in rows]


def record(connection: Connection, sql: str, *values: Any) -> Record | None:
    """A query's first row, or None."""
    return next(iter(records(connection, sql, *values)), None)


def profiles(day: str) -> str:
    """SQL for each stock's name and classes on a day, given as a parameter such as `$1`."""
    return f"""(
        SELECT code, name, sector33, market, size FROM stock_profiles WHERE date <= {day}
        QUALIFY row_number() OVER (PARTITION BY code ORDER BY rowid DESC) = 1
    )"""


def english_names(connection: Connection) -> dict[str, str]:
    """Each code's latest name in a basket."""
    query = "SELECT code, arg_max(name, (date, fund)) FROM baskets WHERE name <> '' GROUP BY code"
    return dict(connection.execute(query).fetchall())


def records_of(frame: Any) -> list[Record]:
    """A DataFrame's rows, with None for what is missing."""
    return list(frame.astype(object).where(frame.notna(), None).to_dict("records"))
