"""Row counts, previews, and the numbers that the UI plots over time."""

import re
from typing import Any

from topix_pipeline.storage.database import quote
from topix_pipeline.storage.store import Store

PREVIEW_ROWS = 5

# Each query gives a partition key, then named numbers.
PLOTTED = {
    "index_levels": """
        SELECT strftime(date, '%Y-%m-%d') AS key,
            max(level) FILTER (variant = 'price') AS topix,
            max(level) FILTER (variant = 'total_return') AS total_return,
            max(level) FILTER (variant = 'net_total_return') AS net_total_return
        FROM index_levels WHERE index_id = 'topix' AND date >= $1::DATE GROUP BY ALL
    """,
    "constituent_weights": """
        SELECT strftime(date, '%Y-%m-%d') AS key, constituents, market_value
        FROM market_values WHERE index_id = 'topix' AND date >= $1::DATE
    """,
    "adjustments": """
        SELECT strftime(date, '%Y-%m-%d') AS key, count(code) AS adjustments,
            coalesce(sum(abs(amount)), 0) / 2 / market_value AS one_way_turnover
        FROM market_values LEFT JOIN adjustments USING (date, index_id)
        WHERE index_id = 'topix' AND date >= $1::DATE GROUP BY date, market_value
    """,
    "ffw_reviews": """
        SELECT strftime(announced_on, '%Y-%m') AS key, count(*) AS companies,
            avg(base_ffw) AS mean_ffw
        FROM ffw_reviews WHERE key >= $1 GROUP BY ALL
    """,
}
PLOTTED["market_values"] = PLOTTED["constituent_weights"]


def row_count(store: Store, table: str) -> int:
    if table == "constituent_weights":
        return int(store.execute("SELECT coalesce(sum(constituents), 0) FROM market_values")[0][0])
    return store.count(table)


def preview(store: Store, table: str) -> str:
    """The last rows written, as a Markdown table in which users' text stays text."""
    if table == "constituent_weights":
        day = store.day("SELECT max(date) FROM market_values")
        query, values = "WHERE index_id = 'topix' AND date = ? ORDER BY weight DESC", [day]
    else:
        query, values = "" if table == "closes" else "ORDER BY rowid DESC", []
    rows = store.execute(f"FROM {quote(table)} {query} LIMIT {PREVIEW_ROWS}", values)
    header = [column[0] for column in store.connection.description]
    lines = [header, ["---"] * len(header), *([_escape(cell) for cell in row] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _escape(cell: object) -> str:
    if not isinstance(cell, str):
        return "" if cell is None else str(cell)
    return re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", " ".join(cell.split()))


def by_partition(
    store: Store, table: str, keys: list[str | None]
) -> dict[str | None, dict[str, Any]]:
    found: dict[str | None, dict[str, Any]] = {key: {} for key in keys}
    if table in PLOTTED and any(keys):
        rows = store.execute(PLOTTED[table], [min(filter(None, keys))])
        names = [column[0] for column in store.connection.description][1:]
        for key, *numbers in rows:
            if key in found:
                found[key] = {n: x for n, x in zip(names, numbers, strict=True) if x is not None}
    return found
