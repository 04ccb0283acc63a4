"""Checks on the daily tables. They judge the unpublished days, or else the last published one."""

import pandas as pd

from topix_pipeline.analysis import income
from topix_pipeline.assets import daily
from topix_pipeline.assets.table import Finding, audit
from topix_pipeline.assets.workspace import Workspace
from topix_pipeline.errors import some
from topix_pipeline.history import changes
from topix_pipeline.rules import calendar

TOLERANCE = 1e-9
SEVERAL_STOCKS = 5
STALE_DAYS = 10
TRADED = "('quote', 'trade', 'estimated')"


def _days(work: Workspace) -> pd.DataFrame:
    """Each day to judge, with the `previous` one that has a market value."""
    query = """
        SELECT date, lag(date) OVER (ORDER BY date) AS previous, market_value, constituents
        FROM market_values WHERE index_id = 'topix'
        QUALIFY date > ? OR date = max(date) OVER () ORDER BY date
    """
    return work.store.query(query, [work.progress.calculated_through])


@audit(daily.market_values, blocking=True)
def prices_are_complete(work: Workspace) -> Finding:
    """No day lacks prices for much of the index."""
    days, limits = _days(work), work.settings.checks
    # Days past the last price are a projection, in which nothing has traded yet.
    days = days[
        (days["date"] <= work.last_priced_day) & ~days["date"].isin(calendar.DAYS_WITHOUT_TRADING)
    ]
    if days.empty:
        return Finding(None)
    found = work.store.query(
        f"""
        WITH untraded AS (
            SELECT p.* FROM (FROM index_prices WHERE date >= ? AND source NOT IN {TRADED}) p
            ASOF LEFT JOIN (FROM corporate_actions WHERE type IN ('listing', 'delisting')) a
                ON a.code = p.code AND a.date <= p.date
            WHERE type IS DISTINCT FROM 'delisting'
        ), held AS (
            FROM index_shares WHERE index_id = 'topix' AND code IN (SELECT code FROM untraded)
            QUALIFY sequence = max(sequence) OVER (PARTITION BY code, date)
        )
        SELECT u.date, count(*) AS stocks, sum(index_shares * price) AS value,
            string_agg(u.code, ' ' ORDER BY u.code) AS codes
        FROM untraded u ASOF JOIN held h ON h.code = u.code AND h.date <= u.date
        WHERE is_member GROUP BY ALL
        """,
        [days["date"].min()],
    )
    days = days.merge(found, how="left").fillna({"stocks": 0, "value": 0.0})
    count, weight = days["stocks"] / days["constituents"], days["value"] / days["market_value"]
    figures = {
        "most_unpriced_stocks": int(days["stocks"].max()),
        "most_unpriced_weight": float(weight.max()),
    }
    is_bad = (count > limits.max_unpriced_count) | (
        (weight > limits.max_unpriced_weight) & (days["stocks"] >= SEVERAL_STOCKS)
    )
    for day in days.assign(weight=weight)[is_bad].itertuples():
        fault = (
            f"prices: on {day.date:%F}, {day.stocks:,} of TOPIX's {day.constituents:,} stocks "
            f"({day.weight:.0%} by weight) have no price: {some(day.codes.split(), 5)}. Add that "
            "day's prices, or stop before it with --through "
            f"{calendar.day(calendar.before(day.date)):%F}. If they "
            "truly did not trade, raise max_unpriced_count or max_unpriced_weight under [checks]."
        )
        return Finding(fault, figures)
    return Finding(None, figures)


@audit(daily.constituent_weights, blocking=True)
def weights_sum_to_one(work: Workspace) -> Finding:
    """Weights add up to 1: every index's on the last day, and TOPIX's at each month end."""
    if (days := _days(work)[["date"]]).empty:
        return Finding(None)
    sums = "SELECT date, index_id, sum(weight) FROM constituent_weights WHERE {} GROUP BY ALL"
    found = work.store.execute(sums.format("date = ?"), [days["date"].max()])
    if len(ends := days[:-1][days["date"][:-1] == calendar.month_end(days["date"][:-1])]):
        found += work.store.execute(
            sums.format("index_id = 'topix' AND date IN (SELECT date::DATE FROM ends)"), ends=ends
        )
    day, index_id, total = max(found, key=lambda row: abs(row[2] - 1))
    fault = f"The weights of {index_id} add up to {total:.10f} on {day}."
    return Finding(
        fault if abs(total - 1) > TOLERANCE else None,
        {"sums": len(found), "largest_error": abs(total - 1)},
    )


@audit(daily.constituent_weights, blocking=False)
def no_stale_prices(work: Workspace) -> Finding:
    """Every constituent has traded in the last ten business days."""
    day = work.store.day(
        "SELECT max(date) FROM market_values WHERE date <= ?", [work.last_priced_day]
    )
    if (
        not (day and work.start)
        or (since := calendar.day(calendar.before(day, STALE_DAYS))) < work.start.day
    ):
        return Finding(None)
    stale = work.store.query(
        f"""
        SELECT code FROM index_shares WHERE index_id = 'topix' AND date <= $1 GROUP BY code
        HAVING arg_max(is_member, rowid)
        EXCEPT SELECT code FROM index_prices WHERE date > $2 AND source IN {TRADED}
        """,
        [day, since],
    )
    fault = (
        f"No trade in the {STALE_DAYS} business days to {day:%F}, so the last price is used: "
        f"{some(sorted(stale['code']))}. If one was delisted, add its `delisting` event."
    )
    return Finding(fault if len(stale) else None, {"stocks": len(stale)})


@audit(daily.index_levels, blocking=True)
def adjustments_add_up(work: Workspace) -> Finding:
    """The ledger's rows explain every change of every base market value."""
    if (days := _days(work).dropna(subset="previous")).empty:
        return Finding(None)
    [(count, error, place)] = work.store.execute(
        """
        WITH totals AS (
            SELECT date, index_id, sum(amount) AS amount, sum(dividend) AS gross,
                sum(net_dividend) AS net
            FROM adjustments WHERE date >= $1 GROUP BY ALL
        ), levels AS (FROM index_levels WHERE date >= $1), errors AS (
            SELECT new.date, new.index_id, new.variant, abs(
                new.base_market_value / old.base_market_value - 1 - coalesce(amount - CASE
                new.variant
                    WHEN 'total_return' THEN gross WHEN 'net_total_return' THEN net ELSE 0 END, 0
                ) / old.market_value
            ) AS error
            FROM days
            JOIN levels new ON new.date = days.date::DATE
            JOIN levels old ON old.date = days.previous::DATE
                AND old.index_id = new.index_id AND old.variant = new.variant
            LEFT JOIN totals ON totals.date = new.date AND totals.index_id = new.index_id
        )
        SELECT count(*), coalesce(max(error), 0),
            arg_max(format('{} do not explain the {} base of {}', date, variant, index_id), error)
        FROM errors
        """,
        [days["previous"].min()],
        days=days,
    )
    fault = f"The adjustments of {place}." if error > TOLERANCE else None
    return Finding(fault, {"levels": count, "largest_error": error})


@audit(daily.index_levels, blocking=False)
def total_return_has_dividends(work: Workspace) -> Finding:
    """Total return has dividends, given or derived, for nearly all of TOPIX."""
    found = income.coverage(work.store.connection)
    return Finding(
        income.shortfall(work.store.connection, found, work.progress.derived_after),
        {"stocks_with_none": found.stocks, "weight_with_none": found.weight},
    )


@audit(daily.index_levels, blocking=False)
def history_is_unchanged(work: Workspace) -> Finding:
    """No input for a published day has changed since."""
    messages = changes.describe_changes(work.store, work.progress, work.start)
    return Finding("\n".join(messages) or None, {"inputs": len(messages)})
