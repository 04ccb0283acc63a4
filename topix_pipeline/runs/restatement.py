"""The two ways in which published rows change: a restatement, and a move to the official scale.

Both keep the old rows, in `restated_levels` and `restated_rows`.
"""

import json
from dataclasses import replace
from typing import TYPE_CHECKING

import pandas as pd

from topix_pipeline.contracts.catalogue import BY_INDEX, DAILY, HISTORY, TABLES
from topix_pipeline.contracts.table import dates_of
from topix_pipeline.errors import InputError
from topix_pipeline.levels.official_close import ROUNDING, on_official_scale
from topix_pipeline.messages import say
from topix_pipeline.rules import calendar
from topix_pipeline.rules.settings import Settings
from topix_pipeline.runs import watch
from topix_pipeline.runs.plan import RunOptions, opened_on
from topix_pipeline.runs.watermarks import NEVER, Watermarks
from topix_pipeline.storage.database import quote
from topix_pipeline.storage.store import Store

if TYPE_CHECKING:
    from topix_pipeline.runs.workspace import Workspace

LEVELS = "index_levels"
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


def first_day_to_restate(store: Store, settings: Settings, day: pd.Timestamp) -> pd.Timestamp:
    """The day from which history is recomputed, for a correction that matters from `day`.

    That is `day` itself, provided that each series on the official scale has an earlier close to
    hold it there. Otherwise its earlier days were calculated backwards from a close that is being
    restated, and the restatement starts at the opening.
    """
    if not (opening := opened_on(store)) or settings.start:
        return max(day, opening or day)
    unheld = store.execute(
        """
        SELECT index_id, min(date) FROM index_levels
        LEFT JOIN published_levels USING (date, index_id, variant)
        WHERE date < ? AND NOT is_rebased AND list_contains(?, index_id) GROUP BY index_id, variant
        HAVING bool_or(abs(level_exact - close) <= ?) IS NOT TRUE
        """,
        [day, list(settings.all_indices), ROUNDING + 1e-6],
    )
    # An index that opens on its own base date needs no close.
    is_from_close = any(first != settings.all_indices[key].base_date for key, first in unheld)
    return opening if is_from_close else max(day, opening)


def begin(store: Store, found: Watermarks, settings: Settings, options: RunOptions) -> Watermarks:
    """Delete the published rows that a restatement recomputes, and return the watermarks then.

    The rows wait in temporary tables named `old_…`, for `put_back` and `keep_old_values`.
    """
    day = options.restate_from
    assert day
    drop_unpublished(store, found)
    if not options.is_forecast:
        _check_options(found, day, options)
        day = first_day_to_restate(store, settings, day)
    first = day
    if day <= (opened_on(store) or NEVER):
        day = NEVER  # the reviews before the opening are recomputed too
    store.execute("CREATE TEMP TABLE restated_from AS SELECT ? AS day, ? AS since", [first, day])
    with store.transaction():
        store.execute("CREATE TEMP TABLE old_indices AS FROM indices")
        for name, column in DATED_BY.items():
            rows = f"FROM {quote(name)} WHERE {column} >= ?"
            store.execute(f"CREATE TEMP TABLE old_{name} AS {rows}", [day])
            store.execute(f"DELETE {rows}", [day])
        store.execute("DELETE FROM meta.input_changes WHERE date >= ?", [day])
    last_day = store.day("SELECT max(date) FROM index_levels WHERE index_id = 'topix'") or NEVER
    return replace(
        found,
        calculated_through=last_day,
        reviewed_through=min(found.reviewed_through, max(NEVER, day - pd.Timedelta(days=1))),
        earlier_release_through=min(found.earlier_release_through, last_day),
        indices_through={key: min(last, last_day) for key, last in found.indices_through.items()},
    )


def _check_options(found: Watermarks, first: pd.Timestamp, options: RunOptions) -> None:
    """Refuse a restatement that has nothing to do, or that is asked to stop short."""
    has_levels = found.calculated_through > NEVER
    published = found.calculated_through if has_levels else found.reviewed_through
    if has_levels and not options.with_index:
        raise InputError("Index levels rest on these reviews. Use `topix run --restate-from`.")
    if first > max(calendar.today(), found.published_through):
        raise InputError(
            f"{first:%F} is in the future, so nothing from that day can be restated. Give the "
            "first published day that is to be recomputed."
        )
    if options.through and options.through < published:
        raise InputError(
            f"Results are published to {published:%F}, and a restatement that stops at "
            f"{options.through:%F} would delete the rest. Leave out --through."
        )


def drop_unpublished(store: Store, watermarks: Watermarks) -> bool:
    """Delete the days and indices that a run left unfinished. True if there were any."""
    dropped = 0
    with store.transaction():
        for name in DAILY:
            where, values = watermarks.unpublished(name)
            dropped += store.execute(f"DELETE FROM {name} WHERE {where}", values)[0][0]
        following = calendar.next_day(watermarks.calculated_through)
        store.execute("DELETE FROM next_open WHERE date > ?", [following])
    return dropped > 0


def put_back(work: "Workspace") -> bool:
    """Give its old rows back to each index that a restatement left short. True if there was one.

    A restatement that has not brought back TOPIX's last day, or the last review, is an error.
    """
    store, found, now = work.store, work.found, work.watermarks
    for what, inputs, name in (
        ("Levels", "prices or baskets", "calculated_through"),
        ("Reviews", "reports", "reviewed_through"),
    ):
        if getattr(now, name) < getattr(found, name):
            raise InputError(
                f"{what} are published to {getattr(found, name):%F}, and the data folder no longer "
                f"reaches that day, so nothing is restated. Put back the {inputs} that are gone, "
                "or choose another --out to start afresh."
            )
    query = """
        SELECT index_id FROM old_index_levels old GROUP BY index_id HAVING max(date) > (
            SELECT coalesce(max(date), '-infinity') FROM index_levels WHERE index_id = old.index_id
        ) ORDER BY index_id
    """
    if not (short := [key for (key,) in store.execute(query)]):
        return False
    [(day, since)] = store.execute("FROM restated_from")
    of_short = "list_contains(?, index_id)"
    with store.transaction():
        for name in BY_INDEX:
            store.execute(f"DELETE FROM {name} WHERE {of_short} AND date >= ?", [short, since])
            store.execute(f"INSERT INTO {name} FROM old_{name} WHERE {of_short}", [short])
            work.note_change(name)
        store.execute("INSERT INTO indices FROM old_indices ANTI JOIN indices USING (index_id)")
    for key in short:
        if key not in work.settings.all_indices:
            watch.record_left_out(store, key, day)
    through = now.indices_through | {key: found.indices_through[key] for key in short}
    work.watermarks = replace(now, indices_through=through)
    say("indices_not_restated", indices=short)
    return True


def move_to_official_scale(work: "Workspace") -> None:
    """Multiply each series that opened rebased for want of a close, so that it meets its first.

    An index that opened at a level of the user's own never moves.
    """
    store = work.store
    first_closes = store.query(
        """
        SELECT index_id, variant, arg_min(close, date) AS close,
            arg_min(level_exact, date) AS level_exact
        FROM index_levels JOIN published_levels USING (date, index_id, variant)
        WHERE is_rebased GROUP BY ALL ORDER BY ALL
        """
    )
    if work.settings.start:
        return
    if len(first_closes):
        _move(work, first_closes)
    query = (
        "FROM index_levels WHERE index_id = 'topix' AND variant = 'price' AND is_rebased LIMIT 1"
    )
    if store.execute(query):
        say("topix_is_rebased")


def _move(work: "Workspace", first_closes: pd.DataFrame) -> None:
    store = work.store
    ids = list(first_closes["index_id"].unique())
    where, (unpublished, days) = "list_contains(?, index_id)", work.watermarks.unpublished(LEVELS)
    store.execute(
        f"CREATE OR REPLACE TEMP TABLE moved AS FROM {LEVELS} "
        f"WHERE {where} AND NOT ({unpublished})",
        [ids, *days],
    )
    moved = on_official_scale(store.read(LEVELS, where, [ids]), first_closes)
    store.write(LEVELS, moved, where, [ids])
    work.note_change(LEVELS)
    values = {"run_id": work.run_id, "hashes": json.dumps(work.files.hashes)}
    if count := _keep_old_levels(store, "moved", values):
        say("moved_to_official_scale", indices=ids, levels=count)


def keep_old_values(store: Store, run_id: str, hashes: str) -> int:
    """Record the rows that a restatement changed, and return the number of levels among them."""
    values = {"run_id": run_id, "hashes": hashes}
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
        return _keep_old_levels(store, "old_index_levels", values)


def _keep_old_levels(store: Store, old: str, values: dict[str, str]) -> int:
    """Record the levels in the table `old` that have changed, and return their number."""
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
