"""Make a review early, on a throwaway copy of the database."""

import logging
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from topix_pipeline.analysis import query
from topix_pipeline.assets.graph import DECISIONS, INPUTS, build, dry_run
from topix_pipeline.assets.plan import RunOptions
from topix_pipeline.assets.workspace import Workspace
from topix_pipeline.contracts.forecasts import Forecasts
from topix_pipeline.contracts.table import conform
from topix_pipeline.errors import InputError
from topix_pipeline.forecasting.index_effects import ffw_history_with_candidates, with_index_effects
from topix_pipeline.forecasting.look_ahead import forget_from
from topix_pipeline.forecasting.notes import index_notes, unreported_notes
from topix_pipeline.forecasting.odds import ffw_odds
from topix_pipeline.forecasting.trades import expected_reports, ffw_forecast, latest_terms
from topix_pipeline.free_float.holdings import delisted
from topix_pipeline.free_float.in_index import ffw_in_index
from topix_pipeline.rules import calendar
from topix_pipeline.rules.reviews import Review, next_review
from topix_pipeline.storage.database import published_state
from topix_pipeline.timeline import as_of

log = logging.getLogger(__name__)

# Columns that the first release had come first, in its order.
FIRST = (
    *("name", "current_ffw", "forecast_ffw", "unrounded", "distance_to_edge", "doc_id", "is_due"),
    *("is_report_missing", "current_weight", "forecast_weight", "weight_change", "changes"),
    *("price", "trade_yen", "trade_shares", "days_of_volume", "index_turnover"),
)


class Forecast(NamedTuple):
    review: Review
    # By code, for every stock with an FFW, a weight or a decision.
    stocks: pd.DataFrame
    # Those that are due, are judged, or change.
    listed_codes: pd.Index
    priced_on: pd.Timestamp | None
    # What it rests on, and what it lacks.
    notes: list[str]
    # Each stock's factors after each change, where there is an index.
    stock_log: pd.DataFrame | None = None
    # Without any, nothing says which companies are due.
    has_reports: bool = True

    @property
    def rows(self) -> pd.DataFrame:
        return self.stocks.loc[self.listed_codes].rename_axis("code").reset_index()

    def record(self, made_on: pd.Timestamp) -> pd.DataFrame:
        """Rows for the table `forecasts`: the companies due, and all that hold any weight."""
        rows = self.stocks.rename_axis("code").reset_index()
        rows = rows.assign(
            announced_on=self.review.announced_on, made_on=made_on, priced_on=self.priced_on
        )
        rows = conform(Forecasts, rows)
        return rows[rows["is_due"] | (rows["current_weight"] + rows["forecast_weight"] > 0)]


def forecast(
    data: Path,
    out: Path,
    review: Review | None = None,
    assets: float | None = None,
    known_on: pd.Timestamp | None = None,
) -> Forecast:
    """The forecast of a review's FFWs and, if there are prices, its weights and trades.

    The default review is the first to take effect after the last prices or, with none, after today.
    It uses what was known before the announcement, and by the end of `known_on`.
    """
    if assets is not None and not assets > 0:
        raise InputError("The assets must be a positive number of yen, such as 1e12.")
    state = published_state(out)
    if not review and state.get("data") == str(data.resolve()):
        review = next_review(calendar.day(state.get("calculated_through") or calendar.today()))
    with dry_run(data, out, _options(review, known_on)) as work:
        build(work, INPUTS)
        review = review or next_review(work.plan.last_priced_day or calendar.today())
        work.change_options(_options(review, known_on))
        forget_from(work, _unknown_from(review, known_on))
        build(work, DECISIONS)
        return _read_off(work, review, assets)


def _unknown_from(review: Review, known_on: pd.Timestamp | None) -> pd.Timestamp:
    return min(review.announced_on, (known_on or review.announced_on) + pd.Timedelta(days=1))


def _options(review: Review | None, known_on: pd.Timestamp | None) -> RunOptions:
    if not review:
        return RunOptions(with_index=False)
    return RunOptions(review.effective_on, False, _unknown_from(review, known_on), is_forecast=True)


def _read_off(work: Workspace, review: Review, assets: float | None) -> Forecast:
    read, priced_on = work.store.read, _priced_on(work)
    reports, reviews, lists = read("reports"), read("ffw_reviews"), read("liquidity_lists_in_force")
    history = (
        ffw_history_with_candidates(work, review, priced_on) if priced_on else read("ffw_history")
    )
    in_index = ffw_in_index(history, lists, history["code"])
    terms = latest_terms(review, reports, work.settings.ffw.max_report_age_years)
    ffws = ffw_forecast(review, reviews, expected_reports(review, terms), in_index)
    rows = ffws.join(ffw_odds(review, ffws, terms.index, reviews, history, in_index, lists))

    is_changed = ffws["forecast_ffw"].notna() & (ffws["forecast_ffw"] != ffws["current_ffw"])
    is_gone = ffws.index.isin(delisted(read("corporate_actions"), review.announced_on))
    listed_codes, notes, stock_log = ffws.index[(ffws["is_due"] | is_changed) & ~is_gone], [], None
    if priced_on:
        rows, stock_log = with_index_effects(rows, work, review, history, priced_on, assets)
        is_traded_or_judged = (rows["changes"].fillna("") != "") | rows["selection"].notna()
        listed_codes = listed_codes.union(rows.index[is_traded_or_judged])
        notes = index_notes(work, review, rows, priced_on)
    elif assets:
        log.warning("There is no index with prices before that review, so there are no flows.")
    elif work.plan.start is None and reports.empty:
        notes.append("The data have no index from before that review. Choose a later one.")
    notes += unreported_notes(rows, terms.index)

    names = as_of(read("stock_profiles"), review.effective_on)["name"]
    reported_names = reports.sort_values("filed_on").groupby("code")["name"].last()
    english_names = pd.Series(query.english_names(work.store.connection), dtype="str")
    names = names.combine_first(reported_names).combine_first(english_names)
    flags = rows[["is_due", "is_report_missing"]].eq(True)
    stocks = rows.assign(**flags, name=names.reindex(rows.index))
    order = [*(c for c in FIRST if c in stocks), *stocks.columns.difference(FIRST, sort=False)]
    return Forecast(
        review, stocks[order], listed_codes, priced_on, notes, stock_log, len(terms) > 0
    )


def _priced_on(work: Workspace) -> pd.Timestamp | None:
    """The last day with prices, if an index is open by then."""
    last = work.plan.last_priced_day
    return last if work.start and last and last >= work.start.day else None
