"""The steps that describe and compare the finished results."""

import logging
from functools import partial

from pandas import DataFrame

from topix_pipeline.analysis import reconcile
from topix_pipeline.contracts import reconciliation, records
from topix_pipeline.errors import some
from topix_pipeline.pipeline.step import Run, Step, step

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
        log.warning(
            f"Weights were more than {limit:g} bp from JPX's on {gaps[0][2]}: "
            f"{some(f'{code} by {gap:+.1f} bp' for code, gap, _ in gaps)}. See `topix reconcile`.",
            extra={"check": "weights_match_official"},
        )


@analysis_step(
    reconciliation.WeightGaps,
    queries=("constituent_weights",),
    warning_checks=(weights_match_official,),
)
def weight_gaps(run: Run, published_weights: DataFrame, anchors: DataFrame) -> DataFrame:
    if not run.start:
        return DataFrame()
    dates = published_weights["date"]
    is_later = dates > run.start.day if run.start.is_from_weights else dates >= run.start.day
    if (files := published_weights[is_later & (dates <= run.calculated_through)]).empty:
        return DataFrame()
    ours = run.store.query(
        "SELECT date, code, weight, ffw, cap_ratio, transition_factor FROM constituent_weights "
        "WHERE index_id = 'topix' AND date IN (SELECT date::DATE FROM days)",
        days=files[["date"]].drop_duplicates(),
    )
    return reconcile.weight_gaps(ours, files, anchors)


@analysis_step(reconciliation.ImpliedFfw)
def implied_ffw(
    run: Run, anchors: DataFrame, published_weights: DataFrame, ffw_reviews: DataFrame
) -> DataFrame:
    return (
        reconcile.scored_ffw(anchors, published_weights, ffw_reviews)
        if len(anchors)
        else DataFrame()
    )
