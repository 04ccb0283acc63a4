"""What a review that has been made early does to TOPIX: weights, trades and selections."""

import pandas as pd

from topix_pipeline.assets.stock_log import StockLogTables
from topix_pipeline.forecasting.margins import selection_margins
from topix_pipeline.forecasting.trades import flows
from topix_pipeline.rules import calendar
from topix_pipeline.rules.order import Order
from topix_pipeline.rules.reviews import Review
from topix_pipeline.runs.building import arguments
from topix_pipeline.runs.workspace import Workspace
from topix_pipeline.storage.closes import last_prices
from topix_pipeline.timeline import as_of, merge_timelines
from topix_pipeline.universe.decision import base_date
from topix_pipeline.universe.stand_ins import DEFAULT, with_default_ffw

VOLUME_DAYS = 60


def ffw_history_with_candidates(
    work: Workspace, review: Review, priced_on: pd.Timestamp
) -> pd.DataFrame:
    """A stock outside TOPIX that is judged, or is due to enter, needs an FFW to be weighed."""
    membership = work.store.read("membership")
    is_member = as_of(membership, priced_on)["is_member"]
    coming = membership.loc[membership["is_member"] & (membership["date"] > priced_on), "code"]
    named = pd.Index([*_decided(work, review)["code"], *coming], dtype="str")
    named = named.difference(is_member.index[is_member])
    history = work.store.read("ffw_history", "date <= ?", [review.effective_on])
    at_entry = work.store.read(
        "entrant_ffws", "date <= ? AND source = 'report'", [review.effective_on]
    )
    at_entry = at_entry[at_entry["code"].isin(named)].assign(step=Order.FFW)
    history = merge_timelines(history, at_entry.drop(columns="doc_id"), carry=[])
    return with_default_ffw(history, named, work.settings.forecast.default_ffw)


def with_index_effects(
    ffws: pd.DataFrame,
    work: Workspace,
    review: Review,
    history: pd.DataFrame,
    priced_on: pd.Timestamp,
    assets: float | None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The FFW forecasts with their weights, trades and selection margins, and the stock log."""
    stocks, decided = _stock_log(work, history), _decided(work, review)
    market = _market(work, stocks, priced_on)
    is_shown = has_basket_of(work, review)
    market["expected_ratio"] = 1.0 if is_shown else ffws["expected_ffw"] / ffws["forecast_ffw"]
    trades = flows(review, stocks, market, priced_on, assets)
    margins = selection_margins(decided, work.settings.assumptions.new_listing_coverage)
    rows = ffws.join(trades, how="outer").join(margins, how="outer")
    return rows.assign(
        index_turnover=trades["index_turnover"].max(),
        is_default_ffw=rows.index.isin(history.loc[history["source"] == DEFAULT, "code"]),
        is_stand_in=priced_on < _measured_on(review, decided),
    ), stocks


def has_basket_of(work: Workspace, review: Review) -> bool:
    """Whether the basket of the effective date's morning is in, which leaves nothing to chance."""
    return bool(work.store.day("SELECT max(date) FROM baskets") == review.effective_on)


def _decided(work: Workspace, review: Review) -> pd.DataFrame:
    return work.store.read("selections_in_force", "effective_on = ?", [review.effective_on])


def _measured_on(review: Review, decided: pd.DataFrame) -> pd.Timestamp:
    """The last day whose prices JPX looks at for that effective date."""
    if (decided["decision"] == "new_listing").any():
        return calendar.day(calendar.month_end(review.effective_on, -1))
    days = {10: base_date(review), 4: calendar.last_business_day(review.year, 2)}
    return days.get(review.month, calendar.FIRST_DAY)


def _stock_log(work: Workspace, ffw_history: pd.DataFrame) -> pd.DataFrame:
    assert work.start
    tables: StockLogTables = arguments(work, {"tables": StockLogTables})["tables"]
    caps = work.store.read("cap_ratios_in_force")
    return tables._replace(ffw_history=ffw_history).stock_log(caps, work.start, work.settings)


def _market(work: Workspace, stocks: pd.DataFrame, priced_on: pd.Timestamp) -> pd.DataFrame:
    """By code, the last `price` and the typical daily `traded_value`."""
    volume = work.store.query(
        "SELECT code, median(traded_value) AS traded_value FROM prices "
        "WHERE date > ? AND date <= ? GROUP BY code",
        [calendar.day(calendar.before(priced_on, VOLUME_DAYS)), priced_on],
    )
    wanted = stocks[["code"]].drop_duplicates().assign(date=priced_on)
    prices = last_prices(work.stored("closes"), work.store.read("listed_shares"), wanted)
    return prices.set_index("code").join(volume.set_index("code"))
