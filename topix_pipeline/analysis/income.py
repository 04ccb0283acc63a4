"""How much of TOPIX's dividends total return has."""

from typing import NamedTuple

import pandas as pd

from topix_pipeline.messages import Message, message
from topix_pipeline.rules import calendar
from topix_pipeline.storage.database import Connection

# Companies that pay nothing are well under this share of the index.
MOST_UNPAID = 0.1


class Coverage(NamedTuple):
    """The last day's constituents with no dividend in the year before it, or to come."""

    stocks: int
    weight: float
    has_any: bool
    has_derived: bool
    # The latest baskets have a cash line, which shows the whole index's dividends.
    has_cash: bool
    # `dividends` or `summaries` cover most of the index.
    are_mostly_given: bool


def coverage(connection: Connection) -> Coverage:
    """How much of TOPIX has dividends on its last day, and where they come from."""
    query = """
        WITH paying AS (
            SELECT code, bool_or(source = 'summaries') AS is_derived,
                bool_or(source IN ('summaries', 'dividends')) AS is_given
            FROM dividend_payments
            WHERE ex_date > $1 - 380 GROUP BY code
        )
        SELECT count(*) FILTER (p.code IS NULL), coalesce(sum(weight) FILTER (p.code IS NULL), 0),
            count(p.code) > 0, coalesce(bool_or(is_derived), false),
            EXISTS (FROM basket_days WHERE has_cash AND date >= $1),
            coalesce(sum(weight) FILTER (is_given), 0) >= 0.5
        FROM constituent_weights w LEFT JOIN paying p ON p.code = w.code
        WHERE index_id = 'topix' AND date = $1
    """
    [(day,)] = connection.execute("SELECT max(date) FROM market_values").fetchall()
    return Coverage(*connection.execute(query, [day]).fetchall()[0])


def shortfall(
    connection: Connection, found: Coverage, derived_after: pd.Timestamp
) -> Message | None:
    """Why total return is too low, and the remedy."""
    if not found.has_any and not found.has_cash:
        return message("no_dividends")
    # A given list is taken to be whole: over a short span it rightly lacks many stocks.
    if found.has_derived and not found.has_cash and found.weight > MOST_UNPAID:
        return message("some_dividends_lacking", stocks=found.stocks, weight=found.weight)
    [(first,)] = connection.execute(
        "SELECT min(date) FROM dividend_payments WHERE source = 'summaries' AND ex_date <= ? "
        "AND ex_date > (SELECT min(date) FROM market_values)",
        [derived_after],
    ).fetchall()
    if first and derived_after < calendar.LAST_DAY:
        return message("published_without_summaries", through=derived_after, day=first)
    return None
