"""Published history never changes silently.

A change to an input for a published day is recorded and named on every run, until it is undone
or a restatement takes it in.
"""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import pandas as pd

from topix_pipeline.errors import InputError, some
from topix_pipeline.history.progress import NEVER, Progress
from topix_pipeline.rules import calendar
from topix_pipeline.rules.settings import Settings
from topix_pipeline.rules.start import Start
from topix_pipeline.storage.database import quote
from topix_pipeline.storage.store import Store

SHOWN = 5
NET = """
    SELECT input, date, item, content, sum(copies) AS copies FROM meta.input_changes
    GROUP BY ALL HAVING sum(copies) <> 0
"""


class Watch(NamedTuple):
    """SQL for the day from which a row matters, and for what the row is about."""

    date: str = "date"
    item: str = "code"
    input: str | None = None
    feeds_reviews: bool = False
    # A column that we derive, and the user did not give.
    ignores: str | None = None
    # What we infer is no input, but the decisions must follow it.
    is_quiet: bool = False
    # SQL for the rows that the user gave.
    given: str = "true"
    # SQL for the rows that we infer. They move the decisions, but are no change of an input.
    inferred: str = "false"


FILED_ON = "(SELECT filed_on FROM reports WHERE reports.doc_id = t.doc_id)"
# A basket matters from the day that it prices, or from its own if the user has that day's prices.
# One from before the opening only shows who is in transition.
BASKET_DAY = """(
    SELECT if(previous IN (SELECT DISTINCT date FROM prices), d.date, previous)::DATE
    FROM business_days d WHERE d.date = t.date AND d.date > (SELECT min(date) FROM index_levels)
)"""
# A close matters if its series opened or followed it that day. Any other is only compared with.
CLOSE_DAY = """(
    SELECT min(l.date) FROM index_levels l JOIN indices USING (index_id)
    WHERE (l.date, l.index_id, l.variant) = (t.date, t.index_id, t.variant)
        AND (l.date = opened_on OR (l.variant = 'price' AND own_level IS NOT NULL))
)"""
FUND_COLUMNS = "cash, units, futures"
# Events and dividends are watched after dating: a notice with a later adjustment date is news.
WATCHED = {
    "corporate_actions": Watch(
        "adjusted_on",
        input="events",
        ignores="predecessor, is_inferred",
        inferred="is_inferred IS TRUE",
    ),
    "dividend_payments": Watch(
        input="dividends", ignores="is_derived, source", given="is_derived IS NOT TRUE"
    ),
    "reports": Watch("filed_on", "doc_id", feeds_reviews=True),
    "stakes": Watch("filed_on", "doc_id", feeds_reviews=True),
    "holdings": Watch(FILED_ON, "doc_id", feeds_reviews=True),
    **dict.fromkeys(
        ("ffw_overrides", "ftse_holders", "foreign_limits", "concentration_notices"),
        Watch(item="code", feeds_reviews=True),
    ),
    # The EDINET code list, whose rows are dated so, gives only names.
    "securities": Watch(
        "CASE WHEN date IS NULL THEN DATE '1993-01-01' WHEN date > DATE '1993-01-01' THEN date END",
        ignores="is_whole_list",
    ),
    "transition_lists": Watch(is_quiet=True),
    "share_counts": Watch(is_quiet=True),
    "baskets": Watch(BASKET_DAY, "fund || ' ' || t.code"),
    "summaries": Watch("disclosed_on + 1"),
    "published_levels": Watch(CLOSE_DAY, "index_id"),
    **dict.fromkeys(
        (
            *("prices", "shares", "published_ffw", "published_weights", "liquidity_list"),
            *("transition_list", "tradable_values", "published_cap_ratios", "index_members"),
        ),
        Watch(),
    ),
}


def _last_published(progress: Progress, watch: Watch) -> pd.Timestamp:
    # A review sees what was filed before its announcement day.
    seen_by_reviews = max(NEVER, progress.reviewed_through - pd.Timedelta(days=1))
    if watch.feeds_reviews or progress.calculated_through == NEVER:
        return seen_by_reviews
    return progress.calculated_through


@contextmanager
def watching(
    store: Store, progress: Progress, table: str, where: str, values: Sequence[Any]
) -> Iterator[None]:
    """Record how those of the rows `where` that are for published days differ after the block."""
    watch = WATCHED.get(table)
    is_unused = table in ("prices", "baskets") and progress.calculated_through == NEVER
    if not watch or is_unused or (until := _last_published(progress, watch)) == NEVER:
        yield
        return
    ignores = watch.ignores
    if table == "baskets":
        days = calendar.business_days(calendar.after(NEVER, 2), calendar.after(until))
        store.execute(
            "CREATE OR REPLACE TEMP TABLE business_days AS FROM days",
            days=pd.DataFrame({"date": days, "previous": calendar.before(days)}),
        )
        # Columns that no basket has had so far are new data, and no change.
        ignores = None if store.execute("FROM baskets WHERE cash > 0 LIMIT 1") else FUND_COLUMNS
    columns = f"* EXCLUDE ({ignores})" if ignores else "*"
    rows = f"""(
        SELECT {watch.inferred} AS is_ours, struct_pack(*COLUMNS({columns})) AS t
        FROM {quote(table)} WHERE ({where}) AND {watch.given}
    )"""
    dated = f"SELECT is_ours, t, unnest(t) FROM {rows}"
    past = f"SELECT {watch.date} AS day, t.t, is_ours FROM ({dated}) t WHERE day <= ?"
    store.execute(f"CREATE OR REPLACE TEMP TABLE was AS {past}", [*values, until])
    yield
    store.execute(
        f"""
        CREATE OR REPLACE TEMP TABLE was AS
        SELECT ? AS input, day, t.{watch.item}, to_json(t), sum(copies),
            bool_and(is_ours) AS is_ours
        FROM (SELECT *, -1 AS copies FROM was UNION ALL SELECT *, 1 FROM ({past}))
        GROUP BY day, t HAVING sum(copies) <> 0
        """,
        [watch.input or table, *values, until],
    )
    if since := store.day("SELECT min(day) FROM was"):
        progress.revised_from = min(progress.revised_from, since)
        if not watch.is_quiet:
            store.execute(
                "INSERT INTO meta.input_changes "
                "SELECT * EXCLUDE (is_ours) FROM was WHERE NOT is_ours"
            )


def _flat(settings: dict[str, Any], prefix: str = "") -> dict[str, str]:
    flat: dict[str, str] = {}
    for key, value in settings.items():
        if isinstance(value, dict) and value:
            flat |= _flat(value, f"{prefix}{key}.")
        else:
            flat[prefix + key] = json.dumps(value, ensure_ascii=False)
    return flat


def watch_settings(store: Store, progress: Progress, settings: Settings) -> bool:
    """Record changed settings. A new index, or a new threshold for a check, changes no history."""
    text, old_text = settings.model_dump_json(by_alias=True), store.state("settings")
    if text == old_text:
        return False
    store.set_state("settings", text)
    if old_text and max(progress.calculated_through, progress.reviewed_through) > NEVER:
        old, new = (_effective(Settings.model_validate_json(t)) for t in (old_text, text))
        known = {key.split(".")[1] for key in old if key.startswith("indices.")}
        for key in old.keys() | new.keys():
            is_new_index = key.startswith("indices.") and key.split(".")[1] not in known
            if old.get(key) != new.get(key) and not is_new_index:
                progress.revised_from = NEVER
                for value, copies in ((old.get(key), -1), (new.get(key), 1)):
                    store.execute(
                        "INSERT INTO meta.input_changes VALUES ('topix.toml', ?, ?, ?, ?)",
                        [NEVER, key, json.dumps({"value": json.loads(value or "null")}), copies],
                    )
    return True


def _effective(settings: Settings) -> dict[str, str]:
    fields = settings.model_dump(mode="json", include={"start", "assumptions", "levels", "ffw"})
    indices = {
        k: v.model_dump(mode="json", exclude={"name"}) for k, v in settings.all_indices.items()
    }
    return _flat(fields | {"indices": indices})


def opened_on(store: Store, progress: Progress) -> pd.Timestamp | None:
    return store.day(
        "SELECT min(date) FROM index_levels WHERE date <= ?", [progress.calculated_through]
    )


def same_opening(stored: pd.Timestamp | None, start: Start | None) -> Start | None:
    if stored and (not start or start.day != stored):
        opening = f"opens on {start.day:%F}" if start else "has no opening"
        raise InputError(
            f"The stored index opened on {stored:%F}, but this data folder {opening}. For other "
            f"data, choose another --out. To replace the stored history, pass --restate-from "
            f"{min(stored, start.day if start else stored):%F}."
        )
    return start


def refuse_changed_day(store: Store, day: pd.Timestamp, is_loaded: bool) -> None:
    """Materialising a published day recomputes nothing, and must not pass for doing so."""
    changed = store.query(
        f"SELECT input, min(date) AS date FROM ({NET}) WHERE date <= ? GROUP BY 1", [day]
    )
    if len(changed) or not is_loaded:
        since = min([day, *changed["date"]])
        raise InputError(
            f"{day:%F} is published, and is not recomputed, but its inputs have changed since: "
            f"{some(sorted(changed['input'])) or 'there are files that are not loaded yet'}. To "
            f"recompute it, launch the job `restatement` with from_date {since:%F}."
        )


# JPX and the funds publish these after the day that they describe. SQL for one file's rows.
LATE_BY_NATURE = {
    "published_weights": "date = c.date",
    "securities": "date = c.date AND is_whole_list",
}


def _take_in_late_files(store: Store) -> Iterator[str]:
    """A whole new file is news, and is said once."""
    for name, same_file in LATE_BY_NATURE.items():
        added = store.query(
            f"""
            SELECT date FROM (
                SELECT date, count(*) AS added FROM meta.input_changes
                WHERE input = ? GROUP BY date HAVING min(copies) > 0
            ) c WHERE added = (SELECT count(*) FROM {name} WHERE {same_file}) ORDER BY date
            """,
            [name],
        )
        if len(added):
            yield _came_late(name, added["date"])
            store.execute(
                "DELETE FROM meta.input_changes WHERE input = ? AND date IN (SELECT date::DATE "
                "FROM added)",
                [name],
                added=added,
            )


def _came_late(name: str, days: pd.Series) -> str:
    return (
        f"{name}: the file for {some(days.dt.strftime('%F'), 3)} came after that day was "
        "published, and counts from the next new morning. To use it from its own date: topix run "
        f"--restate-from {days.min():%F}"
    )


def _take_in_late_baskets(store: Store) -> Iterator[str]:
    """A whole new basket is news too. It is said only if no other fund had stood in for it."""
    added = store.query(
        """
        SELECT c.date, fund, count(*) OVER (PARTITION BY fund_date) = (
            SELECT count(DISTINCT fund) FROM baskets WHERE date = fund_date
        ) AS was_lacking
        FROM (
            SELECT date, (content ->> 'date')::DATE AS fund_date, content ->> 'fund' AS fund,
                count(*) AS added
            FROM meta.input_changes WHERE input = 'baskets' GROUP BY ALL HAVING min(copies) > 0
        ) c
        WHERE added = (SELECT count(*) FROM baskets b WHERE b.date = fund_date AND b.fund = c.fund)
        ORDER BY ALL
        """
    )
    if len(days := added.loc[added["was_lacking"], "date"].drop_duplicates()):
        yield _came_late("baskets", days)
    store.execute(
        "DELETE FROM meta.input_changes WHERE input = 'baskets' "
        "AND (date, content ->> 'fund') IN (SELECT (date::DATE, fund) FROM added)",
        added=added,
    )


def _take_in_late_rows(store: Store) -> None:
    """A new summary or official close is news however late it comes."""
    store.execute(
        """
        DELETE FROM meta.input_changes WHERE (input, date, item) IN (
            SELECT (input, date, item) FROM meta.input_changes
            WHERE input IN ('summaries', 'published_levels')
            GROUP BY input, date, item HAVING min(copies) > 0
        )
        """
    )


def _priced_net_of_dividends(store: Store, progress: Progress) -> list[str]:
    """Said once, of the days that an earlier release priced from an ex-dividend basket."""
    through, progress.net_prices_through = progress.net_prices_through, NEVER
    mornings = store.query(
        "SELECT date FROM basket_days WHERE dividend_bp > 0 AND ex_date = date AND gives_closes "
        "AND date > (SELECT min(date) FROM index_levels) ORDER BY date"
    )
    days = pd.DatetimeIndex(calendar.before(mornings["date"]))
    if (days := days[days <= through]).empty:
        return []
    return [
        f"An earlier release published {some(days.strftime('%F'))} from prices that were net of "
        "the next morning's dividends. Those levels are too low, and total return can lack the "
        f"dividends. To correct them: topix run --restate-from {days[0]:%F}"
    ]


def describe_changes(store: Store, progress: Progress, start: Start | None) -> list[str]:
    _take_in_late_rows(store)
    messages = [*_take_in_late_files(store), *_take_in_late_baskets(store)]
    messages += _priced_net_of_dividends(store, progress)
    changes = store.query(
        f"""
        WITH net AS ({NET})
        SELECT input, date, item, count(*) OVER (PARTITION BY input) AS count,
            min(content) FILTER (copies < 0) AS was, min(content) FILTER (copies > 0) AS now
        FROM net GROUP BY input, date, item
        QUALIFY row_number() OVER (PARTITION BY input ORDER BY date, item) <= ?
        ORDER BY input, date, item
        """,
        [SHOWN],
    )
    for name, rows in changes.groupby("input"):
        count, since = int(rows["count"].iloc[0]), rows["date"].min()
        if start and since < start.day:
            since = start.day
        lines = [f"  {_describe(row)}" for row in rows.itertuples()]
        lines += [f"  and {count - SHOWN:,} more, in meta.input_changes"] * (count > SHOWN)
        command = "run" if progress.calculated_through > NEVER else "ffw"
        messages.append(
            f"{name} changed for days already published, and history is left as it was:\n"
            + "\n".join(lines)
            + f"\nTo recompute it: topix {command} --restate-from {since:%F}"
        )
    return messages


def _describe(change: Any) -> str:
    where = change.item if change.date == NEVER else f"{change.date:%F} {change.item}"
    was, now = (None if pd.isna(text) else json.loads(text) for text in (change.was, change.now))
    if was and now:
        cells = (f"{key} {was[key]} → {now[key]}" for key in was if was[key] != now[key])
        return f"{where}: {', '.join(cells)}"
    row = was or now or {}
    cells = (
        f"{k} {v}" for k, v in row.items() if v not in (None, False) and k not in ("code", "date")
    )
    return f"{where}: {'removed' if was else 'added'} ({', '.join(cells)})"
