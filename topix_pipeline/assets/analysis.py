"""The tables that describe and compare the finished results."""

from functools import partial

from pandas import DataFrame

from topix_pipeline.analysis import reconcile
from topix_pipeline.assets.observations import Prices
from topix_pipeline.assets.stock_log import StockLogTables
from topix_pipeline.baskets.official_check import is_possible
from topix_pipeline.contracts import reconciliation
from topix_pipeline.levels.official_close import SERIES
from topix_pipeline.messages import message
from topix_pipeline.rules.order import Order
from topix_pipeline.rules.settings import Settings
from topix_pipeline.rules.start import Start
from topix_pipeline.runs.table import Finding, audit, table
from topix_pipeline.storage.store import Store
from topix_pipeline.storage.stored import Stored
from topix_pipeline.timeline import stack

analysis_table = partial(table, stage="reconciliation")


@analysis_table(reconciliation.LevelGaps)
def level_gaps(index_levels: Stored, published_levels: Stored) -> DataFrame:
    paired = index_levels.query(
        "SELECT date, index_id, variant, coalesce(own_level, level_exact) AS level, "
        "close AS published, is_rebased "
        "FROM index_levels JOIN published_levels USING (date, index_id, variant) ORDER BY ALL",
        published_levels=published_levels,
    )
    return reconcile.level_gaps(paired)


@audit(level_gaps, blocking=False)
def levels_match_official(store: Store, settings: Settings) -> Finding:
    """Every level since its series was last corrected is near its official close."""
    limit = settings.checks.max_tracking_bp
    rows = store.query(
        """
        SELECT *, EXISTS (
            FROM adjustments a WHERE a.index_id = g.index_id AND reason = 'official_close'
                AND a.date >= g.date AND CASE variant
                    WHEN 'price' THEN amount WHEN 'total_return' THEN dividend ELSE net_dividend
                END <> 0
        ) AS is_corrected FROM level_gaps g ORDER BY index_id, variant, abs(gap_bp)
        """
    )
    is_impossible = ~is_possible(1 / (1 + rows["gap_bp"] / reconcile.BP))
    gaps = rows[~is_impossible & ~rows["is_corrected"]].drop_duplicates(SERIES, keep="last")
    wide = [
        message("level_gap", index=row.index_id, variant=row.variant, gap=row.gap_bp, day=row.date)
        for row in gaps[gaps["gap_bp"].abs() > limit].itertuples()
    ]
    set_aside = [
        message(
            "close_of_day",
            index=row.index_id,
            variant=row.variant,
            close=row.published,
            day=row.date,
        )
        for row in rows[is_impossible].sort_values("date").itertuples()
    ]
    found = [message("closes_set_aside", closes=set_aside)] if set_aside else []
    found += [message("levels_differ", limit=limit, gaps=wide)] if wide else []
    largest = max(gaps["gap_bp"].abs(), default=None)
    return Finding(found, {"series": len(gaps), "largest_gap_bp": largest})


@analysis_table(reconciliation.WeightGaps)
def weight_gaps(
    start: Start | None,
    settings: Settings,
    constituent_weights: Stored,
    index_shares: Stored,
    index_prices: Stored,
    published_weights: DataFrame,
    tables: StockLogTables,
    cap_ratios_in_force: DataFrame,
    prices: Prices,
) -> DataFrame:
    if not start:
        return DataFrame()
    dates, anchors = published_weights["date"], tables.anchors
    files = published_weights[dates > start.day if start.is_from_weights else dates >= start.day]
    if files.empty:
        return DataFrame()
    days = constituent_weights.query(
        "SELECT DISTINCT date FROM constituent_weights "
        "WHERE index_id = 'topix' AND date IN (SELECT date::DATE FROM days)",
        days=files[["date"]].drop_duplicates(),
    )
    if (files := files[files["date"].isin(days["date"])]).empty:
        return DataFrame()
    held = _held_before_files(index_shares, days[days["date"] > start.day])
    if (days["date"] == start.day).any():
        # The stored opening is one row for each stock, which has the file in it already.
        without_files = tables._replace(anchors=anchors.iloc[:0])
        stock_log = without_files.stock_log(cap_ratios_in_force, start, settings)
        held = stack(reconcile.held_before_file(stock_log, start.day), held)
    ours = index_prices.query(
        """
        SELECT p.date, p.code, ffw, cap_ratio, transition_factor,
            index_shares * price / sum(index_shares * price) OVER (PARTITION BY p.date) AS weight
        FROM held h JOIN index_prices p ON p.date = h.date::DATE AND p.code = h.code
        """,
        held=held,
    )
    gaps = reconcile.weight_gaps(ours, files, anchors)
    carried = reconcile.carried_to_next_file(anchors, files["date"], prices.listed_shares)
    return reconcile.with_drifted(gaps, carried.merge(prices.last(carried)))


def _held_before_files(index_shares: Stored, days: DataFrame) -> DataFrame:
    """TOPIX's stocks on each of the `days`, after all of its changes but the weights file's."""
    query = """
        WITH periods AS (
            SELECT *, lead(since, 1, DATE '9999-12-31')
                OVER (PARTITION BY code ORDER BY date, sequence) AS until
            FROM (SELECT *, date + (step = ?)::INT AS since FROM index_shares)
            WHERE index_id = 'topix'
        )
        SELECT d.date, code, index_shares, ffw, cap_ratio, transition_factor
        FROM days d JOIN periods ON d.date >= since AND d.date < until WHERE is_member
    """
    return index_shares.query(query, [int(Order.WEIGHTS_FILE)], days=days)


@audit(weight_gaps, blocking=False)
def weights_match_official(store: Store, settings: Settings) -> Finding:
    """Every weight is near the latest weights file's."""
    limit = settings.checks.max_weight_gap_bp
    gaps = store.read("weight_gaps", "date = (SELECT max(date) FROM weight_gaps)")
    if gaps.empty:
        return Finding()
    figures = {"distance_bp": float(gaps["gap_bp"].abs().sum() / 2)}
    if gaps["drifted"].notna().any():
        figures["drifted_file_bp"] = float(
            (gaps["drifted"] - gaps["published"]).abs().sum() / 2 * reconcile.BP
        )
    wide = gaps[gaps["gap_bp"].abs() > limit].sort_values("gap_bp", key=abs, ascending=False)
    named = [message("weight_gap", code=row.code, gap=row.gap_bp) for row in wide.itertuples()]
    found = message("weights_differ", limit=limit, day=gaps["date"].max(), gaps=named)
    return Finding([found] if named else [], figures)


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
    observed = stack(files, basket_anchors[~basket_anchors["date"].isin(files["date"].unique())])
    return reconcile.scored_ffw(observed.sort_values(["date", "code"]), ffw_reviews)
