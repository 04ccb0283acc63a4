"""The tables that read the index out of the baskets. Each redoes only the days that changed."""

from collections.abc import Iterator

import pandas as pd
from pandas import DataFrame

from topix_pipeline.assets.table import table
from topix_pipeline.assets.workspace import Rows, Workspace
from topix_pipeline.baskets import tracking
from topix_pipeline.contracts import baskets
from topix_pipeline.rules import calendar
from topix_pipeline.timeline import stack

# Baskets are read so many days at a time, which bounds memory.
DAYS_AT_ONCE = 250


def _tracked(work: Workspace) -> tuple[DataFrame, DataFrame]:
    store, since = work.store, work.progress.loaded_from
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
        new_days, new_changes = tracking.track(rows, earlier, weights, not work.settings.fictional)
        days, changes = stack(days, new_days), stack(changes, new_changes)
    return days[days["date"] >= since], changes[changes["shown_on"] >= since]


@table(
    baskets.BasketDays,
    baskets.BasketChanges,
    group="baskets",
    queries=["baskets", "prices", "published_weights"],
    warns=["no_warnings", "funds_agree"],
)
def basket_days(work: Workspace) -> tuple[Rows, Rows]:
    (days, changes), since = _tracked(work), [work.progress.loaded_from]
    return Rows(days, "date >= ?", since), Rows(changes, "shown_on >= ?", since)


@table(
    baskets.BasketPrices,
    group="baskets",
    queries=["baskets", "prices", "basket_days", "basket_changes", "corporate_actions"],
)
def basket_prices(work: Workspace) -> Iterator[Rows]:
    since = work.progress.loaded_from - pd.Timedelta(days=15)
    yield Rows(_closes(work, since), "date >= ?", [since])
    work.progress.loaded_from = calendar.LAST_DAY


@table(baskets.Closes, group="stocks", queries=["prices", "basket_prices"])
def closes() -> DataFrame:
    return DataFrame()  # a view stores nothing


def _closes(work: Workspace, since: pd.Timestamp) -> DataFrame:
    """A close that a fund has adjusted for that morning's split is put back as it was."""
    days = work.store.read("basket_days", "role = 'lead' AND date > ?", [since])[["date", "fund"]]
    days = days.assign(priced_on=calendar.before(days["date"]))
    if days.empty:
        return DataFrame()
    return work.store.query(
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
