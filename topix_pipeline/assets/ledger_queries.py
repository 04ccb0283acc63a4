"""What new days go on from: the stored shares, levels and dividends before them."""

from collections.abc import Callable

import pandas as pd

from topix_pipeline.rules import calendar
from topix_pipeline.rules.order import Order
from topix_pipeline.storage.stored import Stored
from topix_pipeline.timeline import stack

SHARE_COLUMNS = "date, index_id, code, step, reason, is_member, index_shares, share_change, lacks"
TRADED = "('quote', 'trade', 'estimated')"


def last_shares(
    index_shares: Stored, before: pd.Timestamp, index_ids: list[str], columns: str = "*"
) -> pd.DataFrame:
    """Each stock's last row in each index."""
    query = f"""
        SELECT {columns} FROM index_shares WHERE rowid IN (
            SELECT arg_max(rowid, (date - DATE '1970-01-01') * 1000 + sequence)
            FROM index_shares WHERE date < ? AND list_contains(?, index_id)
            GROUP BY index_id, code
        ) ORDER BY index_id, code
    """
    return index_shares.query(query, [before, index_ids])


def shares_in_force(
    index_shares: Stored,
    days: pd.DatetimeIndex,
    index_ids: list[str],
    payments: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """The index shares on `days` in the order they applied, and on the ex-dates of `payments`."""
    rows = f"SELECT {SHARE_COLUMNS} FROM index_shares WHERE list_contains($1, index_id) AND"
    found = [index_shares.query(f"{rows} date BETWEEN $2 AND $3", [index_ids, days[0], days[-1]])]
    if payments is None or len(payments):
        found.insert(0, last_shares(index_shares, days[0], index_ids, SHARE_COLUMNS))
    # A minor adjustment is on the shares of its ex-date, which can be months back.
    if payments is not None and len(
        paying := payments.loc[payments["ex_date"] < days[0], ["code"]]
    ):
        earlier = f"{rows} date < $2 AND code IN (FROM paying) ORDER BY date, sequence"
        found.insert(0, index_shares.query(earlier, [index_ids, days[0]], paying=paying))
    return stack(*found)


def previous_closes(
    index_prices: Stored, last_prices: Callable[[pd.DataFrame], pd.DataFrame], wanted: pd.DataFrame
) -> pd.Series:
    """For each code and date, the price used the day before, or the last if it had none."""
    days_before = wanted[["code"]].assign(date=calendar.before(wanted["date"]))
    found = index_prices.query(
        "SELECT code, date, price FROM (SELECT DISTINCT code, date::DATE AS date FROM days_before) "
        "LEFT JOIN (FROM index_prices WHERE date BETWEEN ? AND ?) USING (code, date)",
        [days_before["date"].min(), days_before["date"].max()],
        days_before=days_before,
    )
    if (is_lacking := found["price"].isna()).any():
        found = stack(found[~is_lacking], last_prices(found[is_lacking]))
    return days_before.merge(found, how="left")["price"].set_axis(wanted.index)


def unpriced(
    index_prices: Stored,
    index_shares: Stored,
    actions: Stored,
    basket_changes: Stored,
    days: pd.DatetimeIndex,
    index_ids: list[str],
) -> pd.DataFrame:
    """For each day and index, the count, value and codes of the stocks with no price of that day.

    A stock that is delisted and waits for its removal is not counted. Nor is one that leaves at the
    next open, as no basket has its last close.
    """
    query = f"""
        WITH untraded AS (
            SELECT p.* FROM (
                FROM index_prices WHERE date BETWEEN $1 AND $2 AND source NOT IN {TRADED}
            ) p
            ASOF LEFT JOIN (FROM corporate_actions WHERE type IN ('listing', 'delisting')) a
                ON a.code = p.code AND a.date <= p.date
            WHERE type IS DISTINCT FROM 'delisting'
                AND (p.code, p.date) NOT IN (SELECT (code, date::DATE) FROM leaving)
        ), periods AS (
            SELECT index_id, code, is_member, index_shares, date, lead(date, 1, DATE '9999-12-31')
                OVER (PARTITION BY index_id, code ORDER BY date, sequence) AS until
            FROM index_shares
            WHERE list_contains($3, index_id) AND code IN (SELECT code FROM untraded)
        )
        SELECT u.date, index_id, count(*) AS unpriced, sum(index_shares * price) AS unpriced_value,
            string_agg(u.code, ' ') FILTER (index_id = 'topix') AS codes
        FROM untraded u JOIN periods h ON h.code = u.code AND u.date >= h.date AND u.date < h.until
        WHERE is_member GROUP BY ALL
    """
    days = days.difference(calendar.DAYS_WITHOUT_TRADING)
    values = [min(days, default=None), max(days, default=None), index_ids]
    leaving = basket_changes.rows("index_shares = 0")
    leaving = leaving[["code"]].assign(date=calendar.before(leaving["date"]))
    found = index_prices.query(
        query, values, index_shares=index_shares, actions=actions, leaving=leaving
    )
    return found[found["date"].isin(days)]


def had_level(market_values: Stored, before: pd.Timestamp) -> pd.Series:
    """Whether each index had a level on the last day before that one."""
    query = """
        SELECT index_id, no_level_reason IS NULL AS has_level FROM market_values
        WHERE date = (SELECT max(date) FROM market_values WHERE date < ?)
    """
    return market_values.query(query, [before]).set_index("index_id")["has_level"]


def since_last_level(
    market_values: Stored, adjustments: Stored, levels: pd.DataFrame, new: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The market values and adjustments of the days that an index has had no level on.

    They link its last day in `levels` to its first in the `new` market values.
    """
    last, first = levels.groupby("index_id")["date"].max(), new.groupby("index_id")["date"].min()
    spans = pd.DataFrame({"last": last, "first": first}).dropna().reset_index()
    if spans.empty:
        return new.iloc[:0], pd.DataFrame()
    values = market_values.query(
        "SELECT m.* FROM market_values m JOIN spans s USING (index_id) "
        "WHERE no_level_reason IS NOT NULL AND m.date > s.last AND m.date < s.first",
        spans=spans,
    )
    if values.empty:
        return values, pd.DataFrame()
    query = "FROM adjustments SEMI JOIN days USING (date, index_id)"
    return values, adjustments.query(query, days=values[["date", "index_id"]])


def last_levels(index_levels: Stored, before: pd.Timestamp) -> pd.DataFrame:
    """The rows of each index's last day with a level before that day."""
    query = """
        FROM index_levels SEMI JOIN (
            SELECT index_id, max(date) AS date FROM index_levels WHERE date < ? GROUP BY ALL
        ) USING (index_id, date)
    """
    return index_levels.query(query, [before])


def dividends_due(
    payments: Stored,
    taken: Stored,
    days: pd.DatetimeIndex,
    opened_on: pd.Timestamp,
    derived_after: pd.Timestamp,
) -> pd.DataFrame:
    """The dividends due on these days and, on the first, any that published days missed.

    Days published before any dividend was derived are not made good: years of them would be a jump.
    """
    query = """
        WITH due AS (
            SELECT * EXCLUDE (is_derived, source), date AS due_on FROM dividend_payments
            WHERE ex_date > $3 AND (is_derived IS NOT TRUE OR ex_date > $4)
        ), missed AS (
            SELECT code, ex_date, due_on, per_share FROM due WHERE date < $1
            UNION ALL
            SELECT code, ex_date, due_on, -per_share FROM dividends_taken WHERE date < $1
        )
        FROM due WHERE date BETWEEN $1 AND $2
        UNION ALL BY NAME
        SELECT $1 AS date, code, ex_date, due_on, 'dividend_minor_adjustment' AS reason,
            round(sum(per_share), 10) AS per_share
        FROM missed GROUP BY ALL HAVING abs(sum(per_share)) > 1e-9
        ORDER BY date, code, ex_date, due_on
    """
    return payments.query(query, [days[0], days[-1], opened_on, derived_after], taken=taken)


def values_since_missed(market_values: Stored, payments: pd.DataFrame) -> pd.DataFrame:
    """The market values from a month before the earliest payment that comes late."""
    missed = payments.loc[payments["due_on"] < payments["date"], "due_on"]
    since = missed.min() - pd.Timedelta(days=31) if len(missed) else calendar.LAST_DAY
    return market_values.rows("date >= ?", [since])


def scale_changes(
    index_shares: Stored, market_values: Stored, since: pd.Timestamp, index_ids: list[str]
) -> pd.DataFrame:
    """The days on which an observation moved all of TOPIX's index shares, and by how much."""
    query = """
        WITH stocks AS (
            SELECT date, arg_max(index_shares, sequence) AS now, now - sum(share_change) AS was
            FROM index_shares
            WHERE index_id = 'topix' AND date >= ? AND list_contains(?, step)
            GROUP BY date, code
        ), changes AS (
            SELECT date, median(now / was) FILTER (now > 0) AS change, count(*) AS moved
            FROM stocks WHERE was > 0 AND now <> was GROUP BY date
        )
        SELECT m.date, change FROM changes m
        ASOF JOIN (FROM market_values WHERE index_id = 'topix') v ON v.date < m.date
        WHERE moved > 0.9 * constituents ORDER BY m.date
    """
    observed = Order.LATE_INPUT, Order.PREVIOUS_WEIGHTS_FILE, Order.BASKET, Order.WEIGHTS_FILE
    steps = [int(step) for step in observed]
    ids = pd.DataFrame({"index_id": pd.Series(index_ids, dtype="str")})
    return index_shares.query(query, [since, steps], market_values=market_values).merge(
        ids, how="cross"
    )


def estimated_days(index_prices: Stored, days: pd.DatetimeIndex) -> pd.Series:
    """Those of the days on which some prices are estimates."""
    query = "SELECT DISTINCT date FROM index_prices WHERE date BETWEEN ? AND ? AND source = ?"
    return index_prices.query(query, [days[0], days[-1], "estimated"])["date"]


def days_with_spread_dividends(
    market_values: Stored, payments: Stored, days: pd.DatetimeIndex
) -> pd.Series:
    """The days whose closes hold dividends that were spread by value, and those that take them."""
    query = """
        SELECT DISTINCT date FROM market_values WHERE date BETWEEN $1 AND $2 AND is_estimated
        UNION
        SELECT (SELECT min(date) FROM market_values WHERE date >= ex_date)
        FROM (SELECT DISTINCT ex_date FROM dividend_payments WHERE source = 'cash')
        WHERE ex_date > (SELECT min(date) FROM market_values)
    """
    return market_values.query(query, [days[0], days[-1]], payments=payments)["date"]


def price_moves(weights: Stored, index_prices: Stored, days: pd.DataFrame) -> pd.DataFrame:
    """TOPIX's stocks on each `date`, with `weight`, `move`, and whether the price `is_missing`."""
    return weights.query(
        """
        SELECT w.date, w.code, weight, w.price / was.price - 1 AS move,
            p.source = 'last_price' AS is_missing
        FROM constituent_weights w JOIN days ON w.date = days.date::DATE
        JOIN index_prices p ON (p.date, p.code) = (w.date, w.code)
        LEFT JOIN index_prices was ON (was.date, was.code) = (days.previous::DATE, w.code)
        WHERE index_id = 'topix' AND weight > 0 AND w.date BETWEEN ? AND ? ORDER BY ALL
        """,
        [days["date"].min(), days["date"].max()],
        days=days[["date"]].assign(previous=calendar.before(days["date"])),
        index_prices=index_prices,
    )
