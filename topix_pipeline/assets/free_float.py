"""The tables from reports to free-float weights. A review is history once it is announced."""

from collections.abc import Iterator
from functools import partial

import pandas as pd
from pandas import DataFrame

from topix_pipeline.assets.table import Finding, audit, table
from topix_pipeline.assets.workspace import Rows, Workspace
from topix_pipeline.contracts import ftse, reviews
from topix_pipeline.contracts.table import conform
from topix_pipeline.errors import InputError
from topix_pipeline.free_float import extraordinary, ftse_review, history, review
from topix_pipeline.free_float.ftse_restrictions import restrictions
from topix_pipeline.free_float.holders import classify
from topix_pipeline.free_float.holdings import Filings, known_holdings, prepare_filings
from topix_pipeline.free_float.model.allowance import with_allowance
from topix_pipeline.free_float.non_free_float import count_holdings, government_listing
from topix_pipeline.free_float.schedule import due_reviews
from topix_pipeline.free_float.strategic import strategic_steps
from topix_pipeline.history.changes import describe_changes
from topix_pipeline.history.progress import NEVER
from topix_pipeline.rules import calendar
from topix_pipeline.rules.reviews import Review, reviews_between
from topix_pipeline.timeline import is_in, stack

FILINGS = (
    "reports",
    "checked_holdings",
    "securities",
    "stock_profiles",
    "corporate_actions",
    "ffw_overrides",
    "stakes",
    "published_weights",
)
# Companies are reviewed in batches of about this many, which bounds memory.
BATCH = 12_000


def _filings(work: Workspace) -> Filings:
    tables = [work.store.read(name) for name in FILINGS]
    return prepare_filings(*tables, max_age_years=work.settings.ffw.max_report_age_years)


def _new_reviews(work: Workspace) -> list[Review]:
    first = work.store.day("SELECT min(filed_on) FROM reports")
    return (
        reviews_between(max(first, work.progress.reviewed_through), work.through) if first else []
    )


def _due(work: Workspace) -> DataFrame:
    if not (new := _new_reviews(work)) or (holdings := work.store.read("checked_holdings")).empty:
        return DataFrame()
    reports = work.store.read("reports")
    return due_reviews(reports[is_in(reports["doc_id"], holdings["doc_id"])], _settled(work), new)


def _settled(work: Workspace) -> DataFrame:
    return work.store.read("ffw_reviews", "announced_on <= ?", [work.progress.reviewed_through])


def _unreviewed(work: Workspace, rows: DataFrame) -> Rows:
    return Rows(rows, "announced_on > ?", [work.progress.reviewed_through])


def _batches(due: DataFrame) -> Iterator[DataFrame]:
    sizes = due.groupby("announced_on").size()
    for _, days in sizes.groupby(sizes.cumsum() // BATCH):
        yield due[due["announced_on"].isin(days.index)]


def _counted(
    work: Workspace, filings: Filings, due: DataFrame, listed_shares: DataFrame
) -> DataFrame:
    unlisted = government_listing(due, listed_shares, filings.actions, work.start)
    held = classify(known_holdings(due, filings))
    counted = count_holdings(held, unlisted, filings, work.settings.ffw)
    return with_allowance(counted, filings, work.settings.ffw)


@table(reviews.NonFreeFloat, group="free_float", queries=FILINGS, is_dated=True)
def non_free_float(work: Workspace, listed_shares: DataFrame) -> Rows:
    if (due := _due(work)).empty:
        return _unreviewed(work, due)
    filings = _filings(work)
    counted = (_counted(work, filings, batch, listed_shares) for batch in _batches(due))
    return _unreviewed(work, stack(*(conform(reviews.NonFreeFloat, rows) for rows in counted)))


@table(
    reviews.FfwReviews,
    group="free_float",
    queries=["non_free_float", "reports", "checked_holdings"],
    is_dated=True,
)
def ffw_reviews(
    work: Workspace,
    official_ffw: DataFrame,
    ffw_overrides: DataFrame,
    listed_shares: DataFrame,
    corporate_actions: DataFrame,
) -> Rows:
    progress = work.progress
    # A review that has not been announced yet is a preview, and is made again next time.
    now = max(calendar.today(), work.last_priced_day or NEVER)
    made = [each.announced_on for each in _new_reviews(work) if each.announced_on <= now]
    progress.last_review = max([progress.reviewed_through, *made])
    if (due := _due(work)).empty:
        return _unreviewed(work, due)
    counted = work.store.query(
        "SELECT code, announced_on, kind, shares, counted_shares, reason FROM non_free_float "
        "WHERE announced_on > ?",
        [progress.reviewed_through],
    )
    if counted["announced_on"].max() != due["announced_on"].max():
        raise InputError(
            "non_free_float is not up to date. Materialise it too, as the job quarterly_review "
            "does."
        )
    return _unreviewed(
        work,
        review.ffw_reviews(
            due,
            counted,
            _settled(work),
            official_ffw,
            ffw_overrides,
            listed_shares,
            corporate_actions,
        ),
    )


@audit(ffw_reviews, blocking=False)
def reviews_are_unchanged(work: Workspace) -> Finding:
    """No input for a published review has changed since. With levels, their check says so."""
    if work.goal.with_index:
        return Finding(None)
    return Finding("\n".join(describe_changes(work.store, work.progress, work.start)) or None)


def _periodic_estimates(
    work: Workspace, ffw_reviews: DataFrame, official_ffw: DataFrame, ffw_overrides: DataFrame
) -> DataFrame:
    """A published review stays as it was, but an official value that came late still counts."""
    reviews = review.with_official_values(ffw_reviews, official_ffw, ffw_overrides)
    reviewed = reviews[["code", "base_ffw", "official_on"]].assign(
        date=reviews["effective_on"],
        source="review",
        has_liquidity_factor=reviews["has_hidden_factor"].astype("boolean").replace(False, pd.NA),
        period_end=reviews["period_end"].mask(reviews["method"].str.startswith("override")),
    )
    return stack(reviewed, strategic_steps(reviews, official_ffw, work.settings.assumptions))


@table(reviews.ExtraordinaryProposals, group="free_float")
def extraordinary_proposals(
    work: Workspace,
    corporate_actions: DataFrame,
    listed_shares: DataFrame,
    reports: DataFrame,
    ffw_reviews: DataFrame,
    official_ffw: DataFrame,
    ffw_overrides: DataFrame,
) -> DataFrame:
    if not corporate_actions["type"].isin(extraordinary.TRIGGERS).any():
        return DataFrame()
    estimates = _periodic_estimates(work, ffw_reviews, official_ffw, ffw_overrides)
    without = history.ffw_history(estimates, official_ffw, corporate_actions)
    return extraordinary.proposals(
        corporate_actions, listed_shares, reports, without, work.settings
    )


@table(reviews.FfwHistory, group="free_float")
def ffw_history(
    work: Workspace,
    ffw_reviews: DataFrame,
    extraordinary_proposals: DataFrame,
    official_ffw: DataFrame,
    ffw_overrides: DataFrame,
    corporate_actions: DataFrame,
) -> DataFrame:
    periodic = _periodic_estimates(work, ffw_reviews, official_ffw, ffw_overrides)
    estimates = stack(periodic, extraordinary.applied(extraordinary_proposals))
    return history.ffw_history(estimates, official_ffw, corporate_actions)


def _ftse_companies(filings: Filings, cut_offs: pd.Series) -> DataFrame:
    return stack(
        *(
            ftse_review.latest_reports(filings.reports, day, filings.max_age_years)
            for day in cut_offs
        )
    )


@table(ftse.FtseFloat, group="ftse", queries=FILINGS, is_dated=True)
def ftse_float(
    work: Workspace,
    ftse_holders: DataFrame,
    foreign_limits: DataFrame,
    concentration_notices: DataFrame,
) -> Rows:
    after = max(work.progress.reviewed_through, work.progress.calculated_through)
    unpublished = partial(Rows, where="effective_on > ?", values=[after])
    assumptions = work.settings.assumptions
    first_filed = work.store.day("SELECT min(filed_on) FROM reports") or work.through
    dates = ftse_review.review_dates(max(after, first_filed), work.through, assumptions)
    if dates.empty or (due := _ftse_companies(filings := _filings(work), dates["cut_off"])).empty:
        return unpublished(DataFrame())
    held = (classify(known_holdings(batch, filings)) for batch in _batches(due))
    measured = stack(
        *(ftse_review.measure(restrictions(rows, ftse_holders, filings)) for rows in held)
    )
    settled = work.store.read("ftse_float", "effective_on <= ?", [after])
    return unpublished(
        ftse_review.ftse_float(
            measured.merge(dates), settled, foreign_limits, concentration_notices, assumptions
        )
    )


@table(ftse.FloatComparison, group="ftse", queries=[*FILINGS, "ftse_float"])
def float_comparison(
    work: Workspace, ftse_holders: DataFrame, listed_shares: DataFrame
) -> DataFrame:
    cut_off = work.store.day("SELECT max(cut_off) FROM ftse_float")
    if (
        not cut_off
        or (due := _ftse_companies(filings := _filings(work), pd.Series([cut_off]))).empty
    ):
        return DataFrame()
    counted = _counted(work, filings, due, listed_shares)
    return ftse_review.comparison(restrictions(counted, ftse_holders, filings))
