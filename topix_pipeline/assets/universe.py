"""The tables that decide membership, the liquidity list and the cap.

A decision becomes history on its effective date. Until then an official list can replace it.
After that a late input changes the decision in force, and the published one stays on record.
"""

from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import pandas as pd
from pandas import DataFrame

from topix_pipeline.assets.observations import (
    BasketTables,
    Prices,
    basket_weights,
)
from topix_pipeline.assets.repeating import once_for_same_arguments
from topix_pipeline.assets.stock_log import StockLogTables
from topix_pipeline.baskets.observations import Baskets
from topix_pipeline.contracts import reviews
from topix_pipeline.free_float import hidden_factor, history, liquidity
from topix_pipeline.free_float.grid import LIQUIDITY_FACTOR
from topix_pipeline.rules.settings import Settings
from topix_pipeline.rules.start import Start
from topix_pipeline.runs.plan import Plan
from topix_pipeline.runs.table import table
from topix_pipeline.storage.closes import trading
from topix_pipeline.storage.stored import Stored
from topix_pipeline.timeline import as_of, merge_timelines, stack
from topix_pipeline.universe import cap, decision, selection, stand_ins
from topix_pipeline.universe.listed_issues import warn_of_removals
from topix_pipeline.universe.membership import LOOK_BACK
from topix_pipeline.universe.membership import membership as topix_membership
from topix_pipeline.universe.opening import from_opening, listed_stocks, say_how_it_opens
from topix_pipeline.universe.trading import Market

SCREEN_MONTHS = 12
WARNS = ["no_warnings"]


class MarketTables(NamedTuple):
    """What measures a stock's float market value and trading."""

    prices: Stored
    listed_shares: DataFrame
    ffw_history: DataFrame
    # Only a forecast reads these, for float shares that it has no other word on.
    anchors: Stored
    basket_anchors: Stored
    transition_lists: DataFrame

    def market(self, plan: Plan) -> Market:
        """The prices, counts and FFWs that decisions are made on. A forecast adds stand-ins."""
        last = plan.last_priced_day
        market = Market(partial(trading, self.prices), last, self.listed_shares, self.ffw_history)
        if not (plan.options.is_forecast and last):
            return market
        stand_in = stand_ins.float_shares(
            self.listed_shares,
            self.ffw_history,
            stack(self.anchors.all(), self.basket_anchors.all()),
            self.transition_lists,
            plan.settings.forecast.default_ffw,
            last,
        )
        return replace(market, stand_in=stand_in)


_membership = once_for_same_arguments(topix_membership)
_listed_stocks = once_for_same_arguments(listed_stocks)


class MembershipTables(NamedTuple):
    """What decides membership, apart from the selections."""

    securities: DataFrame
    stock_profiles: DataFrame
    corporate_actions: DataFrame
    baskets: BasketTables

    def membership(self, selections: DataFrame, start: Start, settings: Settings) -> DataFrame:
        """TOPIX's membership timeline, given these selections. It can precede the opening."""
        return _membership(
            _listed_stocks(self.securities),
            self.stock_profiles,
            self.corporate_actions,
            self.baskets.published_weights,
            selections,
            start,
            settings.assumptions,
            self.baskets.in_use(start),
        )


@table(reviews.SelectionsInForce, stage="membership", warns=WARNS)
def selections_in_force(
    plan: Plan,
    selections_in_force: Stored,
    measures: MarketTables,
    tables: MembershipTables,
    tradable_values: DataFrame,
    prices: Prices,
) -> DataFrame:
    if not (start := plan.opened):
        return DataFrame()
    baskets, value_shares = tables.baskets.in_use(start), None
    if baskets and plan.options.is_forecast:
        value_shares = partial(_value_shares, baskets, prices, measures.transition_lists)
    facts = decision.Facts(
        market=measures.market(plan),
        profiles=tables.stock_profiles,
        actions=tables.corporate_actions,
        tradable_values=tradable_values,
        transition_list=measures.transition_lists,
        membership=lambda decided: tables.membership(decided, start, plan.settings),
        start=start,
        assumptions=plan.settings.assumptions,
        has_baskets=baskets is not None,
        value_shares=value_shares,
    )
    final = selections_in_force.published()
    found = selection.selections(facts, final, selections_in_force.final_through, plan.through)
    # A step is missing until an observation shows it.
    file_dates = tables.baskets.published_weights["date"]
    observed_on = min(max(file_dates, default=start.day), plan.published.calculated_through)
    since = baskets.fund_dates[-1] if baskets else observed_on
    # A forecast says in its own notes that the list is inferred.
    through = since if value_shares else plan.through
    decided = stack(final, found)
    selection.warn_of_unknown_transition(decided, start, since, through)
    if not start.is_from_weights and start.day in plan.days:
        selection.say_unknown_at_opening(decided, start.day)
        members = facts.members(decided, start.day)
        say_how_it_opens(_listed_stocks(tables.securities), members, start.day)
    return found


def _value_shares(
    baskets: Baskets, prices: Prices, transition_lists: DataFrame, base_date: pd.Timestamp
) -> pd.Series:
    """By code, the shares of TOPIX's float market value in the month up to a base date."""
    known = baskets.fund_dates[baskets.fund_dates <= max(base_date, baskets.fund_dates[0])]
    month = known[known > known[-1] - pd.DateOffset(months=1)]
    return stand_ins.value_shares(basket_weights(baskets, month, prices), transition_lists)


@table(reviews.Membership, stage="membership", warns=WARNS)
def membership(
    settings: Settings,
    start: Start | None,
    tables: MembershipTables,
    selections_in_force: DataFrame,
    closes: Stored,
) -> DataFrame:
    # Without prices there is no index, and the free-float chain runs alone.
    if not (start and closes.has()):
        return DataFrame()
    rows = tables.membership(selections_in_force, start, settings)
    if not start.is_from_weights:
        rows = from_opening(rows, start.day)
    warn_of_removals(rows, tables.baskets.fund_dates())
    return rows


@table(reviews.LiquidityListsInForce, stage="liquidity", warns=WARNS, is_in_main_chain=True)
def liquidity_lists_in_force(
    plan: Plan,
    liquidity_lists_in_force: Stored,
    liquidity_list: DataFrame,
    published_weights: DataFrame,
    official_ffw: DataFrame,
    membership: DataFrame,
    selections_in_force: DataFrame,
    corporate_actions: DataFrame,
    measures: MarketTables,
    basket_days: Stored,
    tables: MembershipTables,
) -> DataFrame:
    market, ffw_history = measures.market(plan), measures.ffw_history
    if (start := plan.opened) and not start.is_from_weights:
        membership = tables.membership(selections_in_force, start, plan.settings)

    def screen(base_date: pd.Timestamp, members: pd.Index) -> pd.Index | None:
        found = least_traded(base_date, members)
        # Nobody need give the prices of the years before the opening.
        return members[:0] if found is None and start and base_date < start.day else found

    def least_traded(base_date: pd.Timestamp, members: pd.Index) -> pd.Index | None:
        # JPX's weights hold its list already, and a guess on top would apply the factor twice.
        if not plan.start or plan.start.is_from_weights or not market.is_priced(base_date):
            return None
        if not measures.prices.has("traded_value IS NOT NULL"):
            return None
        ratios = market.traded_value_ratio(base_date, SCREEN_MONTHS).reindex(members)
        return liquidity.least_traded(ratios, plan.settings.assumptions.low_liquidity_share)

    given = history.given_liquidity_lists(liquidity_list, published_weights)
    inferred = hidden_factor.without_outdated_inferences(ffw_history, given["date"])
    inferred = inferred[inferred["official_ffw"].isna()].dropna(subset="has_liquidity_factor")
    official = merge_timelines(
        inferred.assign(ffw=inferred["base_ffw"] * LIQUIDITY_FACTOR), official_ffw, carry=[]
    )
    facts = liquidity.Facts(
        given,
        official,
        membership,
        selections_in_force,
        corporate_actions,
        screen,
        basket_days.has(),
    )
    own = liquidity_lists_in_force
    final = own.published()
    found = liquidity.liquidity_lists(facts, final, own.final_through, plan.through)
    if not facts.has_baskets:
        hidden_factor.warn_of_assumed_factors(ffw_history, stack(final, found), plan.through)
    return found


@table(reviews.CapRatiosInForce, stage="weights", warns=WARNS)
def cap_ratios_in_force(
    plan: Plan,
    cap_ratios_in_force: Stored,
    published_cap_ratios: DataFrame,
    tables: StockLogTables,
    prices: Prices,
    members: MembershipTables,
    selections_in_force: DataFrame,
) -> DataFrame:
    if not (start := plan.opened) or not plan.last_priced_day:
        return DataFrame()
    assumptions, final = plan.settings.assumptions, cap_ratios_in_force.published()
    without_caps = cache(lambda: tables.stock_log(final.iloc[:0], start, plan.settings))
    has_observations = len(tables.anchors) or tables.baskets.in_use(start)

    def uncapped_values(day: pd.Timestamp, caps: DataFrame) -> pd.Series | None:
        if day < start.day:
            is_needed = not start.is_from_weights and day > start.day - LOOK_BACK
            if not (is_needed and prices.closes.has(f"date = '{day:%F}'")):
                return None
            history = members.membership(selections_in_force, start, plan.settings)
            stock_log = tables._replace(membership=history).stock_log(caps, start, plan.settings)
        # Only an observation can include a cap, so without one a single log serves every year.
        elif len(caps) and has_observations:
            stock_log = tables.stock_log(caps, start, plan.settings)
        else:
            stock_log = without_caps()
        stocks = as_of(stock_log, day).query("is_topix")
        price = prices.last(stocks.reset_index().assign(date=day)).set_index("code")["price"]
        values = stocks["topix_shares"] / stocks["cap_ratio"] * price
        # Before the opening, nothing has checked that the constituents can be valued.
        if day < start.day and not values.notna().mean() >= plan.settings.checks.min_coverage:
            return None
        return values.dropna().sort_index()

    through = plan.through if plan.options.is_forecast else min(plan.through, plan.last_priced_day)
    after = cap_ratios_in_force.final_through
    return cap.topix_caps(uncapped_values, published_cap_ratios, final, after, through, assumptions)


# Each record takes the decisions in force that are still to come.


@table(reviews.Selections, stage="membership")
def selections(selections: Stored, selections_in_force: Stored) -> DataFrame:
    return selections_in_force.rows("effective_on > ?", [selections.final_through])


@table(reviews.LiquidityLists, stage="liquidity")
def liquidity_lists(liquidity_lists: Stored, liquidity_lists_in_force: Stored) -> DataFrame:
    return liquidity_lists_in_force.rows("effective_on > ?", [liquidity_lists.final_through])


@table(reviews.CapRatios, stage="weights")
def cap_ratios(cap_ratios: Stored, cap_ratios_in_force: Stored) -> DataFrame:
    return cap_ratios_in_force.rows("effective_on > ?", [cap_ratios.final_through])
