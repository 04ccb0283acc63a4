"""Checks on the daily tables. They judge the unpublished days, or else the last published one."""

import pandas as pd

from topix_pipeline.analysis import income
from topix_pipeline.assets import levels, weights
from topix_pipeline.assets.ledger_queries import TRADED, unpriced
from topix_pipeline.messages import message
from topix_pipeline.rules import calendar
from topix_pipeline.rules.indices import TOPIX
from topix_pipeline.runs import changes
from topix_pipeline.runs.plan import Plan
from topix_pipeline.runs.table import Finding, audit, warnings_in
from topix_pipeline.storage.store import Store
from topix_pipeline.storage.stored import Stored
from topix_pipeline.weights.coverage import lacks_prices

TOLERANCE = 1e-9
STALE_DAYS = 10


def _days(store: Store, plan: Plan) -> pd.DataFrame:
    """Each day to judge, with the `previous` one that has a market value."""
    query = """
        SELECT date, lag(date) OVER (ORDER BY date) AS previous, market_value, constituents
        FROM market_values WHERE index_id = 'topix'
        QUALIFY date > ? OR date = max(date) OVER () ORDER BY date
    """
    return store.query(query, [plan.published.calculated_through])


@audit(weights.market_values, blocking=True)
def prices_are_complete(store: Store, plan: Plan) -> Finding:
    """No day lacks prices for much of the index."""
    # Days past the last price are a projection, in which nothing has traded yet.
    days = _days(store, plan)
    if (days := days[days["date"] <= plan.last_priced_day]).empty:
        return Finding()
    names = "index_prices", "index_shares", "corporate_actions", "basket_changes"
    prices, shares, actions, changes_shown = (Stored(store, name) for name in names)
    found = unpriced(
        prices, shares, actions, changes_shown, pd.DatetimeIndex(days["date"]), [TOPIX]
    )
    days = days.merge(found, how="left").fillna({"unpriced": 0, "unpriced_value": 0.0})
    weight = days["unpriced_value"] / days["market_value"]
    figures = {
        "most_unpriced_stocks": int(days["unpriced"].max()),
        "most_unpriced_weight": float(weight.max()),
    }
    is_bad = lacks_prices(days, plan.settings.checks)
    for day in days.assign(weight=weight)[is_bad].itertuples():
        found = message(
            "prices_are_incomplete",
            day=day.date,
            unpriced=day.unpriced,
            stocks=day.constituents,
            weight=day.weight,
            codes=sorted(day.codes.split()),
            day_before=calendar.previous_day(day.date),
        )
        return Finding([found], figures)
    return Finding([], figures)


@audit(weights.constituent_weights, blocking=True)
def weights_sum_to_one(store: Store, plan: Plan) -> Finding:
    """Weights add up to 1: every index's on the last new day, and TOPIX's at each month end."""
    if (days := _days(store, plan)[["date"]]).empty:
        return Finding()
    sums = "SELECT date, index_id, sum(weight) FROM constituent_weights WHERE {} GROUP BY ALL"
    # An index that a restatement left alone has its old market value, at the new prices.
    of_last_day = sums.format("date = ? AND (index_id = 'topix' OR date > ?)")
    found = store.execute(of_last_day, [days["date"].max(), plan.published.calculated_through])
    if len(ends := days[:-1][days["date"][:-1] == calendar.month_end(days["date"][:-1])]):
        found += store.execute(
            sums.format("index_id = 'topix' AND date IN (SELECT date::DATE FROM ends)"), ends=ends
        )
    day, index_id, total = max(found, key=lambda row: abs(row[2] - 1))
    wrong = message("weights_do_not_sum", index=index_id, total=total, day=day)
    return Finding(
        [wrong] if abs(total - 1) > TOLERANCE else [],
        {"sums": len(found), "largest_error": abs(total - 1)},
    )


@audit(weights.constituent_weights, blocking=False)
def no_stale_prices(store: Store, plan: Plan) -> Finding:
    """Every stock of an index with a level has traded in the last ten business days."""
    day = store.day("SELECT max(date) FROM market_values WHERE date <= ?", [plan.last_priced_day])
    if (
        not (day and plan.start)
        or (since := calendar.day(calendar.before(day, STALE_DAYS))) < plan.start.day
    ):
        return Finding()
    stale = store.query(
        f"""
        SELECT code FROM index_shares WHERE date <= $1 AND index_id IN (
            SELECT index_id FROM market_values WHERE date = $1 AND no_level_reason IS NULL
        ) GROUP BY index_id, code HAVING arg_max(is_member, rowid)
        EXCEPT SELECT code FROM index_prices WHERE date > $2 AND source IN {TRADED}
        """,
        [day, since],
    )
    found = message("stale_prices", days=STALE_DAYS, day=day, codes=sorted(stale["code"]))
    return Finding([found] if len(stale) else [], {"stocks": len(stale)})


@audit(levels.index_levels, blocking=True)
def adjustments_add_up(store: Store, plan: Plan) -> Finding:
    """The ledger's rows explain every change of every base market value."""
    if (days := _days(store, plan).dropna(subset="previous")).empty:
        return Finding()
    [(count, error, place)] = store.execute(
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
            arg_max({'day': date, 'variant': variant, 'index': index_id}, error)
        FROM errors
        """,
        [days["previous"].min()],
        days=days,
    )
    wrong = [message("adjustments_do_not_add_up", **place)] if error > TOLERANCE else []
    return Finding(wrong, {"levels": count, "largest_error": error})


@audit(levels.index_levels, blocking=False)
def total_return_has_dividends(store: Store, plan: Plan) -> Finding:
    """Total return has dividends, given or derived, for nearly all of TOPIX."""
    found, published = income.coverage(store.connection), plan.published
    derived_after = min(published.derived_after, published.calculated_through)
    shortfall = income.shortfall(store.connection, found, derived_after)
    return Finding(
        [shortfall] if shortfall else [],
        {"stocks_with_none": found.stocks, "weight_with_none": found.weight},
    )


@audit(levels.index_levels, blocking=False)
def history_is_unchanged(store: Store, plan: Plan) -> Finding:
    """No input for a published day has changed since."""
    found = changes.describe_changes(store, plan)
    return Finding(found, {"inputs": len(warnings_in(found))})
