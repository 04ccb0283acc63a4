"""The steps that read the index out of the baskets. Each redoes only the days that changed."""

from functools import partial
from typing import Any

import pandas as pd
from pandas import DataFrame

from topix_pipeline.baskets import tracking
from topix_pipeline.contracts import baskets
from topix_pipeline.pipeline.step import Run, Step, step
from topix_pipeline.rules import calendar
from topix_pipeline.timeline import stack

STEPS: list[Step] = []
basket_step = partial(
    step, STEPS, group="baskets", queries=("baskets", "prices", "published_weights")
)
# Baskets are read so many days at a time, which bounds memory.
DAYS_AT_ONCE = 250


def changed_days(column: str, run: Run) -> tuple[str, list[Any]]:
    return f"{column} >= ?", [run.loaded_from]


def _tracked(run: Run) -> tuple[DataFrame, DataFrame]:
    store, since = run.store, run.loaded_from
    dates = store.query("SELECT DISTINCT date FROM baskets WHERE date >= ? ORDER BY 1", [since])
    if dates.empty:
        return DataFrame(), DataFrame()
    days, changes = (
        store.read("basket_days", "date < ?", [since]),
        store.query(
            "FROM basket_changes WHERE shown_on < ? "
            "QUALIFY shown_on = max(shown_on) OVER (PARTITION BY code)",
            [since],
        ),
    )
    for first in range(0, len(dates), DAYS_AT_ONCE):
        some_days = dates[first : first + DAYS_AT_ONCE]
        last = days[days["role"] == "lead"].tail(1)
        wanted = stack(last[["date", "fund"]], some_days.assign(fund=None)).astype({"fund": "str"})
        rows = store.query(
            """
            SELECT b.*, p.close AS own_close
            FROM (FROM baskets WHERE date BETWEEN $1 AND $2) b
            JOIN wanted w ON b.date = w.date::DATE AND b.fund = coalesce(w.fund, b.fund)
            LEFT JOIN (FROM prices WHERE date BETWEEN $1 - 15 AND $2) p
                ON p.date = w.priced_on::DATE AND p.code = b.code
            """,
            [wanted["date"].min(), wanted["date"].max()],
            wanted=wanted.assign(priced_on=calendar.before(wanted["date"])),
        )
        weights = store.read(
            "published_weights",
            "date BETWEEN $1 - 110 AND $2",
            list(some_days["date"].agg(["min", "max"])),
        )
        earlier = tracking.Earlier(last, changes.drop_duplicates("code", keep="last"))
        new_days, new_changes = tracking.track(rows, earlier, weights, not run.settings.fictional)
        days, changes = stack(days, new_days), stack(changes, new_changes)
    return days[days["date"] >= since], changes[changes["shown_on"] >= since]


@basket_step(baskets.BasketDays, scope=partial(changed_days, "date"), warns=("funds_agree",))
def basket_days(run: Run) -> DataFrame:
    return run.once("tracked", partial(_tracked, run))[0]


@basket_step(baskets.BasketChanges, scope=partial(changed_days, "shown_on"))
def basket_changes(run: Run) -> DataFrame:
    return run.once("tracked", partial(_tracked, run))[1]


def priced_since(run: Run) -> tuple[str, list[Any]]:
    return "date >= ?", [pd.Timestamp(run.loaded_from) - pd.Timedelta(days=15)]


def closes_from_baskets(run: Run) -> DataFrame:
    """A close that a fund has adjusted for that morning's split is put back as it was."""
    [since] = priced_since(run)[1]
    days = run.store.read("basket_days", "role = 'lead' AND date > ?", [since])[["date", "fund"]]
    days = days.assign(priced_on=calendar.before(days["date"]))
    if days.empty:
        return DataFrame()
    return run.store.query(
        """
        WITH adjusted AS (
            SELECT code, shown_on AS date, split FROM basket_changes c WHERE EXISTS (
                FROM corporate_actions a
                WHERE a.code = c.code AND type = 'split' AND adjusted_on = shown_on
            )
        )
        SELECT priced_on::DATE AS date, b.code, price * coalesce(split, 1) AS close
        FROM (FROM baskets WHERE date > $1) b
        JOIN days d ON d.date::DATE = b.date AND d.fund = b.fund AND priced_on >= $1
        LEFT JOIN adjusted a ON a.date = b.date AND a.code = b.code
        ANTI JOIN (FROM prices WHERE date >= $1) p ON p.date = priced_on::DATE AND p.code = b.code
        ORDER BY ALL
        """,
        [since],
        days=days,
    )
