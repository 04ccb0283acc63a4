"""Checks on the stored daily tables, in SQL, apart from the code that filled them."""

import pandas as pd

from topix_pipeline.calculation import price_checks
from topix_pipeline.errors import ContractError
from topix_pipeline.pipeline.step import Run
from topix_pipeline.rules import calendar

TOLERANCE = 1e-9


def weights_sum_to_one(run: Run) -> None:
    """Weights add up to 1: every index's on the last day, and TOPIX's at each month end."""
    days = pd.DataFrame({"date": run.days.intersection(calendar.month_end(run.days))})
    sums = run.memo["last_weights"].groupby(["date", "index_id"])["weight"].sum()
    if len(days):
        monthly = run.store.query(
            "SELECT date, index_id, sum(weight) AS weight FROM constituent_weights "
            "WHERE index_id = 'topix' AND date IN (SELECT date::DATE FROM days) GROUP BY ALL",
            days=days,
        )
        sums = pd.concat([sums, monthly.set_index(["date", "index_id"])["weight"]])
    if len(wrong := sums[(sums - 1).abs() > TOLERANCE]):
        (day, index_id), total = next(iter(wrong.items()))
        message = f"The weights of {index_id} add up to {total:.10f} on {day:%F}."
        raise ContractError("constituent_weights", message, "weights_sum_to_one")


def adjustments_add_up(run: Run) -> None:
    """The ledger's rows explain every change of every base market value."""
    priced = run.days.difference(run.gaps(run.days))
    previous = priced[:-1].insert(0, calendar.day(calendar.before(run.days[0])))
    days = pd.DataFrame({"date": priced, "previous": previous})
    wrong = run.store.execute(
        """
        WITH totals AS (
            SELECT date, index_id, sum(amount) AS amount, sum(dividend) AS gross,
                sum(net_dividend) AS net
            FROM adjustments WHERE date BETWEEN $1 AND $2 GROUP BY ALL
        ), levels AS (FROM index_levels WHERE date BETWEEN $3 AND $2)
        SELECT new.date, new.index_id, new.variant
        FROM days
        JOIN levels new ON new.date = days.date::DATE
        JOIN levels old ON old.date = days.previous::DATE
            AND old.index_id = new.index_id AND old.variant = new.variant
        LEFT JOIN totals ON totals.date = new.date AND totals.index_id = new.index_id
        WHERE abs(
            new.base_market_value / old.base_market_value - 1 - coalesce(amount - CASE new.variant
                WHEN 'total_return' THEN gross WHEN 'net_total_return' THEN net ELSE 0 END, 0
            ) / old.market_value
        ) > $4
        ORDER BY ALL LIMIT 1
        """,
        [run.days[0], run.days[-1], days["previous"].iloc[0], TOLERANCE],
        days=days,
    )
    if wrong:
        day, index_id, variant = wrong[0]
        message = f"The adjustments of {day} do not explain the {variant} base of {index_id}."
        raise ContractError("index_levels", message, "adjustments_add_up")


def warn_of_stale_prices(run: Run, codes: pd.Series) -> None:
    since = calendar.day(calendar.before(run.days[-1], price_checks.STALE_DAYS))
    if not run.start or since < run.start.day or run.days[-1] > run.last_priced_day:
        return
    traded = run.store.query(
        "SELECT DISTINCT code FROM index_prices WHERE date > ? AND source IN ('quote', 'trade')",
        [since],
    )
    price_checks.warn_of_stale_prices(codes[~codes.isin(traded["code"])], run.days[-1])
