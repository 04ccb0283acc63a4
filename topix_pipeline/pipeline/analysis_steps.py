"""The steps that describe and compare the finished results."""

import logging
from functools import partial

from pandas import DataFrame

from topix_pipeline.analysis import reconcile
from topix_pipeline.contracts import reconciliation, records
from topix_pipeline.errors import some
from topix_pipeline.pipeline.step import Run, Step, step
from topix_pipeline.pipeline.stock_steps import last_prices
from topix_pipeline.timeline import stack

log = logging.getLogger(__name__)

STEPS: list[Step] = []
analysis_step = partial(step, STEPS, group="analysis")


@analysis_step(records.Indices, queries=("index_levels",))
def indices(run: Run) -> DataFrame:
    opened = run.store.query(
        """
        SELECT index_id, min(date) AS opened_on, arg_min(level, date) AS opening_level,
            arg_min(is_rebased, date) AS is_rebased
        FROM index_levels WHERE variant = 'price' GROUP BY ALL ORDER BY ALL
        """
    )
    defined = DataFrame(
        [(key, index.name, index.formula) for key, index in run.settings.all_indices.items()],
        columns=["index_id", "name", "formula"],
    )
    # An index taken out of topix.toml keeps its history, and so its row.
    known = defined.set_index("index_id").combine_first(
        run.store.read("indices").set_index("index_id")[["name", "formula"]]
    )
    return opened.join(known, on="index_id")


def levels_match_official(run: Run) -> None:
    limit = run.settings.checks.max_tracking_bp
    gaps = run.store.execute(
        "SELECT index_id, variant, arg_max(gap_bp, abs(gap_bp)), arg_max(date, abs(gap_bp)) "
        "FROM level_gaps WHERE abs(gap_bp) > ? GROUP BY ALL ORDER BY ALL",
        [limit],
    )
    if gaps:
        named = some(
            f"{index} {variant} by {gap:+.1f} bp on {day}" for index, variant, gap, day in gaps
        )
        log.warning(
            f"Levels are more than {limit:g} bp from the official ones: {named}. "
            "See `topix reconcile`.",
            extra={"check": "levels_match_official"},
        )


@analysis_step(
    reconciliation.LevelGaps,
    queries=("index_levels", "published_levels"),
    warning_checks=(levels_match_official,),
)
def level_gaps(run: Run) -> DataFrame:
    paired = run.store.query(
        "SELECT date, index_id, variant, level_exact AS level, close AS published, is_rebased "
        "FROM index_levels JOIN published_levels USING (date, index_id, variant) ORDER BY ALL"
    )
    return reconcile.level_gaps(paired)


def weights_match_official(run: Run) -> None:
    limit = run.settings.checks.max_weight_gap_bp
    gaps = run.store.execute(
        "SELECT code, gap_bp, date FROM weight_gaps WHERE abs(gap_bp) > ? "
        "AND date = (SELECT max(date) FROM weight_gaps) ORDER BY abs(gap_bp) DESC",
        [limit],
    )
    if gaps:
        ours, drifted = run.store.execute(
            "SELECT sum(abs(gap_bp)) / 2, sum(abs(drifted - published)) / 2 * 1e4 FROM weight_gaps "
            "WHERE date = ?",
            [gaps[0][2]],
        )[0]
        beside = f" against {drifted:.1f} for the file before" if drifted is not None else ""
        log.warning(
            f"Weights were more than {limit:g} bp from JPX's on {gaps[0][2]}, {ours:.1f} bp in "
            f"all{beside}: "
            f"{some(f'{code} by {gap:+.1f} bp' for code, gap, _ in gaps)}. See `topix reconcile`.",
            extra={"check": "weights_match_official"},
        )


@analysis_step(
    reconciliation.WeightGaps,
    queries=("constituent_weights", "closes"),
    warning_checks=(weights_match_official,),
)
def weight_gaps(
    run: Run, published_weights: DataFrame, anchors: DataFrame, listed_shares: DataFrame
) -> DataFrame:
    if not run.start:
        return DataFrame()
    dates = published_weights["date"]
    is_later = (
        dates > run.start.day
        if run.start.is_from_weights and not run.start.is_from_baskets
        else dates >= run.start.day
    )
    if (files := published_weights[is_later & (dates <= run.calculated_through)]).empty:
        return DataFrame()
    ours = run.store.query(
        "SELECT date, code, weight, ffw, cap_ratio, transition_factor FROM constituent_weights "
        "WHERE index_id = 'topix' AND date IN (SELECT date::DATE FROM days)",
        days=files[["date"]].drop_duplicates(),
    )
    files = files[files["date"].isin(ours["date"].unique())]
    gaps = reconcile.weight_gaps(ours, files, anchors)
    held = reconcile.held_to_next_file(anchors, files["date"], listed_shares)
    return reconcile.with_drifted(gaps, held.merge(last_prices(run, held)))


@analysis_step(reconciliation.ImpliedFfw)
def implied_ffw(
    run: Run,
    anchors: DataFrame,
    basket_anchors: DataFrame,
    published_weights: DataFrame,
    ffw_reviews: DataFrame,
) -> DataFrame:
    files = anchors.merge(published_weights[["date", "code", "weight"]])
    seen = stack(files, basket_anchors[~basket_anchors["date"].isin(files["date"].unique())])
    return reconcile.scored_ffw(seen.sort_values(["date", "code"]), ffw_reviews)
