"""Row counts, previews, and the numbers that the UI plots over time."""

from typing import Any

import dagster as dg
import pandas as pd

from topix_pipeline.defs.markdown import as_markdown
from topix_pipeline.rules.reviews import Review
from topix_pipeline.storage.database import quote
from topix_pipeline.storage.store import Store
from topix_pipeline.storage.views import REVIEWED_FFWS

PREVIEW_ROWS = 5
# It also marks a materialisation as ours.
ROWS = "topix/rows"

# Each query gives a date, then named numbers.
PLOTTED = {
    "index_levels": """
        SELECT date, max(level) FILTER (variant = 'price') AS topix,
            max(level) FILTER (variant = 'total_return') AS total_return,
            max(level) FILTER (variant = 'net_total_return') AS net_total_return
        FROM index_levels WHERE index_id = 'topix' AND date >= $1 GROUP BY ALL
    """,
    "market_values": """
        SELECT date, constituents, market_value FROM market_values WHERE index_id = 'topix' AND
        date >= $1
    """,
    "adjustments": """
        SELECT date, count(code) AS adjustments,
            coalesce(sum(abs(amount)), 0) / 2 / market_value AS one_way_turnover
        FROM market_values LEFT JOIN adjustments USING (date, index_id)
        WHERE index_id = 'topix' AND date >= $1 GROUP BY date, market_value
    """,
}
PLOTTED["constituent_weights"] = PLOTTED["market_values"]
FFW_MOVES = f"""
    SELECT count(*) FILTER (change > 0), count(*) FILTER (change < 0),
        count(*) FILTER (change = 0), count(*) FILTER (change IS NULL)
    FROM ({REVIEWED_FFWS}) WHERE announced_on = ?
"""
MOVED = """
    SELECT code, name, previous_ffw, ffw FROM ffw_review_changes WHERE announced_on = ?
    ORDER BY abs(change) DESC, code
"""


def of_table(store: Store, table: str, is_daily: bool) -> dict[str, Any]:
    """A table's metadata for the UI: its row count and, if it is small, a preview."""
    if table in ("constituent_weights", "daily_constituents"):
        count = int(store.execute("SELECT coalesce(sum(constituents), 0) FROM market_values")[0][0])
    else:
        count = store.count(table)
    if is_daily or not count or table in ("prices", "baskets", "closes"):
        return {ROWS: count, "dagster/row_count": count}
    rows = store.execute(
        f"FROM {quote(table)} LIMIT {PREVIEW_ROWS} OFFSET ?", [max(0, count - PREVIEW_ROWS)]
    )
    return {ROWS: count, "dagster/row_count": count, "preview": _preview(store, rows)}


def by_day(store: Store, table: str, days: pd.DatetimeIndex) -> dict[pd.Timestamp, dict[str, Any]]:
    """For each day, a daily table's metadata: its rows, a preview and the figures to plot."""
    if days.empty:
        return {}
    found: dict[pd.Timestamp, dict[str, Any]] = {day: {ROWS: 0} for day in days}
    span, columns = (
        [days[0], days[-1]],
        [name for name, *_ in store.execute(f"DESCRIBE {quote(table)}")],
    )
    counts = (
        "SELECT date, sum(constituents) FROM market_values"
        if "weight" in columns
        else f"SELECT date, count(*) FROM {quote(table)}"
    )
    for day, count in store.execute(f"{counts} WHERE date BETWEEN ? AND ? GROUP BY date", span):
        found.get(pd.Timestamp(day), {})[ROWS] = int(count)
    of_topix = "AND index_id = 'topix'" if "index_id" in columns else ""
    first_rows = store.execute(
        f"FROM {quote(table)} WHERE date BETWEEN ? AND ? {of_topix} QUALIFY row_number() "
        f"OVER (PARTITION BY date ORDER BY {'weight DESC' if 'weight' in columns else 'rowid'}) "
        f"<= {PREVIEW_ROWS}",
        span,
    )
    for day, metadata in found.items():
        metadata["preview"] = _preview(store, [row for row in first_rows if row[0] == day.date()])
    for row in store.query(PLOTTED[table], span[:1]).to_dict("records") if table in PLOTTED else ():
        found.get(row.pop("date"), {}).update({k: v for k, v in row.items() if not pd.isna(v)})
    return found


def _preview(store: Store, rows: list[Any]) -> dg.MarkdownMetadataValue:
    """Rows of the last query, as a Markdown table in which users' text stays text."""
    header = [column[0] for column in store.connection.description]
    lines = [header, ["---"] * len(header), *([_escape(cell) for cell in row] for row in rows)]
    return dg.MetadataValue.md("\n".join(f"| {' | '.join(line)} |" for line in lines))


def _escape(cell: object) -> str:
    return "" if cell is None else as_markdown(" ".join(str(cell).split()))


def by_review(store: Store, table: str, reviews: list[Review]) -> dict[str, dict[str, Any]]:
    """For each review's key: its rows and, for the FFWs, how many went up or down, and which.

    Each FFW is set against the one in force before the review, both without the liquidity factor.
    """
    counts = dict(store.execute(f"SELECT announced_on, count(*) FROM {quote(table)} GROUP BY 1"))
    found: dict[str, dict[str, Any]] = {}
    for review in reviews:
        found[review.key] = {ROWS: counts.get(review.announced_on.date(), 0)}
        if not found[review.key][ROWS]:
            found[review.key]["note"] = "No company had a report to be reviewed on."
        elif table == "ffw_reviews":
            [moves] = store.execute(FFW_MOVES, [review.announced_on])
            found[review.key] |= dict(zip(("up", "down", "unchanged", "first"), moves, strict=True))
            found[review.key]["moved"] = _preview(
                store, store.execute(MOVED, [review.announced_on])
            )
    return found
