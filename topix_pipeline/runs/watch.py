"""Published history never changes silently: each change to an input for it is recorded.

`changes.py` names them on every run, until they are undone or a restatement takes them in.
"""

import json
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import pandas as pd

from topix_pipeline.contracts.catalogue import TABLES
from topix_pipeline.contracts.table import dates_of
from topix_pipeline.rules.settings import Settings
from topix_pipeline.runs.watermarks import NEVER, Watermarks
from topix_pipeline.sources.settings import SETTINGS_FILE
from topix_pipeline.storage.calendar import add_calendar
from topix_pipeline.storage.database import quote
from topix_pipeline.storage.store import Store
from topix_pipeline.storage.stored import Where


class Watch(NamedTuple):
    """How one table is watched. A row matters from the date that its contract names."""

    # SQL for what a row is about.
    item: str = "code"
    # The input that the user knows it by, if that is another.
    input: str | None = None
    feeds_reviews: bool = False
    # SQL for another day from which a row matters, or NULL if it never does.
    matters_from: str | None = None
    # Columns that we derive, and the user did not give.
    ignores: str | None = None
    # SQL for the rows to watch.
    only: str = "true"
    # SQL for the rows that we infer. They move the decisions, but are no change of an input.
    inferred: str = "false"


# A basket matters from the day that it prices, or from its own if the user has that day's prices.
# One from before the opening is of use only to an earlier opening.
BASKET_DAY = """CASE
    WHEN date <= (SELECT min(date) FROM index_levels) THEN NULL
    WHEN business_day_before(baskets.date) IN (SELECT DISTINCT date FROM prices) THEN date
    ELSE business_day_before(baskets.date)
END"""
# A close matters if its series followed it that day, or has no earlier close to set its scale.
# Any other is only compared with.
CLOSE_DAY = """(
    SELECT min(l.date) FROM index_levels l JOIN indices USING (index_id)
    WHERE (l.date, l.index_id, l.variant)
        = (published_levels.date, published_levels.index_id, published_levels.variant)
    AND (l.date = opened_on OR own_level IS NOT NULL OR NOT (
        l.is_rebased OR EXISTS (
            FROM index_levels e JOIN main.published_levels USING (date, index_id, variant)
            WHERE (e.index_id, e.variant) = (l.index_id, l.variant) AND e.date < l.date
                AND abs(e.level - close) < 0.011
        )
    ))
)"""
# The EDINET code list, whose rows are dated 1993-01-01, gives only names.
LISTED_DAY = """CASE
    WHEN date IS NULL THEN DATE '1993-01-01' WHEN date > DATE '1993-01-01' THEN date
END"""
LEFT_OUT = "left_out"
FUND_COLUMNS = "cash, units, futures"
# An event that baskets or prices imply. A change in those inputs is reported under their own name.
IMPLIED_EVENT = """is_inferred IS TRUE OR (
    type = 'split' AND (code, date) IN (SELECT (code, date) FROM prices WHERE adj_factor <> 1)
)"""
# Events and dividends are watched after dating: a notice with a later adjustment date is new data.
WATCHED = {
    "corporate_actions": Watch(
        input="events", ignores="predecessor, is_inferred", inferred=IMPLIED_EVENT
    ),
    "dividend_payments": Watch(
        input="dividends", ignores="is_derived, source", only="is_derived IS NOT TRUE"
    ),
    **dict.fromkeys(("reports", "stakes", "holdings"), Watch("doc_id", feeds_reviews=True)),
    **dict.fromkeys(
        ("ffw_overrides", "ftse_holders", "foreign_limits", "concentration_notices"),
        Watch(feeds_reviews=True),
    ),
    "securities": Watch(matters_from=LISTED_DAY, ignores="is_whole_list"),
    **dict.fromkeys(("transition_lists", "share_counts"), Watch(inferred="true")),
    "baskets": Watch("fund || ' ' || code", matters_from=BASKET_DAY),
    "summaries": Watch(matters_from="disclosed_on + 1"),
    "published_levels": Watch("index_id", matters_from=CLOSE_DAY),
    **dict.fromkeys(
        (
            *(
                "prices",
                "published_closes",
                "shares",
                "published_ffw",
                "published_weights",
                "liquidity_list",
            ),
            *("transition_list", "tradable_values", "published_cap_ratios", "index_members"),
        ),
        Watch(),
    ),
}


def _last_published(watermarks: Watermarks, watch: Watch) -> pd.Timestamp:
    # A review sees what was filed before its announcement day.
    known_to_reviews = max(NEVER, watermarks.reviewed_through - pd.Timedelta(days=1))
    if watch.feeds_reviews or watermarks.calculated_through == NEVER:
        return known_to_reviews
    return watermarks.calculated_through


def watched_write(
    store: Store, watermarks: Watermarks, table: str, where: Where, write: Callable[[], bool]
) -> tuple[bool, pd.Timestamp | None]:
    """Call `write`, and record how it changes the rows `where` for published days.

    It returns the result of `write`, and the first published day that was changed.
    """
    watch = WATCHED.get(table)
    is_unused = table in ("prices", "baskets") and watermarks.calculated_through == NEVER
    if not watch or is_unused or (until := _last_published(watermarks, watch)) == NEVER:
        return write(), None
    ignores = watch.ignores
    if table == "baskets":
        add_calendar(store.connection)
        # Columns that no basket has had so far are new data, and no change.
        has_cash = store.execute("FROM baskets WHERE cash IS NOT NULL LIMIT 1")
        ignores = "name" if has_cash else f"name, {FUND_COLUMNS}"
    columns = f"* EXCLUDE ({ignores})" if ignores else "*"
    dated_by = dates_of(TABLES[table]).by
    # The two weeks are for a basket, which can price the day before a long holiday.
    rows = f"""
        SELECT {columns}, {watch.inferred} AS is_implied FROM {quote(table)}
        WHERE ({where.sql}) AND {watch.only} AND coalesce({dated_by} <= ?::DATE + 14, true)
    """
    values = [*where.values, until]
    store.execute(f"CREATE OR REPLACE TEMP TABLE was AS {rows}", values)
    if not write():
        return False, None
    store.execute(
        f"""
        CREATE OR REPLACE TEMP TABLE was AS FROM (
            SELECT {watch.matters_from or dated_by} AS day, {watch.item} AS item,
                copies, is_implied,
                to_json(struct_pack(*COLUMNS(* EXCLUDE (copies, is_implied)))) AS content
            FROM (
                SELECT * EXCLUDE (is_implied, copies), sum(copies) AS copies,
                    bool_and(is_implied) AS is_implied
                FROM (SELECT *, -1 AS copies FROM was UNION ALL SELECT *, 1 FROM ({rows}))
                GROUP BY ALL HAVING sum(copies) <> 0
            ) AS {quote(table)}
        ) WHERE day <= ?
        """,
        [*values, until],
    )
    if since := store.day("SELECT min(day) FROM was"):
        changes = "SELECT day, item, content, copies FROM was WHERE NOT is_implied"
        _record(store, watch.input or table, changes)
    return True, since


def _record(store: Store, name: str, changes: str, values: Sequence[Any] = ()) -> None:
    """Add an input's `changes` to `meta.input_changes`, where each cancels any that it undoes.

    `changes` is SQL for a day, an item, a row as JSON, and the copies of that row that were added.
    """
    store.execute(
        f"""
        CREATE OR REPLACE TEMP TABLE net AS SELECT date, item, content, sum(copies) FROM (
            SELECT date, item, content, copies FROM meta.input_changes WHERE input = ?
            UNION ALL {changes}
        ) GROUP BY ALL HAVING sum(copies) <> 0 ORDER BY ALL
        """,
        [name, *values],
    )
    store.execute("DELETE FROM meta.input_changes WHERE input = ?", [name])
    store.execute("INSERT INTO meta.input_changes SELECT ?, * FROM net", [name])


def record_left_out(store: Store, index_id: str, day: pd.Timestamp) -> None:
    """Record that a restatement from `day` left out an index, which is said once it is back."""
    item = f"indices.{index_id}.{LEFT_OUT}"
    _record(store, SETTINGS_FILE, "SELECT ?, ?, '{}', 1", [day, item])


def _flat(settings: dict[str, Any], prefix: str = "") -> dict[str, str]:
    flat: dict[str, str] = {}
    for key, value in settings.items():
        if isinstance(value, dict) and value:
            flat |= _flat(value, f"{prefix}{key}.")
        else:
            flat[prefix + key] = json.dumps(value, ensure_ascii=False)
    return flat


def watch_settings(store: Store, watermarks: Watermarks, settings: Settings) -> tuple[bool, bool]:
    """Store the settings, and record each change to them that bears on published days.

    It returns whether any setting changed, and whether one bears on those days. A new index, or a
    new threshold for a check, does not.
    """
    text, old_text = settings.model_dump_json(by_alias=True), store.state("settings")
    if text == old_text:
        return False, False
    store.set_state("settings", text)
    if not old_text or watermarks.published_through == NEVER:
        return True, False
    old, new = (_effective(Settings.model_validate_json(t)) for t in (old_text, text))
    changed = [
        key
        for key in old.keys() | new.keys()
        if old.get(key) != new.get(key)
        and (not key.startswith("indices.") or key.split(".")[1] in watermarks.indices_through)
    ]
    rows = [
        (key, json.dumps({"value": json.loads(flat.get(key, "null"))}), copies)
        for key in changed
        for flat, copies in ((old, -1), (new, 1))
    ]
    if rows:
        columns = map(list, zip(*rows, strict=True))
        _record(
            store, SETTINGS_FILE, "SELECT ?, unnest(?), unnest(?), unnest(?)", [NEVER, *columns]
        )
    return True, bool(changed)


def _effective(settings: Settings) -> dict[str, str]:
    fields = settings.model_dump(mode="json", include={"start", "assumptions", "levels", "ffw"})
    indices = {
        k: v.model_dump(mode="json", exclude={"name"}) for k, v in settings.all_indices.items()
    }
    return _flat(fields | {"indices": indices})
