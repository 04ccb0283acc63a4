"""Each stock's and sector's part of an index's return, over a day or a period.

On a day, a stock's points are `opening_weight` × `price_return` × the level at the open, and in a
total return index also its dividends in the ledger ÷ the divisor. Points add up over days, and so
need no other linking. Over the level before the period, they are basis points of its return.
"""

from datetime import date
from typing import NamedTuple

from topix_pipeline.analysis.query import Record, english_names, profiles, records
from topix_pipeline.rules.classification import SECTORS
from topix_pipeline.storage.database import Connection

# The ledger's column that each variant reinvests.
REINVESTED = {"price": "0", "total_return": "dividend", "net_total_return": "net_dividend"}
# The reason of what the level moved on days for which the index has no weights.
NO_WEIGHTS = "days_without_weights"
# Less than this, in basis points, is the rounding of floats.
NOISE = 1e-6


class Period(NamedTuple):
    """The days after the close of `base`, through that of `last`. Both closes have a level."""

    index_id: str
    variant: str
    base: date
    last: date


class Attribution(NamedTuple):
    """The points of `stocks` and of `other` add up to the level's move. Largest first."""

    stocks: list[Record]
    # What is no stock's: a correction to the official close, and days without weights.
    other: list[Record]


def _moves(variant: str) -> str:
    """SQL that names `moves`, the points of each day and code, given a period as $1 to $4."""
    return f"""
        WITH held AS MATERIALIZED (
            SELECT date, code, weight, opening_weight, price_return, total_return, is_estimated,
                coalesce(opening_weight * price_return, 0) AS part
            FROM daily_constituents WHERE index_id = $1 AND date > $3 AND date <= $4
        ), days AS MATERIALIZED (
            SELECT date, divisor, level_exact / (1 + own_return) AS at_open FROM index_levels
            JOIN (SELECT date, sum(part) AS own_return FROM held GROUP BY date) USING (date)
            WHERE index_id = $1 AND variant = $2
        ), moves AS (
            SELECT held.*, part * at_open AS points, 0 AS dividend_points
            FROM held JOIN days USING (date)
            UNION ALL BY NAME
            SELECT date, code, if(code = '', reason, NULL) AS reason,
                ({REINVESTED[variant]} - if(code = '', amount, 0)) / divisor AS points,
                {REINVESTED[variant]} / divisor AS dividend_points
            FROM adjustments JOIN days USING (date)
            WHERE index_id = $1 AND date > $3 AND date <= $4
                AND (code = '' OR {REINVESTED[variant]} <> 0)
        )
    """


def _levels(connection: Connection, period: Period) -> list[float]:
    query = "SELECT level_exact FROM index_levels WHERE (index_id, variant, date) = (?, ?, ?)"
    return [connection.execute(query, [*period[:2], day]).fetchall()[0][0] for day in period[2:]]


def attribute(connection: Connection, period: Period) -> Attribution:
    """Split the level's move over a period. A stock's returns are of its days in the index."""
    sql = f"""
        {_moves(period.variant)}
        SELECT code, name, sector33, reason, count(weight) AS days,
            coalesce(sum(weight) FILTER (date = $4), 0) AS weight,
            coalesce(sum(opening_weight), 0) / (SELECT count(*) FROM days) AS average_weight,
            product(1 + price_return) - 1 AS price_return,
            product(1 + total_return) - 1 AS total_return,
            sum(points) AS points, sum(points) * 1e4 / $5 AS bp,
            sum(dividend_points) * 1e4 / $5 AS dividend_bp,
            coalesce(bool_or(is_estimated), false) AS is_estimated
        FROM moves LEFT JOIN {profiles("$4")} USING (code)
        GROUP BY code, name, sector33, reason ORDER BY sum(points) DESC, code
    """
    before, after = _levels(connection, period)
    rows = records(connection, sql, *period, before)
    other = [
        {key: row[key] for key in ("reason", "points", "bp")} for row in rows if not row["code"]
    ]
    rest = after - before - sum(row["points"] for row in rows)
    if abs(rest) * 1e4 / before > NOISE:
        other.append({"reason": NO_WEIGHTS, "points": rest, "bp": rest * 1e4 / before})
    stocks = [{k: v for k, v in row.items() if k != "reason"} for row in rows if row["code"]]
    return Attribution(with_names(connection, stocks), other)


def by_day(connection: Connection, period: Period, code: str) -> list[Record]:
    """One stock's days in a period. Their points add up to its row of `attribute`."""
    sql = f"""
        {_moves(period.variant)}
        SELECT date, max(opening_weight) AS opening_weight, max(price_return) AS price_return,
            max(total_return) AS total_return, sum(points) AS points, sum(points) * 1e4 / $5 AS bp
        FROM moves WHERE code = $6 GROUP BY date ORDER BY date
    """
    return records(connection, sql, *period, _levels(connection, period)[0], code)


def by_sector(stocks: list[Record], *figures: str) -> list[Record]:
    """The sums of the stocks' `figures` in each sector, most points first."""
    sectors: dict[str | None, Record] = {}
    for stock in stocks:
        code = stock["sector33"]
        named = {"sector33": code, "name": SECTORS[code].name if code else "Unknown"}
        sector = sectors.setdefault(code, named | dict.fromkeys(figures, 0))
        for figure in figures:
            sector[figure] += stock[figure]
    return sorted(sectors.values(), key=lambda sector: -sector["points"])


def with_names(connection: Connection, rows: list[Record]) -> list[Record]:
    """The rows, where a stock that has no Japanese name has that of the baskets."""
    if all(row["name"] or not row["code"] for row in rows):
        return rows
    english = english_names(connection)
    return [row | {"name": row["name"] or english.get(row["code"])} for row in rows]
