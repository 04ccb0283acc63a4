"""`--restate-from`: recompute published rows, and keep the ones that changed."""

from dataclasses import replace

import pandas as pd

from topix_pipeline.contracts.catalogue import DAILY, HISTORY, TABLES
from topix_pipeline.contracts.table import dates_of
from topix_pipeline.errors import InputError
from topix_pipeline.history.watermarks import NEVER, Watermarks
from topix_pipeline.rules import calendar
from topix_pipeline.storage.database import quote
from topix_pipeline.storage.store import Store

DATED_BY = {name: str(dates_of(TABLES[name]).by) for name in HISTORY}
# Rows of an older format lack these columns, and filling them in is no change.
NEWER_COLUMNS = ("own_level", "is_estimated")
# Which run calculated each old day: the last whose span includes it. A run's span starts the day
# after the run before it ended, or earlier if it restated. The first run's starts at the beginning.
ORIGIN = """
    SELECT $run_id AS run_id, $hashes AS input_hashes, day AS date,
        arg_max(run_id, finished_at) AS old_run_id,
        arg_max(input_hashes, finished_at) AS old_input_hashes
    FROM (SELECT DISTINCT {column} AS day FROM {old}) LEFT JOIN (
        SELECT *, least(restated_from, lag(calculated_through + 1, 1, DATE '1993-01-01') OVER turn)
            AS since
        FROM meta.runs WINDOW turn AS (ORDER BY finished_at)
    ) ON day BETWEEN since AND coalesce(calculated_through, DATE '9999-12-31')
    GROUP BY day
"""


def drop_unpublished(store: Store, watermarks: Watermarks) -> bool:
    """Whether a run had left unfinished days or indices, which this deletes."""
    dropped = 0
    with store.transaction():
        for name in DAILY:
            where, values = watermarks.unpublished(name)
            dropped += store.execute(f"DELETE FROM {name} WHERE {where}", values)[0][0]
    return dropped > 0


def check_days(watermarks: Watermarks, first: pd.Timestamp, last: pd.Timestamp | None) -> None:
    """Refuse a restatement that has nothing to do, or that would lose published days."""
    published = watermarks.calculated_through
    published = published if published > NEVER else watermarks.reviewed_through
    if first > max(calendar.today(), published):
        raise InputError(
            f"{first:%F} is in the future, so nothing from that day can be restated. Give the "
            "first published day that is to be recomputed."
        )
    if last and last < published:
        raise InputError(
            f"Results are published to {published:%F}, and a restatement that stops at {last:%F} "
            "would delete the rest. Leave out --through."
        )


def roll_back(store: Store, watermarks: Watermarks, day: pd.Timestamp) -> Watermarks:
    """The watermarks after deleting every published row from `day` on.

    The deleted rows wait in temporary tables named `old_…`, for `keep_old_values` to compare the
    new ones with.
    """
    drop_unpublished(store, watermarks)
    if (opened_on := store.day("SELECT min(date) FROM index_levels")) and day <= opened_on:
        day = calendar.FIRST_DAY  # the reviews before the opening are recomputed too
    with store.transaction():
        for name, column in DATED_BY.items():
            rows = f"FROM {quote(name)} WHERE {column} >= ?"
            store.execute(f"CREATE TEMP TABLE old_{name} AS {rows}", [day])
            store.execute(f"DELETE {rows}", [day])
        store.execute("DELETE FROM meta.input_changes WHERE date >= ?", [day])
    last_day = store.day("SELECT max(date) FROM index_levels") or NEVER
    reviewed = store.day("SELECT max(announced_on) FROM ffw_reviews") or NEVER
    return replace(
        watermarks,
        calculated_through=last_day,
        reviewed_through=min(reviewed, watermarks.reviewed_through),
        net_prices_through=min(watermarks.net_prices_through, last_day),
        indices_through={
            key: min(through, last_day) for key, through in watermarks.indices_through.items()
        },
    )


def keep_old_values(store: Store, run_id: str) -> int:
    """How many levels a restatement changed, after recording all the rows that it changed.

    It reads the temporary tables that `roll_back` left on the same connection.
    """
    values = {"run_id": run_id, "hashes": store.state("input_hashes")}
    with store.transaction():
        for name, column in DATED_BY.items():
            if name != "index_levels":
                origin = ORIGIN.format(column=column, old=f"old_{name}")
                query = f"""
                    INSERT INTO restated_rows BY NAME
                    SELECT origin.*, '{name}' AS table_name, to_json(was) AS old_row
                    FROM {_changed(store, f"old_{name}", name)} was
                    JOIN ({origin}) origin ON origin.date = was.{column}
                    ORDER BY origin.date, old_row
                """
                store.connection.execute(query, values)
        return keep_old_levels(store, "old_index_levels", values)


def keep_old_levels(store: Store, old: str, values: dict[str, str | None]) -> int:
    """How many of the levels in the table `old` have changed, after recording them.

    `values` are this run's `run_id`, and the `hashes` of its inputs.
    """
    query = f"""
        INSERT INTO restated_levels BY NAME
        SELECT origin.*, index_id, variant, was.level, was.level_exact, now.level AS new_level
        FROM {_changed(store, old, "index_levels")} was
        JOIN ({ORIGIN.format(column="date", old=old)}) origin USING (date)
        LEFT JOIN index_levels now USING (date, index_id, variant)
        ORDER BY date, index_id, variant
    """
    return int(store.connection.execute(query, values).fetchall()[0][0])


def _changed(store: Store, old: str, table: str) -> str:
    """SQL for the old rows that the table no longer has."""
    names = [name for name, *_ in store.execute(f"DESCRIBE {old}") if name not in NEWER_COLUMNS]
    columns = ", ".join(map(quote, names))
    return f"(SELECT {columns} FROM {old} EXCEPT ALL SELECT {columns} FROM {quote(table)})"
