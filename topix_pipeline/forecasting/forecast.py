"""Make a review early, on a throwaway copy of the database."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from topix_pipeline.analysis import query
from topix_pipeline.assets.graph import DECISIONS, INPUTS, build, dry_run
from topix_pipeline.contracts.forecasts import Forecasts
from topix_pipeline.contracts.table import conform
from topix_pipeline.errors import InputError
from topix_pipeline.forecasting.announced import given_for, official_values, pending_on
from topix_pipeline.forecasting.index_effects import (
    ffw_history_with_candidates,
    has_basket_of,
    with_index_effects,
)
from topix_pipeline.forecasting.look_ahead import forget_from
from topix_pipeline.forecasting.notes import (
    announced_notes,
    index_notes,
    left_out_notes,
    unreported_notes,
)
from topix_pipeline.forecasting.odds import FfwTables, ffw_odds
from topix_pipeline.forecasting.trades import expected_reports, ffw_forecast, latest_terms
from topix_pipeline.free_float.holdings import delisted
from topix_pipeline.free_float.in_index import ffw_in_index
from topix_pipeline.messages import Message, message, say
from topix_pipeline.rules import calendar
from topix_pipeline.rules.reviews import Review, next_review
from topix_pipeline.runs.plan import RunOptions
from topix_pipeline.runs.workspace import Workspace
from topix_pipeline.storage.reading import published_state
from topix_pipeline.timeline import as_of, is_true

DAY = pd.Timedelta(days=1)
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
    # The constituents and entrants, and any others that are due, are judged, or change.
    listed_codes: pd.Index
    priced_on: pd.Timestamp | None
    # What it rests on, and what it lacks, with the `warnings` first.
    notes: list[Message]
    # Each stock's factors after each change, where there is an index.
    stock_log: pd.DataFrame | None = None
    # Without any, nothing says which companies are due.
    has_reports: bool = True
    # JPX has announced the review, so its values and the latest prices are used.
    is_announced: bool = False
    # The baskets of the effective date's morning are in, and show every change.
    is_from_baskets: bool = False
    # Those of the notes that were also logged, as the review was made.
    warnings: tuple[Message, ...] = ()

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
    It uses what was known by the end of `known_on`. Once the review has taken effect, it uses only
    what was known before the announcement.
    """
    if assets is not None and not assets > 0:
        raise InputError("The assets must be a positive number of yen, such as 1e12.")
    state = published_state(out)
    if not review and state.get("data") == str(data.resolve()):
        review = next_review(calendar.day(state.get("calculated_through") or calendar.today()))
    with _logged_warnings() as warnings, dry_run(data, out, _options(review, known_on)) as work:
        build(work, INPUTS)
        last = work.plan.last_priced_day
        review = review or next_review(last or calendar.today())
        work.change_options(_options(review, known_on))
        unknown_from = _unknown_from(review, known_on, last)
        is_announced = unknown_from > review.announced_on
        left_out = [] if is_announced or known_on else left_out_notes(work, review)
        forget_from(work, unknown_from, review)
        build(work, DECISIONS)
        made = _read_off(work, review, assets, is_announced)
    return made._replace(notes=[*warnings, *left_out, *made.notes], warnings=tuple(warnings))


def forecast_before_announcement(data: Path, out: Path, review: Review) -> Forecast:
    """A forecast that is to be scored, and so must never see JPX's values."""
    return forecast(data, out, review, known_on=review.announced_on - DAY)


def _unknown_from(
    review: Review, known_on: pd.Timestamp | None, last_priced_day: pd.Timestamp | None
) -> pd.Timestamp:
    """The first day whose news is left out."""
    if known_on:
        return known_on + DAY if known_on < review.effective_on else review.announced_on
    today = pending_on(review, last_priced_day)
    return today + DAY if today else review.announced_on


def _options(review: Review | None, known_on: pd.Timestamp | None) -> RunOptions:
    if not review:
        return RunOptions(with_index=False)
    remade_from = min(review.announced_on, (known_on or review.announced_on) + DAY)
    return RunOptions(review.effective_on, False, remade_from, is_forecast=True)


@contextmanager
def _logged_warnings() -> Iterator[list[Message]]:
    """The rule code logs its warnings, and a caller that sees no log needs them too."""
    messages: list[Message] = []

    class Collect(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if isinstance(record.msg, Message) and record.msg not in messages:
                messages.append(record.msg)

    logger, handler = logging.getLogger("topix_pipeline"), Collect(logging.WARNING)
    logger.addHandler(handler)
    try:
        yield messages
    finally:
        logger.removeHandler(handler)


def _read_off(
    work: Workspace, review: Review, assets: float | None, is_announced: bool
) -> Forecast:
    read, priced_on = work.store.read, _priced_on(work)
    reports, reviews, lists = read("reports"), read("ffw_reviews"), read("liquidity_lists_in_force")
    history = (
        ffw_history_with_candidates(work, review, priced_on) if priced_on else read("ffw_history")
    )
    in_index = ffw_in_index(history, lists, history["code"])
    terms = latest_terms(review, reports, work.settings.ffw.max_report_age_years)
    ffws = ffw_forecast(review, reviews, expected_reports(review, terms), in_index)
    membership = read("membership")
    before, after = (_members(membership, review.effective_on - days) for days in (DAY, 0 * DAY))
    tables = FfwTables(reviews, history, in_index, lists)
    rows = ffws.join(ffw_odds(review, ffws, tables, terms.index, after.difference(before)))

    given = given_for(work.store, review)
    is_changed = ffws["forecast_ffw"].notna() & (ffws["forecast_ffw"] != ffws["current_ffw"])
    is_listed = ffws["is_due"] | is_changed | ffws.index.isin(given.get("ffw", []))
    is_gone = ffws.index.isin(delisted(read("corporate_actions"), review.announced_on))
    listed_codes, notes, stock_log = ffws.index[is_listed & ~is_gone], [], None
    if priced_on:
        rows, stock_log = with_index_effects(rows, work, review, history, priced_on, assets)
        members = before.union(after).union(_members(membership, priced_on))
        has_weight = rows["current_weight"].gt(0) | rows["forecast_weight"].gt(0)
        is_listed = rows.index.isin(members) | has_weight | rows["selection"].notna()
        listed_codes = listed_codes.union(rows.index[is_listed])
        notes = index_notes(work, review, rows, priced_on)
    elif assets:
        say("no_flows")
    elif work.plan.start is None and reports.empty:
        notes.append(message("no_index_before_review"))

    names = as_of(read("stock_profiles"), review.effective_on)["name"]
    reported_names = reports.sort_values("filed_on").groupby("code")["name"].last()
    english_names = pd.Series(query.english_names(work.store.connection), dtype="str")
    names = names.combine_first(reported_names).combine_first(english_names)
    stocks = rows.assign(
        **rows[["is_due", "is_report_missing"]].eq(True),
        name=names.reindex(rows.index),
        official=official_values(given, rows.index),
    )
    if is_announced:
        notes = [*announced_notes(review, given, stocks.loc[listed_codes], stock_log), *notes]
    notes += unreported_notes(stocks, listed_codes, terms.index)
    if priced_on and has_basket_of(work, review):
        # The trades are then observed, so what our estimates lack does not bear on them.
        notes = [
            message("weights_from_baskets", day=review.effective_on),
            *(note for note in notes if note.kind == "trades_leave_out"),
        ]
    order = [*(c for c in FIRST if c in stocks), *stocks.columns.difference(FIRST, sort=False)]
    return Forecast(
        review,
        stocks[order],
        listed_codes,
        priced_on,
        notes,
        stock_log,
        len(terms) > 0,
        is_announced,
        has_basket_of(work, review),
    )


def _members(membership: pd.DataFrame, day: pd.Timestamp) -> pd.Index:
    is_member = is_true(as_of(membership, day)["is_member"])
    return is_member.index[is_member]


def _priced_on(work: Workspace) -> pd.Timestamp | None:
    """The last day with prices, if an index is open by then."""
    last = work.plan.last_priced_day
    return last if work.start and last and last >= work.start.day else None
