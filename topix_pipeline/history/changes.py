"""What the user is told of inputs that changed for published days, and how to restate them."""

import json
from typing import Any

import pandas as pd

from topix_pipeline.errors import InputError, some
from topix_pipeline.history.watermarks import NEVER, Watermarks
from topix_pipeline.rules import calendar
from topix_pipeline.rules.settings import Settings
from topix_pipeline.rules.start import Start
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
NET = f"""
    SELECT input, date, item, content, sum(copies) AS copies FROM ({CHANGES}) WHERE NOT is_new_data
    GROUP BY ALL HAVING sum(copies) <> 0
"""


def has_changes(store: Store) -> bool:
    return bool(store.execute("FROM meta.input_changes LIMIT 1"))


def forget_new_data(store: Store) -> None:
    """A file that came late is named by the run that publishes it, and by no later one."""
    if has_changes(store):
        store.execute(
            "DELETE FROM meta.input_changes "
            f"WHERE rowid IN (SELECT id FROM ({CHANGES}) WHERE is_new_data)"
        )


def refuse_changed_day(store: Store, day: pd.Timestamp) -> None:
    """Materialising a published day recomputes nothing, and must not pass for doing so."""
    changed = store.query(
        f"SELECT input, min(date) AS date FROM ({NET}) WHERE date <= ? GROUP BY 1", [day]
    )
    if len(changed):
        raise InputError(
            f"{day:%F} is published, and is not recomputed, but its inputs have changed since: "
            f"{some(sorted(changed['input']))}. To recompute it, launch the job `restatement` "
            f"with from_date {min(changed['date']):%F}."
        )


def describe_changes(
    store: Store, watermarks: Watermarks, start: Start | None, settings: Settings
) -> list[str]:
    """A message for each input that has changed for published days."""
    messages = _priced_net_of_dividends(store, watermarks)
    if not has_changes(store):
        return messages
    messages += _late_closes(store)
    # An index that is out of topix.toml keeps its history as it is.
    changes = store.query(
        f"""
        SELECT input, date, item, count(*) OVER (PARTITION BY input) AS count,
            min(content) FILTER (copies < 0) AS was, min(content) FILTER (copies > 0) AS now
        FROM ({NET})
        WHERE NOT item GLOB 'indices.*' OR list_contains(?, split_part(item, '.', 2))
            OR item IS NULL
        GROUP BY input, date, item
        QUALIFY row_number() OVER (PARTITION BY input ORDER BY date, item) <= ?
        ORDER BY input, date, item
        """,
        [list(settings.all_indices), SHOWN],
    )
    for name, rows in changes.groupby("input"):
        count, since = int(rows["count"].iloc[0]), rows["date"].min()
        if start and since < start.day:
            since = start.day
        lines = [f"  {_describe(row)}" for row in rows.itertuples()]
        if count > SHOWN:
            lines.append(f"  and {count - SHOWN:,} more, in meta.input_changes")
        command = "run" if watermarks.calculated_through > NEVER else "ffw"
        messages.append(
            f"{name} changed for days already published, and history is left as it was:\n"
            + "\n".join(lines)
            + f"\nTo recompute it: topix {command} --restate-from {since:%F}"
        )
    return messages


def _late_closes(store: Store) -> list[str]:
    """A message for baskets or prices that came for a day which was published without a level.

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
        f"{name}: the file for {some(days.dt.strftime('%F'), 3)} came after the index had passed "
        f"over that day. To give it a level: topix run --restate-from {days.min():%F}"
        for name, days in late.groupby("input")["date"]
    ]


def _priced_net_of_dividends(store: Store, watermarks: Watermarks) -> list[str]:
    """Said once, of the days that an earlier release priced from an ex-dividend basket."""
    if (through := watermarks.net_prices_through) == NEVER:
        return []
    fund_dates = store.query(
        "SELECT date FROM basket_days WHERE dividend_bp > 0 AND ex_date = date AND gives_closes "
        "AND date > (SELECT min(date) FROM index_levels) ORDER BY date"
    )
    days = pd.DatetimeIndex(calendar.before(fund_dates["date"]))
    if (days := days[days <= through]).empty:
        return []
    return [
        f"An earlier release published {some(days.strftime('%F'))} from prices that were net of "
        "the next day's dividends. Those levels are too low, and total return can lack the "
        f"dividends. To correct them: topix run --restate-from {days[0]:%F}"
    ]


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
