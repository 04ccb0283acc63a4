"""Returns over the usual periods, and the stocks that made them."""

from datetime import date

from topix_pipeline.analysis.attribution import Period, attribute
from topix_pipeline.analysis.query import Record, records
from topix_pipeline.storage.database import Connection

# SQL for the return over each period, given `period_starts` as $1 to $4.
PERIODS = ", ".join(
    f'arg_max(level_exact, date) / arg_max(level_exact, date) FILTER (date < ${n}) - 1 AS "{name}"'
    for n, name in enumerate(("day", "month", "quarter", "year"), 1)
)


def period_starts(day: date) -> dict[str, date]:
    """The first day of the day, month, quarter and year that a day is in."""
    return {
        "day": day,
        "month": day.replace(day=1),
        "quarter": date(day.year, day.month - (day.month - 1) % 3, 1),
        "year": date(day.year, 1, 1),
    }


def returns(connection: Connection, index_id: str, day: date) -> list[Record]:
    """For each variant, from the last close before each period. None if the index is younger."""
    return records(
        connection,
        f"""
        SELECT variant, arg_max(level, date) AS level, bool_or(is_rebased) AS is_rebased, {PERIODS},
            arg_max(level_exact, date) / arg_min(level_exact, date) - 1 AS whole,
            list(date ORDER BY date) AS dates, list(level ORDER BY date) AS levels
        FROM index_levels WHERE index_id = $5 AND date <= $6
        GROUP BY variant ORDER BY length(variant)
        """,
        *(*period_starts(day).values(), index_id, day),
    )


def contributions(connection: Connection, index_id: str, first: date, last: date) -> list[Record]:
    """Each stock's part of the price return over those days, in basis points, largest first."""
    [(base, end)] = connection.execute(
        "SELECT max(date) FILTER (date < $2), max(date) FROM index_levels "
        "WHERE index_id = $1 AND date <= $3",
        [index_id, first, last],
    ).fetchall()
    stocks = attribute(connection, Period(index_id, "price", base, end)).stocks if base else []
    return [{key: stock[key] for key in ("code", "name", "bp")} for stock in stocks]
