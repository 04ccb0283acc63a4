"""What the user is told of inputs that changed for published days, and how to restate them."""

import json
from typing import Any

import pandas as pd

from topix_pipeline.errors import InputError, some
from topix_pipeline.messages import Message, message
from topix_pipeline.rules import calendar
from topix_pipeline.rules.settings import Settings
from topix_pipeline.rules.start import start_of
from topix_pipeline.runs.plan import Plan, openings
from topix_pipeline.runs.restatement import first_day_to_restate
from topix_pipeline.runs.watch import LEFT_OUT
from topix_pipeline.runs.watermarks import NEVER, Watermarks
from topix_pipeline.storage.store import Store

SHOWN = 5
# The recorded changes, each with whether it `is_new_data`: a file or row that merely came late.
# JPX and the funds publish after the day that they describe, and a J-Quants plan can be weeks late.
CHANGES = """
    WITH changes AS (
        SELECT rowid AS id, *, CASE input
            WHEN 'baskets' THEN (content ->> 'date') || ' ' || (content ->> 'fund')
            WHEN 'published_weights' THEN '' WHEN 'securities' THEN '' WHEN 'prices' THEN ''
            ELSE item
        END AS file
        FROM meta.input_changes
    ), files AS (
        SELECT input, date, file, count(*) AS added FROM changes
        GROUP BY ALL HAVING min(copies) > 0
    ), new_data AS (
        FROM files f WHERE CASE input
            WHEN 'summaries' THEN true
            WHEN 'published_levels' THEN true
            WHEN 'published_closes' THEN true
            WHEN 'published_weights' THEN
                added = (SELECT count(*) FROM published_weights WHERE date = f.date)
            WHEN 'prices' THEN added = (SELECT count(*) FROM prices WHERE date = f.date)
            WHEN 'securities' THEN
                added = (SELECT count(*) FROM securities WHERE date = f.date AND is_whole_list)
            WHEN 'baskets' THEN added = (
                SELECT count(*) FROM baskets
                WHERE date = try_cast(f.file[:10] AS DATE) AND fund = f.file[12:]
            )
        END
    )
    SELECT c.*, n.added IS NOT NULL AS is_new_data
    FROM changes c LEFT JOIN new_data n USING (input, date, file)
"""
CORRECTIONS = f"FROM ({CHANGES}) WHERE NOT is_new_data"


def _has_changes(store: Store) -> bool:
    return bool(store.execute("FROM meta.input_changes LIMIT 1"))


def forget_new_data(store: Store) -> None:
    """Delete the record of files that merely came late, so that only one run names them."""
    if _has_changes(store):
        store.execute(
            "DELETE FROM meta.input_changes "
            f"WHERE rowid IN (SELECT id FROM ({CHANGES}) WHERE is_new_data)"
        )


def refuse_changed_day(store: Store, settings: Settings, day: pd.Timestamp) -> None:
    """Raise an error if a published day's inputs have changed, as materialising it does nothing."""
    query = f"SELECT input, min(date) AS date FROM ({CORRECTIONS}) WHERE date <= ? GROUP BY 1"
    if len(changed := store.query(query, [day])):
        raise InputError(
            f"{day:%F} is published, and is not recomputed, but its inputs have changed since: "
            f"{some(sorted(changed['input']))}. To recompute it, launch the job `restatement` "
            f"with from_date {first_day_to_restate(store, settings, min(changed['date'])):%F}."
        )


def describe_changes(store: Store, plan: Plan) -> list[Message]:
    """A message for each way in which the inputs now differ from those of the published days."""
    found = [*_earlier_opening(store, plan), *_dividends_lacking(store, plan.published)]
    if not _has_changes(store):
        return found
    # An index that is out of topix.toml keeps its history as it is.
    changes = store.query(
        f"""
        SELECT input, date, item, count(*) OVER (PARTITION BY input) AS count,
            min(content) FILTER (copies < 0) AS was, min(content) FILTER (copies > 0) AS now
        FROM ({CORRECTIONS})
        WHERE NOT item GLOB 'indices.*' OR list_contains(?, split_part(item, '.', 2))
            OR item IS NULL
        GROUP BY input, date, item
        QUALIFY row_number() OVER (PARTITION BY input ORDER BY date, item) <= ?
        ORDER BY input, date, item
        """,
        [list(plan.settings.all_indices), SHOWN],
    )
    command = "run" if plan.published.calculated_through > NEVER else "ffw"
    for name, rows in changes.groupby("input"):
        lines = [_describe(row) for row in rows.itertuples()]
        if more := int(rows["count"].iloc[0]) - len(rows):
            lines.append(message("more_changes", count=more))
        day = first_day_to_restate(store, plan.settings, rows["date"].min())
        found.append(message("changed_input", input=name, changes=lines, command=command, day=day))
    return [*found, *_late_closes(store)]


def _earlier_opening(store: Store, plan: Plan) -> list[Message]:
    """A note if a clean run would open before the published index does."""
    if not plan.start or plan.settings.start or plan.published.calculated_through == NEVER:
        return []
    first = start_of(plan.settings, openings(store), None)
    if not first or first.day >= plan.start.day:
        return []
    return [message("earlier_opening", day=first.day, opened_on=plan.start.day)]


def _late_closes(store: Store) -> list[Message]:
    """Warnings of baskets or prices that came for a day which was published without a level.

    Other late files are normal, and count from the next day calculated.
    """
    late = store.query(
        f"""
        SELECT DISTINCT input, date FROM ({CHANGES})
        WHERE is_new_data AND input IN ('prices', 'baskets')
            AND date > (SELECT min(date) FROM market_values)
            AND date NOT IN (SELECT date FROM market_values)
        ORDER BY ALL
        """
    )
    return [
        message("late_closes", input=name, days=days, day=days.min())
        for name, days in late.groupby("input")["date"]
    ]


def _dividends_lacking(store: Store, watermarks: Watermarks) -> list[Message]:
    """A warning of the days on which an earlier release took less than the baskets now show."""
    if (through := watermarks.earlier_release_through) == NEVER:
        return []
    days = store.query(
        """
        WITH shown AS (
            SELECT ex_date AS date, dividend_bp AS bp FROM basket_days WHERE dividend_bp > 0
            UNION ALL SELECT date, gain_bp FROM basket_gains
        ), taken AS (
            SELECT date, coalesce(sum(dividend), 0) / market_value * 1e4 AS bp FROM market_values
            LEFT JOIN adjustments USING (date, index_id)
            WHERE index_id = 'topix' AND date <= ? GROUP BY date, market_value
        )
        SELECT DISTINCT shown.date FROM shown ASOF JOIN taken ON taken.date >= shown.date
        -- The margin allows for that day's move in the market value.
        WHERE shown.bp > 1.1 * taken.bp + 1 AND shown.date > (SELECT min(date) FROM taken)
        ORDER BY ALL
        """,
        [through],
    )["date"]
    if days.empty:
        return []
    return [message("published_without_dividends", days=days, day=calendar.previous_day(days[0]))]


def _describe(change: Any) -> Message:
    """One changed row, with the cells that differ."""
    if str(change.item).endswith(f".{LEFT_OUT}"):
        return message("index_was_left_out", index=change.item.split(".")[1], day=change.date)
    where = change.item if change.date == NEVER else f"{change.date:%F} {change.item}"
    was, now = (None if pd.isna(text) else json.loads(text) for text in (change.was, change.now))
    if was and now:
        cells = [f"{key} {was[key]} → {now.get(key)}" for key in was if was[key] != now.get(key)]
        return message("row_changed", where=where, cells=cells)
    given = {key: cell for key, cell in (was or now or {}).items() if cell not in (None, False)}
    cells = [f"{key} {cell}" for key, cell in given.items() if key not in ("code", "date")]
    if was:
        return message("row_removed", where=where, cells=cells)
    return message("row_added", where=where, cells=cells)
