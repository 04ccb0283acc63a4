"""The tables of what weights files, baskets and official values show."""

from functools import partial
from typing import NamedTuple

import pandas as pd
from pandas import DataFrame

from topix_pipeline.baskets import observations, weights
from topix_pipeline.baskets.inferred_transition import inferred_lists
from topix_pipeline.contracts import baskets as basket_contracts
from topix_pipeline.contracts import stocks
from topix_pipeline.free_float import history, implied
from topix_pipeline.free_float.liquidity import new_entrants
from topix_pipeline.rules import calendar
from topix_pipeline.rules.settings import Settings
from topix_pipeline.rules.start import Start
from topix_pipeline.rules.transition import SECOND_STAGE
from topix_pipeline.runs.table import table
from topix_pipeline.storage.closes import last_prices, next_priced_days
from topix_pipeline.storage.stored import Stored
from topix_pipeline.timeline import stack
from topix_pipeline.universe.cap import cap_timeline, given_caps
from topix_pipeline.universe.membership import prime_entries
from topix_pipeline.universe.opening import listed_stocks
from topix_pipeline.weights import old_counts, unpriced

observation_table = partial(table, stage="observations")


class Prices(NamedTuple):
    """The closes, and the splits that a price of an earlier day is restated for."""

    closes: Stored
    listed_shares: DataFrame

    def last(self, wanted: DataFrame) -> DataFrame:
        """For each code and date, the last `price` by then."""
        return last_prices(self.closes, self.listed_shares, wanted)


class BasketTables(NamedTuple):
    basket_changes: DataFrame
    basket_days: DataFrame
    published_weights: DataFrame

    def in_use(self, start: Start | None) -> observations.Baskets | None:
        """What the baskets show from the first that the index uses. None if it uses none."""
        if self.basket_days.empty:
            return None
        file_dates = self.published_weights["date"]
        return observations.in_use(self.basket_changes, self.basket_days, file_dates, start)

    def fund_dates(self) -> pd.DatetimeIndex:
        """The days that have a usable basket."""
        return observations.usable_fund_dates(self.basket_days)


class KnownParts(NamedTuple):
    """What is known of the parts of index shares, to back an FFW out of an observation."""

    listed_shares: DataFrame
    published_ffw: DataFrame
    published_cap_ratios: DataFrame
    transition_lists: DataFrame
    reports: Stored
    checked_holdings: Stored


def _priced_files(
    files: DataFrame, prices: Prices, start: Start | None, settings: Settings
) -> DataFrame:
    # A file waits for its day's prices. One from before the opening is of no use without them.
    days = prices.closes.query(
        "SELECT DISTINCT date FROM closes WHERE date IN (SELECT date::DATE FROM days)",
        days=files[["date"]].drop_duplicates(),
    )
    files = files[files["date"].isin(days["date"])].assign(rounding=implied.WEIGHT_ROUNDING)
    if files.empty:
        return files.assign(price=1.0, is_notional=False)
    look_ups = unpriced.Prices(
        prices.last, partial(next_priced_days, prices.closes), prices.listed_shares
    )
    return unpriced.with_prices(files, look_ups, start, settings.checks.max_unpriced_weight)


def basket_weights(
    in_use: observations.Baskets, days: pd.DatetimeIndex, prices: Prices
) -> DataFrame:
    """The weights that the baskets imply on these days, in the form of a weights file."""
    shares = observations.implied_shares(
        in_use, observations.everyone_on(in_use, days), prices.listed_shares
    )
    shares = shares[shares["index_shares"] > 0]
    priced_on = shares[["code"]].assign(date=in_use.closes_on(shares["date"]))
    closes = priced_on.merge(prices.last(priced_on), how="left").set_axis(shares.index)
    return weights.at_last_closes(shares, closes, prices.listed_shares)


@observation_table(basket_contracts.TransitionLists)
def transition_lists(
    settings: Settings,
    start: Start | None,
    transition_list: DataFrame,
    baskets: BasketTables,
    prices: Prices,
) -> DataFrame:
    given = transition_list.assign(evidence="given")
    if (given["date"].dt.year >= SECOND_STAGE.first.year).any():
        return given
    files, fund_dates = baskets.published_weights, baskets.fund_dates()
    files = files[files["date"] >= SECOND_STAGE.first.later(-1).effective_on]
    if len(files):
        files = _priced_files(files, prices, start, settings).query("not is_notional")
    from_baskets = DataFrame()
    if len(fund_dates) and len(wanted := weights.around_steps(fund_dates)):
        in_use = observations.Baskets(
            baskets.basket_changes, fund_dates, fund_dates[0], fund_dates[0]
        )
        from_baskets = basket_weights(in_use, wanted, prices)
    observed = (
        weights.before_splits(rows, prices.listed_shares) if len(rows) else rows
        for rows in (files, from_baskets)
    )
    return stack(given, inferred_lists(*observed))


def _anchors(priced: DataFrame, known: KnownParts, settings: Settings) -> DataFrame:
    listed = known.listed_shares
    caps = cap_timeline(given_caps(known.published_cap_ratios), settings.assumptions)
    parts = implied.Parts(listed, known.published_ffw, caps, known.transition_lists)
    rows = implied.anchors(priced, parts)
    if rows.empty or not (listed["count_source"] == "reports").any():
        return rows
    reports, holdings = known.reports.all(), known.checked_holdings.all()
    return old_counts.without_unseen_splits(rows, listed, reports, holdings)


@observation_table(stocks.Anchors, warns=["no_warnings"])
def anchors(
    settings: Settings,
    start: Start | None,
    published_weights: DataFrame,
    baskets: Stored,
    basket_days: Stored,
    prices: Prices,
    known: KnownParts,
) -> DataFrame:
    if published_weights.empty:
        return DataFrame()
    days = published_weights[["date"]].drop_duplicates()
    same_day = baskets.query(
        """
        SELECT d.date, code, quantity * price AS value FROM days d
        JOIN basket_days l ON l.date = d.fund_date::DATE AND role = 'lead'
        JOIN baskets b ON b.date = l.date AND b.fund = l.fund
        """,
        basket_days=basket_days,
        days=days.assign(fund_date=calendar.after(days["date"])),
    )
    files = weights.refined(published_weights, same_day)
    return _anchors(_priced_files(files, prices, start, settings), known, settings)


@observation_table(basket_contracts.BasketAnchors)
def basket_anchors(
    settings: Settings,
    start: Start | None,
    basket_anchors: Stored,
    baskets: BasketTables,
    prices: Prices,
    known: KnownParts,
) -> DataFrame:
    if not (in_use := baskets.in_use(start)):
        return DataFrame()
    days = observations.review_days(in_use)
    if (days := days[days > basket_anchors.final_through]).empty:
        return DataFrame()
    return _anchors(basket_weights(in_use, days, prices), known, settings)


@observation_table(stocks.OfficialFfw)
def official_ffw(
    start: Start | None,
    published_ffw: DataFrame,
    anchors: DataFrame,
    basket_anchors: DataFrame,
    corporate_actions: DataFrame,
    liquidity_list: DataFrame,
    published_weights: DataFrame,
    stock_profiles: DataFrame,
    securities: DataFrame,
) -> DataFrame:
    given = history.given_liquidity_lists(liquidity_list, published_weights)
    since = start or Start(calendar.FIRST_DAY, is_from_weights=False)
    listed = listed_stocks(securities)
    entrants = new_entrants(prime_entries(listed, stock_profiles, corporate_actions, since))
    return history.official_ffw(
        published_ffw, anchors, basket_anchors, corporate_actions, given, entrants, start
    )
