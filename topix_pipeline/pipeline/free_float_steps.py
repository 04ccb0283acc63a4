"""The steps from reports to free-float weights. A review is history once it is announced."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd
from pandas import DataFrame

from topix_pipeline.contracts import ftse, reviews
from topix_pipeline.contracts.table import conform
from topix_pipeline.free_float import extraordinary, ftse_review, history, review
from topix_pipeline.free_float.ftse_restrictions import restrictions
from topix_pipeline.free_float.holders import classify
from topix_pipeline.free_float.holdings import Filings, known_holdings, prepare_filings
from topix_pipeline.free_float.non_free_float import count_holdings, government_listing
from topix_pipeline.free_float.schedule import due_reviews
from topix_pipeline.free_float.strategic import strategic_steps
from topix_pipeline.pipeline.step import Run, Step, step
from topix_pipeline.timeline import stack

STEPS: list[Step] = []
FILINGS = (
    "reports",
    "checked_holdings",
    "securities",
    "stock_profiles",
    "corporate_actions",
    "ffw_overrides",
)
# Companies are reviewed in batches of about this many, which bounds memory.
BATCH = 12_000


def not_yet_reviewed(run: Run) -> tuple[str, list[Any]]:
    return "announced_on > ?", [run.reviewed_through]


def not_yet_effective(run: Run) -> tuple[str, list[Any]]:
    return "effective_on > ?", [max(run.reviewed_through, run.calculated_through)]


review_step = partial(
    step, STEPS, group="free_float", scope=not_yet_reviewed, dated_by="announced_on"
)


def _filings(run: Run) -> Filings:
    def prepare() -> Filings:
        tables = [run.store.read(table) for table in FILINGS]
        return prepare_filings(*tables, max_age_years=run.settings.ffw.max_report_age_years)

    return run.once("filings", prepare)


def _due(run: Run) -> DataFrame:
    if not run.reviews or not run.store.count("checked_holdings"):
        return DataFrame()
    settled = run.store.read("ffw_reviews", "announced_on <= ?", [run.reviewed_through])
    return due_reviews(_filings(run).reports, settled, run.reviews)


def _batches(due: DataFrame) -> Iterator[DataFrame]:
    sizes = due.groupby("announced_on").size()
    for _, days in sizes.groupby(sizes.cumsum() // BATCH):
        yield due[due["announced_on"].isin(days.index)]


def _counted(run: Run, due: DataFrame, listed_shares: DataFrame) -> DataFrame:
    filings = _filings(run)
    unlisted = government_listing(due, listed_shares, filings.actions, run.start)
    return count_holdings(
        classify(known_holdings(due, filings)), unlisted, filings, run.settings.ffw
    )


@review_step(reviews.NonFreeFloat, queries=FILINGS)
def non_free_float(run: Run, listed_shares: DataFrame) -> DataFrame:
    if (due := _due(run)).empty:
        return DataFrame()
    counted = (_counted(run, batch, listed_shares) for batch in _batches(due))
    return stack(*(conform(reviews.NonFreeFloat, rows) for rows in counted))


@review_step(reviews.FfwReviews, queries=("non_free_float", "reports"))
def ffw_reviews(run: Run, official_ffw: DataFrame, ffw_overrides: DataFrame) -> DataFrame:
    if (due := _due(run)).empty:
        return DataFrame()
    counted = run.store.query(
        "SELECT code, announced_on, shares, counted_shares, reason FROM non_free_float "
        "WHERE announced_on > ?",
        [run.reviewed_through],
    )
    settled = run.store.read("ffw_reviews", "announced_on <= ?", [run.reviewed_through])
    return review.ffw_reviews(due, counted, settled, official_ffw, ffw_overrides)


def _periodic_estimates(
    run: Run, ffw_reviews: DataFrame, official_ffw: DataFrame, ffw_overrides: DataFrame
) -> DataFrame:
    """A published review stays as it was, but an official value that came late still counts."""
    reviews = review.with_official_values(ffw_reviews, official_ffw, ffw_overrides)
    reviewed = reviews[["code", "base_ffw", "official_on"]].assign(
        date=reviews["effective_on"],
        source="review",
        period_end=reviews["period_end"].mask(reviews["method"].str.startswith("override")),
    )
    return stack(reviewed, strategic_steps(reviews, official_ffw, run.settings.assumptions))


@step(STEPS, reviews.ExtraordinaryProposals, "free_float")
def extraordinary_proposals(
    run: Run,
    corporate_actions: DataFrame,
    listed_shares: DataFrame,
    reports: DataFrame,
    ffw_reviews: DataFrame,
    official_ffw: DataFrame,
    ffw_overrides: DataFrame,
) -> DataFrame:
    if not corporate_actions["type"].isin(extraordinary.TRIGGERS).any():
        return DataFrame()
    estimates = _periodic_estimates(run, ffw_reviews, official_ffw, ffw_overrides)
    without = history.ffw_history(estimates, official_ffw, corporate_actions)
    return extraordinary.proposals(corporate_actions, listed_shares, reports, without, run.settings)


@step(STEPS, reviews.FfwHistory, "free_float")
def ffw_history(
    run: Run,
    ffw_reviews: DataFrame,
    extraordinary_proposals: DataFrame,
    official_ffw: DataFrame,
    ffw_overrides: DataFrame,
    corporate_actions: DataFrame,
) -> DataFrame:
    periodic = _periodic_estimates(run, ffw_reviews, official_ffw, ffw_overrides)
    estimates = stack(periodic, extraordinary.applied(extraordinary_proposals))
    return history.ffw_history(estimates, official_ffw, corporate_actions)


def _ftse_companies(run: Run, cut_offs: pd.Series) -> DataFrame:
    reports, years = _filings(run).reports, run.settings.ffw.max_report_age_years
    return stack(*(ftse_review.latest_reports(reports, day, years) for day in cut_offs))


@step(
    STEPS, ftse.FtseFloat, "ftse", queries=FILINGS, scope=not_yet_effective, dated_by="effective_on"
)
def ftse_float(
    run: Run, ftse_holders: DataFrame, foreign_limits: DataFrame, concentration_notices: DataFrame
) -> DataFrame:
    after, assumptions = not_yet_effective(run)[1][0], run.settings.assumptions
    first_filed = run.store.day("SELECT min(filed_on) FROM reports") or run.through
    dates = ftse_review.review_dates(max(after, first_filed), run.through, assumptions)
    if dates.empty or (due := _ftse_companies(run, dates["cut_off"])).empty:
        return DataFrame()
    filings = _filings(run)
    measured = stack(
        *(
            ftse_review.measure(
                restrictions(classify(known_holdings(batch, filings)), ftse_holders, filings)
            )
            for batch in _batches(due)
        )
    )
    settled = run.store.read("ftse_float", "effective_on <= ?", [after])
    return ftse_review.ftse_float(
        measured.merge(dates), settled, foreign_limits, concentration_notices, assumptions
    )


@step(STEPS, ftse.FloatComparison, "ftse", queries=(*FILINGS, "ftse_float"))
def float_comparison(run: Run, ftse_holders: DataFrame, listed_shares: DataFrame) -> DataFrame:
    cut_off = run.store.day("SELECT max(cut_off) FROM ftse_float")
    if not cut_off or (due := _ftse_companies(run, pd.Series([cut_off]))).empty:
        return DataFrame()
    return ftse_review.comparison(
        restrictions(_counted(run, due, listed_shares), ftse_holders, _filings(run))
    )
