"""The steps from reports to free-float weights. A review is history once it is announced."""

from functools import partial
from typing import Any

from pandas import DataFrame

from topix_pipeline.contracts import reviews
from topix_pipeline.free_float import history, review
from topix_pipeline.free_float.holdings import Filings, known_holdings, resolve_issuers
from topix_pipeline.free_float.non_free_float import classify
from topix_pipeline.free_float.non_free_float import non_free_float as count_holdings
from topix_pipeline.free_float.schedule import due_reviews
from topix_pipeline.pipeline.step import Run, Step, step

STEPS: list[Step] = []


def not_yet_reviewed(run: Run) -> tuple[str, list[Any]]:
    return "announced_on > ?", [run.reviewed_through]


review_step = partial(
    step, STEPS, group="free_float", scope=not_yet_reviewed, dated_by="announced_on"
)


def _due(run: Run, reports: DataFrame) -> DataFrame:
    settled = run.store.read("ffw_reviews", "announced_on <= ?", [run.reviewed_through])
    return due_reviews(reports, settled, run.reviews)


@review_step(reviews.NonFreeFloat)
def non_free_float(
    run: Run,
    reports: DataFrame,
    holdings: DataFrame,
    corporate_actions: DataFrame,
    stock_profiles: DataFrame,
) -> DataFrame:
    if (due := _due(run, reports)).empty:
        return DataFrame()
    issuers = resolve_issuers(holdings, reports, stock_profiles).set_index("name")["code"]
    filings = Filings(
        reports, holdings.assign(issuer=holdings["name"].map(issuers)), corporate_actions, 3
    )
    return count_holdings(classify(known_holdings(due, filings)), dict(run.settings.ffw.treatment))


@review_step(reviews.FfwReviews, queries=("non_free_float",))
def ffw_reviews(run: Run, reports: DataFrame) -> DataFrame:
    if (due := _due(run, reports)).empty:
        return DataFrame()
    return review.ffw_reviews(due, run.store.read("non_free_float", *not_yet_reviewed(run)))


@step(STEPS, reviews.FfwHistory, "free_float")
def ffw_history(
    run: Run, ffw_reviews: DataFrame, official_ffw: DataFrame, corporate_actions: DataFrame
) -> DataFrame:
    estimates = ffw_reviews[["code", "base_ffw"]].assign(
        date=ffw_reviews["effective_on"], source="review"
    )
    return history.ffw_history(estimates, official_ffw, corporate_actions)
