"""The tables that describe and compare the finished results."""

from functools import partial

from pandas import DataFrame

from topix_pipeline.analysis import reconcile
from topix_pipeline.assets.table import Finding, audit, table
from topix_pipeline.assets.workspace import Workspace
from topix_pipeline.contracts import reconciliation, records
from topix_pipeline.errors import some
from topix_pipeline.storage.closes import last_prices
from topix_pipeline.timeline import stack

analysis_table = partial(table, group="analysis")


@analysis_table(records.Indices, queries=("index_levels",))
def indices(work: Workspace) -> DataFrame:
    opened = work.store.query(
        """
        SELECT index_id, min(date) AS opened_on, arg_min(level, date) AS opening_level,
            arg_min(is_rebased, date) AS is_rebased
        FROM index_levels WHERE variant = 'price' GROUP BY ALL ORDER BY ALL
        """
    )
    defined = DataFrame(
        [(key, index.name, index.formula) for key, index in work.settings.all_indices.items()],
        columns=["index_id", "name", "formula"],
    )
    # An index taken out of topix.toml keeps its history, and so its row.
    known = defined.set_index("index_id").combine_first(
        work.store.read("indices").set_index("index_id")[["name", "formula"]]
    )
    return opened.join(known, on="index_id")


@analysis_table(
    reconciliation.LevelGaps,
    queries=("index_levels", "published_levels", "adjustments"),
)
def level_gaps(work: Workspace) -> DataFrame:
    paired = work.store.query(
        "SELECT date, index_id, variant, coalesce(own_level, level_exact) AS level, "
        "close AS published, is_rebased "
        "FROM index_levels JOIN published_levels USING (date, index_id, variant) ORDER BY ALL"
    )
    return reconcile.level_gaps(paired)


@audit(level_gaps, blocking=False)
def levels_match_official(work: Workspace) -> Finding:
    """Every level since its series was last corrected is near its official close."""
    limit = work.settings.checks.max_tracking_bp
    gaps = work.store.execute(
        """
        SELECT index_id, variant, arg_max(gap_bp, abs(gap_bp)), arg_max(date, abs(gap_bp))
        FROM level_gaps g WHERE variant <> 'price' OR NOT EXISTS (
            FROM adjustments a
            WHERE a.index_id = g.index_id AND reason = 'official_close' AND a.date >= g.date
        )
        GROUP BY ALL ORDER BY ALL
        """
    )
    wide = [
        f"{index} {variant} by {gap:+.1f} bp on {day}"
        for index, variant, gap, day in gaps
        if abs(gap) > limit
    ]
    fault = (
        f"Levels are more than {limit:g} bp from the official ones: {some(wide)}. See `topix "
        "reconcile`."
    )
    largest = max((abs(gap) for _, _, gap, _ in gaps), default=None)
    return Finding(fault if wide else None, {"series": len(gaps), "largest_gap_bp": largest})


@analysis_table(
    reconciliation.WeightGaps,
    queries=("constituent_weights", "closes"),
)
def weight_gaps(
    work: Workspace, published_weights: DataFrame, anchors: DataFrame, listed_shares: DataFrame
) -> DataFrame:
    if not work.start:
        return DataFrame()
    dates = published_weights["date"]
    is_later = (
        dates > work.start.day
        if work.start.is_from_weights and not work.start.is_from_baskets
        else dates >= work.start.day
    )
    if (files := published_weights[is_later & (dates <= work.last_priced_day)]).empty:
        return DataFrame()
    ours = work.store.query(
        "SELECT date, code, weight, ffw, cap_ratio, transition_factor FROM constituent_weights "
        "WHERE index_id = 'topix' AND date IN (SELECT date::DATE FROM days)",
        days=files[["date"]].drop_duplicates(),
    )
    if (files := files[files["date"].isin(ours["date"].unique())]).empty:
        return DataFrame()
    gaps = reconcile.weight_gaps(ours, files, anchors)
    held = reconcile.held_to_next_file(anchors, files["date"], listed_shares)
    return reconcile.with_drifted(gaps, held.merge(last_prices(work.store, held)))


@audit(weight_gaps, blocking=False)
def weights_match_official(work: Workspace) -> Finding:
    """Every weight is near the latest weights file's."""
    limit = work.settings.checks.max_weight_gap_bp
    gaps = work.store.read("weight_gaps", "date = (SELECT max(date) FROM weight_gaps)")
    if gaps.empty:
        return Finding(None)
    figures = {"distance_bp": float(gaps["gap_bp"].abs().sum() / 2)}
    if gaps["drifted"].notna().any():
        figures["drifted_file_bp"] = float(
            (gaps["drifted"] - gaps["published"]).abs().sum() / 2 * reconcile.BP
        )
    wide = gaps[gaps["gap_bp"].abs() > limit].sort_values("gap_bp", key=abs, ascending=False)
    fault = (
        f"Weights were more than {limit:g} bp from JPX's on {gaps['date'].max():%F}: "
        f"{some(f'{row.code} by {row.gap_bp:+.1f} bp' for row in wide.itertuples())}. See "
        "`topix reconcile`."
    )
    return Finding(fault if len(wide) else None, figures)


@analysis_table(reconciliation.ImpliedFfw)
def implied_ffw(
    anchors: DataFrame,
    basket_anchors: DataFrame,
    published_weights: DataFrame,
    ffw_reviews: DataFrame,
) -> DataFrame:
    if anchors.empty and basket_anchors.empty:
        return DataFrame()
    files = anchors.merge(published_weights[["date", "code", "weight"]])
    seen = stack(files, basket_anchors[~basket_anchors["date"].isin(files["date"].unique())])
    return reconcile.scored_ffw(seen.sort_values(["date", "code"]), ffw_reviews)
