"""What the database holds, and whether it is as recent as it can be."""

from datetime import time
from pathlib import Path

import pandas as pd

from topix_pipeline.analysis import provenance
from topix_pipeline.analysis.income import coverage
from topix_pipeline.analysis.next_open import changes_at_next_open
from topix_pipeline.analysis.query import Record, record, records
from topix_pipeline.rules import calendar
from topix_pipeline.runs.failures import last_failure
from topix_pipeline.storage.database import Connection, is_of_fiction, stored_state

# The times in Tokyo by which the schedules have published a close. Baskets give the day before's.
DUE_FROM_BASKETS, DUE_FROM_PRICES = time(9), time(20)


def latest_due(now: pd.Timestamp, is_from_baskets: bool) -> pd.Timestamp:
    """The latest close that should be published by now."""
    due_by = DUE_FROM_BASKETS if is_from_baskets else DUE_FROM_PRICES
    day = now.normalize() if now.time() >= due_by else now.normalize() - pd.Timedelta(days=1)
    day = calendar.day(calendar.on_or_before(day))
    return calendar.previous_day(day) if is_from_baskets else day


def status(connection: Connection, out: Path) -> Record:
    """All that `topix status` and a run's summary say. `index` is None before the first level."""
    state = stored_state(connection)
    is_fictional = is_of_fiction(state)
    index = index_status(connection)
    day = index["last"] if index and is_fictional else calendar.today().date()
    warnings = provenance.open_warnings(connection)
    return {
        "is_fictional": is_fictional,
        "data": state.get("data"),
        "index": index,
        "reviews": connection.execute("SELECT count(*) FROM ffw_reviews").fetchall()[0][0],
        "sources": provenance.freshness(connection, day),
        "notes": list(dict.fromkeys(map(str, provenance.notes(connection)))),
        "warnings": list(map(str, warnings)),
        "warning_kinds": [each.kind for each in warnings],
        "failure": last_failure(out),
    }


def index_status(connection: Connection) -> Record | None:
    """TOPIX's last close, and how far behind it is. None before the first level."""
    is_fictional = is_of_fiction(stored_state(connection))
    found = record(
        connection,
        """
        SELECT min(date) AS first, max(date) AS last, count(*) AS days,
            arg_max(constituents, date) AS constituents, (SELECT count(*) FROM indices) AS indices,
            NOT EXISTS (
                FROM prices WHERE date = (SELECT max(date) FROM market_values)
            ) AS is_from_baskets
        FROM market_values WHERE index_id = 'topix' HAVING count(*) > 0
        """,
    )
    if not found:
        return None
    following = calendar.next_day(found["last"])
    due = latest_due(calendar.now(), found["is_from_baskets"])
    comes_on = calendar.next_day(following) if found["is_from_baskets"] else following
    levels = records(
        connection,
        "SELECT variant, level, is_rebased FROM index_levels "
        "WHERE index_id = 'topix' AND date = ? ORDER BY length(variant)",
        found["last"],
    )
    return found | {
        "levels": levels,
        "next_open": _next_open(connection),
        "dividends": coverage(connection)._asdict(),
        "next_close": following.date(),
        "next_comes_on": comes_on.date(),
        "latest_due": due.date(),
        "days_behind": 0 if is_fictional else len(calendar.business_days(following, due)),
    }


def _next_open(connection: Connection) -> Record | None:
    found = changes_at_next_open(connection, "topix")
    return found and {key: found[key] for key in ("date", "count", "turnover")}
