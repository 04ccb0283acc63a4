"""The tables from reports to free-float weights. A review is history once it is announced."""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd
from pandas import DataFrame

from topix_pipeline.contracts import ftse, reviews
from topix_pipeline.contracts.table import empty
from topix_pipeline.free_float import entrants, extraordinary, ftse_review, history, review
from topix_pipeline.free_float.ftse_restrictions import restrictions
from topix_pipeline.free_float.hidden_factor import with_hidden_factor
from topix_pipeline.free_float.holders import classify
from topix_pipeline.free_float.holdings import Filings, known_holdings, prepare_filings
from topix_pipeline.free_float.model.allowance import with_allowance
from topix_pipeline.free_float.non_free_float import count_holdings, government_listing
from topix_pipeline.free_float.schedule import due_reviews
from topix_pipeline.free_float.strategic import strategic_steps
from topix_pipeline.rules import calendar
from topix_pipeline.rules.settings import Settings
from topix_pipeline.rules.start import Start
from topix_pipeline.runs.changes import describe_changes
from topix_pipeline.runs.plan import Plan
from topix_pipeline.runs.table import Finding, audit, table
from topix_pipeline.storage.store import Store
from topix_pipeline.storage.stored import Published, Stored
from topix_pipeline.timeline import is_in, stack

# Companies are reviewed in batches of about this many, which bounds memory.
BATCH = 12_000


class FilingTables(NamedTuple):
    """All that says who holds each company. It is loaded only if a review is due."""

    reports: Stored
    checked_holdings: Stored
    securities: Stored
    stock_profiles: Stored
    corporate_actions: Stored
    ffw_overrides: Stored
    stakes: Stored
    published_weights: Stored

    def prepared(self, settings: Settings) -> Filings:
        tables = [each.all() for each in self]
        return prepare_filings(*tables, max_age_years=settings.ffw.max_report_age_years)


def due(plan: Plan, reports: Stored, checked_holdings: Stored, published: DataFrame) -> DataFrame:
    """The companies that each new review takes up. `published` are the earlier `ffw_reviews`."""
    if (usable := _usable(reports, checked_holdings)).empty:
        return DataFrame()
    rows = due_reviews(usable, published, plan.through)
    return rows[rows["announced_on"] > plan.published.reviewed_through].reset_index(drop=True)


def _usable(reports: Stored, checked_holdings: Stored) -> DataFrame:
    with_holdings = checked_holdings.query("SELECT DISTINCT doc_id FROM checked_holdings")
    filed = reports.all()
    return filed[is_in(filed["doc_id"], with_holdings["doc_id"])]


def _batches(companies: DataFrame) -> Iterator[DataFrame]:
    sizes = companies.groupby("announced_on").size()
    for _, days in sizes.groupby(sizes.cumsum() // BATCH):
        yield companies[companies["announced_on"].isin(days.index)]


def _counted(
    filings: Filings,
    companies: DataFrame,
    listed_shares: DataFrame,
    start: Start | None,
    settings: Settings,
) -> DataFrame:
    unlisted = government_listing(companies, listed_shares, filings.actions, start)
    holdings = classify(known_holdings(companies, filings))
    counted = count_holdings(holdings, unlisted, filings, settings.ffw)
    return with_allowance(counted, filings, settings.ffw)


@table(reviews.NonFreeFloat, stage="non_free_float", is_in_main_chain=True)
def non_free_float(
    plan: Plan, tables: FilingTables, listed_shares: DataFrame, ffw_reviews: Published
) -> Iterator[DataFrame]:
    if not plan.new_reviews:
        return
    companies = due(plan, tables.reports, tables.checked_holdings, ffw_reviews.rows("true"))
    if len(companies):
        filings = tables.prepared(plan.settings)
        for batch in _batches(companies):
            yield _counted(filings, batch, listed_shares, plan.start, plan.settings)


class ReviewTables(NamedTuple):
    """All that a review needs, for a company that is reviewed outside the published record."""

    filings: FilingTables
    listed_shares: DataFrame
    official_ffw: DataFrame

    def reports(self) -> DataFrame:
        return _usable(self.filings.reports, self.filings.checked_holdings)

    def reviewed(
        self, companies: DataFrame, earlier: DataFrame, start: Start | None, settings: Settings
    ) -> DataFrame:
        """Rows as in `ffw_reviews` for these companies, going on from the `earlier` ones."""
        if companies.empty:
            return empty(reviews.FfwReviews)
        filings, listed = self.filings.prepared(settings), self.listed_shares
        counted = stack(
            *(_counted(filings, batch, listed, start, settings) for batch in _batches(companies))
        )
        facts = self.official_ffw, filings.overrides, listed, filings.actions
        return review.ffw_reviews(companies, counted, earlier, *facts, settings.assumptions)


@table(reviews.LateFfwReviews, stage="ffw")
def late_ffw_reviews(plan: Plan, tables: ReviewTables, ffw_reviews: Published) -> DataFrame:
    if (reports := tables.reports()).empty:
        return DataFrame()
    published = ffw_reviews.rows("true")
    companies = due_reviews(reports, published, plan.published.reviewed_through)
    return tables.reviewed(companies, published, plan.start, plan.settings)


@table(reviews.FfwReviews, stage="ffw", is_in_main_chain=True)
def ffw_reviews(
    plan: Plan,
    ffw_reviews: Stored,
    late_ffw_reviews: DataFrame,
    non_free_float: Stored,
    reports: Stored,
    checked_holdings: Stored,
    official_ffw: DataFrame,
    ffw_overrides: DataFrame,
    listed_shares: DataFrame,
    corporate_actions: DataFrame,
) -> DataFrame:
    """Each company's FFW at the reviews that are not yet published."""
    if not plan.new_reviews:
        return DataFrame()
    published = ffw_reviews.published()
    if (companies := due(plan, reports, checked_holdings, published)).empty:
        return DataFrame()
    counted = non_free_float.unpublished(
        columns="code, announced_on, kind, shares, counted_shares, reason"
    )
    earlier = stack(published, late_ffw_reviews)
    facts = official_ffw, ffw_overrides, listed_shares, corporate_actions
    return review.ffw_reviews(companies, counted, earlier, *facts, plan.settings.assumptions)


@table(reviews.FfwReviewChanges, stage="ffw")
def ffw_review_changes(
    ffw_review_changes: Stored,
    ffw_reviews: Stored,
    late_ffw_reviews: Stored,
    official_ffw: Stored,
    reports: Stored,
) -> DataFrame:
    """A view stores nothing, so this is the last review, for the contract to be checked on."""
    last = ffw_reviews.day("SELECT max(announced_on) FROM ffw_reviews")
    return ffw_review_changes.rows("announced_on = ?", [last])


@audit(ffw_reviews, blocking=False)
def reviews_are_unchanged(store: Store, plan: Plan) -> Finding:
    """No input for a published review has changed since. With levels, their check says so."""
    is_judged = not (plan.options.with_index or plan.options.is_forecast)
    return Finding(describe_changes(store, plan) if is_judged else [])


class Estimates(NamedTuple):
    ffw_reviews: DataFrame
    late_ffw_reviews: DataFrame
    official_ffw: DataFrame
    ffw_overrides: DataFrame

    def ffw_history(
        self, proposals: DataFrame, actions: DataFrame, settings: Settings
    ) -> DataFrame:
        """Each company's FFW through time, with the accepted ones of these proposals.

        A published review stays as it was, but a report or official value that came late counts.
        """
        made = stack(self.ffw_reviews, self.late_ffw_reviews)
        made = made.sort_values("announced_on", kind="stable", ignore_index=True)
        made = review.with_official_values(
            made, self.official_ffw, self.ffw_overrides, settings.assumptions
        )
        official = with_hidden_factor(self.official_ffw, made)
        reviewed = made[["code", "base_ffw", "official_on"]].assign(
            date=made["effective_on"],
            source="review",
            has_liquidity_factor=made["has_hidden_factor"].astype("boolean").replace(False, pd.NA),
            period_end=made["period_end"].mask(made["method"].str.startswith("override")),
        )
        accepted = extraordinary.applied(proposals)
        steps = strategic_steps(made, official, accepted, settings.assumptions)
        return history.ffw_history(stack(reviewed, steps, accepted), official, actions)


@table(reviews.ExtraordinaryProposals, stage="ffw")
def extraordinary_proposals(
    settings: Settings,
    corporate_actions: DataFrame,
    listed_shares: DataFrame,
    reports: DataFrame,
    estimates: Estimates,
) -> DataFrame:
    if not corporate_actions["type"].isin(extraordinary.TRIGGERS).any():
        return DataFrame()
    none = empty(reviews.ExtraordinaryProposals)
    without = estimates.ffw_history(none, corporate_actions, settings)
    return extraordinary.proposals(corporate_actions, listed_shares, reports, without, settings)


@table(reviews.FfwHistory, stage="ffw", is_in_main_chain=True)
def ffw_history(
    settings: Settings,
    estimates: Estimates,
    extraordinary_proposals: DataFrame,
    corporate_actions: DataFrame,
) -> DataFrame:
    return estimates.ffw_history(extraordinary_proposals, corporate_actions, settings)


@table(reviews.EntrantFfws, stage="ffw")
def entrant_ffws(
    settings: Settings,
    start: Start | None,
    membership: DataFrame,
    ffw_history: DataFrame,
    tables: ReviewTables,
) -> DataFrame:
    if not start or (entries := entrants.entries(membership, ffw_history, start)).empty:
        return DataFrame()
    max_age = settings.ffw.max_report_age_years
    companies = entrants.reports_at_entry(entries, tables.reports(), max_age)
    reviewed = tables.reviewed(companies, empty(reviews.FfwReviews), start, settings)
    actions = tables.filings.corporate_actions.all()
    return entrants.entrant_ffws(
        entries, reviewed, membership, actions, start, settings.default_ffw
    )


def _ftse_companies(filings: Filings, cut_offs: pd.Series) -> DataFrame:
    latest = (
        ftse_review.latest_reports(filings.reports, day, filings.max_age_years) for day in cut_offs
    )
    return stack(*latest)


@table(ftse.FtseFloat, stage="ftse")
def ftse_float(
    plan: Plan,
    ftse_float: Stored,
    tables: FilingTables,
    ftse_holders: DataFrame,
    foreign_limits: DataFrame,
    concentration_notices: DataFrame,
) -> DataFrame:
    assumptions = plan.settings.assumptions
    first_filed = tables.reports.day("SELECT min(filed_on) FROM reports") or plan.through
    after = max(plan.published.published_through, first_filed)
    next_open = calendar.next_day(plan.through)
    if (dates := ftse_review.review_dates(after, next_open, assumptions)).empty:
        return DataFrame()
    filings = tables.prepared(plan.settings)
    if (companies := _ftse_companies(filings, dates["cut_off"])).empty:
        return DataFrame()
    holdings = (classify(known_holdings(batch, filings)) for batch in _batches(companies))
    measured = stack(
        *(ftse_review.measure(restrictions(rows, ftse_holders, filings)) for rows in holdings)
    )
    return ftse_review.ftse_float(
        measured.merge(dates),
        ftse_float.published(),
        foreign_limits,
        concentration_notices,
        assumptions,
    )


@table(ftse.FloatComparison, stage="ftse")
def float_comparison(
    settings: Settings,
    start: Start | None,
    ftse_float: Stored,
    tables: FilingTables,
    ftse_holders: DataFrame,
    listed_shares: DataFrame,
) -> DataFrame:
    if not (cut_off := ftse_float.day("SELECT max(cut_off) FROM ftse_float")):
        return DataFrame()
    filings = tables.prepared(settings)
    if (companies := _ftse_companies(filings, pd.Series([cut_off]))).empty:
        return DataFrame()
    counted = _counted(filings, companies, listed_shares, start, settings)
    return ftse_review.comparison(restrictions(counted, ftse_holders, filings))
