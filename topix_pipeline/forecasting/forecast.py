"""Make a review early, on a throwaway copy of the database."""

import logging
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from topix_pipeline.assets.graph import DECISIONS, INPUTS, build, rehearsing
from topix_pipeline.assets.observations import observed
from topix_pipeline.assets.universe import topix_parts
from topix_pipeline.assets.workspace import Goal, Rows, Workspace
from topix_pipeline.calculation.stock_log import stock_log
from topix_pipeline.contracts.forecasts import Forecasts
from topix_pipeline.contracts.table import conform
from topix_pipeline.errors import InputError
from topix_pipeline.forecasting.margins import selection_margins
from topix_pipeline.forecasting.odds import ffw_odds
from topix_pipeline.forecasting.trades import expected_reports, ffw_forecast, flows
from topix_pipeline.free_float.holdings import delisted
from topix_pipeline.free_float.liquidity import ffw_in_index
from topix_pipeline.rules import calendar
from topix_pipeline.rules.reviews import Review, next_review, next_selection
from topix_pipeline.storage.closes import last_prices
from topix_pipeline.storage.database import published_state
from topix_pipeline.timeline import as_of
from topix_pipeline.universe.cap import cap_timeline, shown_caps
from topix_pipeline.universe.decision import base_date
from topix_pipeline.universe.second_stage import MARKETS
from topix_pipeline.universe.stand_ins import DEFAULT, with_default_ffw
from topix_pipeline.universe.transition import SECOND_STAGE

log = logging.getLogger(__name__)

VOLUME_DAYS = 60
DATED_INPUTS = (
    *("prices", "baskets", "shares", "published_ffw", "published_weights", "published_cap_ratios"),
    *("liquidity_list", "transition_list", "securities"),
)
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
    shown: pd.Index
    priced_on: pd.Timestamp | None
    # What it rests on, and what it lacks.
    notes: list[str]
    # Each stock's factors after each change, where there is an index.
    stock_log: pd.DataFrame | None = None

    @property
    def rows(self) -> pd.DataFrame:
        return self.stocks.loc[self.shown].rename_axis("code").reset_index()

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
    """With no review: the first to take effect after the last prices, or without any, today.

    It uses what was known before the announcement, and by the end of `known_on`.
    """
    if assets is not None and not assets > 0:
        raise InputError("The assets must be a positive number of yen, such as 1e12.")
    state = published_state(out)
    if not review and state.get("data") == str(data.resolve()):
        review = next_review(calendar.day(state.get("calculated_through") or calendar.today()))
    with rehearsing(data, out, _goal(review, known_on)) as work:
        build(work, INPUTS)
        review = review or next_review(work.last_priced_day or calendar.today())
        work.goal = _goal(review, known_on)
        _forget_from(work, _unknown_from(review, known_on))
        build(work, DECISIONS)
        return _read_off(work, review, assets)


def _unknown_from(review: Review, known_on: pd.Timestamp | None) -> pd.Timestamp:
    return min(review.announced_on, (known_on or review.announced_on) + pd.Timedelta(days=1))


def _goal(review: Review | None, known_on: pd.Timestamp | None) -> Goal:
    if not review:
        return Goal(with_index=False)
    return Goal(review.effective_on, False, _unknown_from(review, known_on), is_forecast=True)


def _forget_from(work: Workspace, day: pd.Timestamp) -> None:
    """A past review is forecast as it could have been, without JPX's answers or later news."""
    dated = dict.fromkeys(DATED_INPUTS, "date") | {
        "events": "announced_on",
        "summaries": "disclosed_on",
        "stakes": "filed_on",
        "reports": "filed_on",
    }
    late = "doc_id IN (SELECT doc_id FROM reports WHERE filed_on >= ?)"
    work.write("holdings", Rows(pd.DataFrame(), late, [day]))
    for name, column in dated.items():
        work.write(name, Rows(pd.DataFrame(), f"{column} >= ?", [day]))
    # JPX publishes a month's last weights at the end of the next month.
    month_end = calendar.day(calendar.month_end(day, -1))
    if (
        day <= calendar.today()
        and (work.store.read("published_weights")["date"] == month_end).any()
    ):
        log.warning(f"The weights of {month_end:%F} were not out by {day:%F}, and are left out.")
        work.write("published_weights", Rows(pd.DataFrame(), "date = ?", [month_end]))
        # We left it out, and the user has nothing to restate.
        work.store.execute(
            "DELETE FROM meta.input_changes WHERE input = 'published_weights' AND date = ?",
            [month_end],
        )


def _read_off(work: Workspace, review: Review, assets: float | None) -> Forecast:
    read, settings, day = work.store.read, work.settings, review.effective_on
    priced_on = work.last_priced_day
    if not (work.start and priced_on and priced_on >= work.start.day):
        priced_on = None
    decided = read("selections_in_force", "effective_on = ?", [day])
    history = read("ffw_history")
    if priced_on:
        candidates = _candidates(work, priced_on, decided)
        history = with_default_ffw(
            history[history["date"] <= day], candidates, settings.forecast.default_ffw
        )

    reports, reviews, lists = read("reports"), read("ffw_reviews"), read("liquidity_lists_in_force")
    expected = expected_reports(review, reports, reviews, settings.ffw.max_report_age_years)
    in_index = ffw_in_index(history, lists, history["code"])
    rows = ffw_forecast(review, reviews, expected, in_index)
    rows = rows.join(ffw_odds(review, rows, reviews, history, in_index, lists))
    is_changed = rows["forecast_ffw"].notna() & (rows["forecast_ffw"] != rows["current_ffw"])
    is_gone = rows.index.isin(delisted(read("corporate_actions"), review.announced_on))
    shown, notes = rows.index[(rows["is_due"] | is_changed) & ~is_gone], []

    stocks = None
    if priced_on:
        trades, stocks = _flows(
            work, review, history, rows["expected_ffw"] / rows["forecast_ffw"], priced_on, assets
        )
        margins = selection_margins(decided, settings.assumptions.new_listing_coverage)
        shown = shown.union(trades.index[trades["changes"] != ""]).union(margins.index)
        rows = rows.join(trades, how="outer").join(margins, how="outer")
        rows = rows.assign(
            index_turnover=trades["index_turnover"].max(),
            is_default_ffw=rows.index.isin(history.loc[history["source"] == DEFAULT, "code"]),
            is_stand_in=priced_on < _measured_on(review, decided),
        )
        notes = _notes(work, review, rows, priced_on)
    elif assets:
        log.warning("There is no index with prices before that review, so there are no flows.")

    names = as_of(read("stock_profiles"), day)["name"]
    names = names.combine_first(reports.sort_values("filed_on").groupby("code")["name"].last())
    flags = rows[["is_due", "is_report_missing"]].eq(True)
    rows = rows.assign(**flags, name=names.reindex(rows.index))
    order = [*(name for name in FIRST if name in rows), *rows.columns.difference(FIRST, sort=False)]
    return Forecast(review, rows[order], shown, priced_on, notes, stocks)


def _candidates(work: Workspace, priced_on: pd.Timestamp, decided: pd.DataFrame) -> pd.Index:
    """The stocks outside TOPIX that are judged, or are due to enter."""
    membership = work.store.read("membership")
    now = as_of(membership, priced_on)["is_member"]
    coming = membership.loc[membership["is_member"] & (membership["date"] > priced_on), "code"]
    return pd.Index([*decided["code"], *coming], dtype="str").difference(now.index[now])


def _measured_on(review: Review, decided: pd.DataFrame) -> pd.Timestamp:
    """The last day whose prices JPX looks at for that morning."""
    if (decided["decision"] == "new_listing").any():
        return calendar.day(calendar.month_end(review.effective_on, -1))
    days = {10: base_date(review), 4: calendar.last_business_day(review.year, 2)}
    return days.get(review.month, calendar.FIRST_DAY)


def _notes(
    work: Workspace, review: Review, rows: pd.DataFrame, priced_on: pd.Timestamp
) -> list[str]:
    notes = []
    if rows["is_stand_in"].any():
        notes.append(f"Prices to {priced_on:%F} stand in for the days that JPX will measure.")
    judged = rows["float_market_value"].notna()
    is_selection = review == next_selection(review.announced_on)
    if judged.any() and is_selection:
        listed = as_of(work.store.read("stock_profiles"), priced_on).query("is_listed")
        listed = listed.index[listed["market"].isin(MARKETS)]
        weight = rows.loc[judged, "current_weight"].sum()
        notes.append(
            f"{listed.isin(rows.index[judged]).sum():,} of {len(listed):,} listed stocks could be "
            f"valued, with {weight:.1%} of TOPIX's weight."
        )
    elif rows["selection"].isna().all() and (is_selection or review == SECOND_STAGE.reevaluation):
        notes.append(
            "The selection is left out, and so the turnover may be far too low. It needs the whole "
            "market's prices with traded value, and share counts."
        )
    if count := rows["is_default_ffw"].sum():
        notes.append(
            f"{count:,} candidates have no report, and get an FFW of "
            f"{work.settings.forecast.default_ffw:g}."
        )
    return notes


def _flows(
    work: Workspace,
    review: Review,
    ffw_history: pd.DataFrame,
    expected_ratio: pd.Series,
    priced_on: pd.Timestamp,
    assets: float | None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    read, start = work.store.read, work.start
    assert start
    parts = topix_parts(
        read("listed_shares"), ffw_history, read("liquidity_lists_in_force"), read("membership")
    )
    caps = cap_timeline(
        read("cap_ratios_in_force"), work.settings.assumptions, shown_caps(read("anchors"), start)
    )
    stocks = stock_log([*parts, caps], observed(work), start)
    volume = work.store.query(
        "SELECT code, median(traded_value) AS traded_value FROM prices "
        "WHERE date > ? AND date <= ? GROUP BY code",
        [calendar.day(calendar.before(priced_on, VOLUME_DAYS)), priced_on],
    )
    prices = last_prices(work.store, stocks[["code"]].drop_duplicates().assign(date=priced_on))
    market = prices.set_index("code").join(volume.set_index("code"))
    market = market.assign(expected_ratio=expected_ratio)
    return flows(review, stocks, market, priced_on, assets), stocks
