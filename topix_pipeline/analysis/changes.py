"""What changed in an index: one day stock by stock, and who came and went."""

from datetime import date

import pandas as pd

from topix_pipeline.analysis import parts
from topix_pipeline.analysis.query import Record, profiles, records
from topix_pipeline.free_float.in_index import ffw_in_index
from topix_pipeline.rules.indices import IndexDefinition
from topix_pipeline.storage.store import Store

# Each row of an index with the one before it, and an index share's worth in basis points of the
# previous close.
STEPS = """
    WITH steps AS (
        SELECT *, lag(s) OVER (PARTITION BY code ORDER BY date, sequence) AS was
        FROM index_shares s WHERE index_id = $1
    ), closes AS (
        SELECT date, lag(market_value) OVER (ORDER BY date) AS previous_value
        FROM market_values WHERE index_id = $1
    ), priced AS (
        SELECT date, code, reason, share_change, avg(price) AS price FROM adjustments
        WHERE index_id = $1 AND share_change <> 0 GROUP BY ALL
    )
    SELECT *, price / previous_value * 1e4 AS share_bp
    FROM steps JOIN priced USING (date, code, reason, share_change) JOIN closes USING (date)
"""
STATE = ["listed_shares", "ffw", "cap_ratio", "transition_factor"]


def on_day(store: Store, index_id: str, definition: IndexDefinition, day: date) -> list[Record]:
    """Each stock's adjustments before that day's open, largest first, with their parts."""
    steps = store.query(
        f"""
        SELECT code, name, date, reason, share_bp, is_member, index_shares * share_bp AS holding,
            coalesce(was.is_member, false) AS was_is_member,
            (index_shares - share_change) * share_bp AS was_holding,
            {", ".join(f"{column}, was.{column} AS was_{column}" for column in STATE)}
        FROM ({STEPS}) LEFT JOIN {profiles("$2")} USING (code)
        WHERE date = $2 ORDER BY code, sequence
        """,
        [index_id, day],
    )
    if steps.empty:
        return []
    is_first = ~steps["code"].duplicated()
    earlier = steps.assign(
        **{column: steps[f"was_{column}"] for column in ("is_member", "holding", *STATE)},
        on=steps["date"].mask(is_first, steps["date"] - pd.Timedelta(days=1)),
    )
    timeline = _ffw_timeline(store, definition, steps["code"])
    before, after = (
        parts.with_liquidity(states.astype({"is_member": bool}), timeline)
        for states in (earlier, steps.assign(on=steps["date"]))
    )
    sizes = parts.split(before, after)
    # A factor's two values are those of the steps where it counted: a split moves no value.
    counted = sizes[parts.FACTORS].abs() > parts.NOISE
    found = parts.described(
        sizes.groupby(steps["code"]).sum(),
        before[parts.FACTORS].where(counted).groupby(steps["code"]).first(),
        after[parts.FACTORS].where(counted).groupby(steps["code"]).last(),
    )
    names = steps[is_first].set_index("code")["name"].dropna()
    reasons = steps.groupby("code")["reason"].unique()
    rows = [
        {"code": code, "name": names.get(code), "reasons": list(reasons[code]), **change}
        for code, change in found.items()
    ]
    return sorted(rows, key=lambda row: -abs(row["total_bp"]))


def _ffw_timeline(store: Store, definition: IndexDefinition, codes: pd.Series) -> pd.DataFrame:
    history = store.read("ffw_history")
    timeline = ffw_in_index(
        history, store.read("liquidity_lists_in_force"), codes.drop_duplicates()
    )
    has_factor = definition.float_method == "jpx" and "liquidity" in definition.factors
    return timeline if has_factor else timeline.iloc[:0]


def entries_and_exits(store: Store, index_id: str, after: date, through: date) -> list[Record]:
    """Additions and deletions, the latest first, with the figures of any selection behind them."""
    return records(
        store.connection,
        f"""
        SELECT date, code, name, if(is_member, 'addition', 'deletion') AS action, reason,
            share_change * share_bp AS bp, traded_value_ratio, cumulative_share
        FROM ({STEPS}) LEFT JOIN {profiles("$3")} USING (code)
        LEFT JOIN (
            SELECT code, effective_on AS date, traded_value_ratio, cumulative_share FROM selections
        ) USING (code, date)
        WHERE date > $2 AND date <= $3 AND is_member <> coalesce(was.is_member, false)
        ORDER BY date DESC, action, abs(bp) DESC, code
        """,
        *(index_id, after, through),
    )
