"""The tables that decide membership, the liquidity list and the cap.

A decision becomes history on its effective date. Until then an official list can replace it.
After that a late input changes the decision in force, and the published one stays on record.
"""

from dataclasses import replace
from functools import cache, partial

import pandas as pd
from pandas import DataFrame

from topix_pipeline.assets.observations import BASKETS, OBSERVED, OPENING, baskets_in_use, observed
from topix_pipeline.assets.table import table
from topix_pipeline.assets.workspace import Rows, Workspace
from topix_pipeline.calculation.stock_log import stock_log
from topix_pipeline.contracts import reviews
from topix_pipeline.free_float import history, liquidity
from topix_pipeline.free_float.grid import LIQUIDITY_FACTOR
from topix_pipeline.rules import calendar
from topix_pipeline.rules.start import Start
from topix_pipeline.storage.closes import has_traded_value, last_prices, trading
from topix_pipeline.timeline import as_of, merge_timelines, stack
from topix_pipeline.universe import cap, decision, selection, stand_ins
from topix_pipeline.universe.listed_issues import warn_of_removals
from topix_pipeline.universe.membership import membership as topix_membership
from topix_pipeline.universe.trading import Market

SCREEN_MONTHS = 12


decision_table = partial(table, is_dated=True, warns=["no_warnings"])


def _settled(work: Workspace, name: str) -> DataFrame:
    return work.store.read(name, "effective_on <= ?", [work.progress.decided_through])


def _undecided(work: Workspace, rows: DataFrame) -> Rows:
    return Rows(rows, "effective_on > ?", [work.progress.decided_through])


def _opened(work: Workspace) -> Start | None:
    """Without prices there is no index, and the free-float chain runs alone."""
    return work.start if work.last_priced_day else None


def _market(work: Workspace, listed_shares: DataFrame, ffw_history: DataFrame) -> Market:
    market = Market(partial(trading, work.store), work.last_priced_day, listed_shares, ffw_history)
    if not (work.goal.is_forecast and work.last_priced_day):
        return market
    seen = stack(work.store.read("anchors"), work.store.read("basket_anchors"))
    default = work.settings.forecast.default_ffw
    stand_in = stand_ins.float_shares(
        listed_shares,
        ffw_history,
        seen,
        work.store.read("transition_lists"),
        default,
        work.last_priced_day,
    )
    return replace(market, stand_in=stand_in)


@decision_table(reviews.SelectionsInForce, group="universe", queries=("prices", *BASKETS))
def selections_in_force(
    work: Workspace,
    stock_profiles: DataFrame,
    corporate_actions: DataFrame,
    published_weights: DataFrame,
    listed_shares: DataFrame,
    ffw_history: DataFrame,
    tradable_values: DataFrame,
    transition_lists: DataFrame,
) -> Rows:
    if not (start := _opened(work)):
        return _undecided(work, DataFrame())
    assumptions, baskets = work.settings.assumptions, baskets_in_use(work)
    facts = decision.Facts(
        market=_market(work, listed_shares, ffw_history),
        profiles=stock_profiles,
        actions=corporate_actions,
        tradable_values=tradable_values,
        transition_list=transition_lists,
        membership=lambda decided: topix_membership(
            stock_profiles,
            corporate_actions,
            published_weights,
            decided,
            start,
            assumptions,
            baskets,
        ),
        start=start,
        assumptions=assumptions,
    )
    settled = _settled(work, "selections_in_force")
    found = selection.selections(facts, settled, work.progress.decided_through, work.through)
    # A step is missing until an observation shows it.
    observed_on = published_weights["date"].max() if len(published_weights) else start.day
    since = baskets.mornings[-1] if baskets else min(observed_on, work.progress.calculated_through)
    selection.warn_of_unknown_transition(stack(settled, found), start, since, work.through)
    return _undecided(work, found)


@table(
    reviews.Membership, group="universe", queries=[*OPENING[1:], *BASKETS], warns=["no_warnings"]
)
def membership(
    work: Workspace,
    stock_profiles: DataFrame,
    corporate_actions: DataFrame,
    published_weights: DataFrame,
    selections_in_force: DataFrame,
) -> DataFrame:
    if not (start := _opened(work)):
        return DataFrame()
    assumptions = work.settings.assumptions
    rows = topix_membership(
        stock_profiles,
        corporate_actions,
        published_weights,
        selections_in_force,
        start,
        assumptions,
        baskets_in_use(work),
    )
    warn_of_removals(rows)
    return rows


@decision_table(reviews.LiquidityListsInForce, group="free_float", queries=("prices",))
def liquidity_lists_in_force(
    work: Workspace,
    liquidity_list: DataFrame,
    published_weights: DataFrame,
    official_ffw: DataFrame,
    membership: DataFrame,
    selections_in_force: DataFrame,
    corporate_actions: DataFrame,
    listed_shares: DataFrame,
    ffw_history: DataFrame,
) -> Rows:
    market = _market(work, listed_shares, ffw_history)

    def screen(base_date: pd.Timestamp, members: pd.Index) -> pd.Index | None:
        # JPX's weights hold its list already, and a guess on top would apply the factor twice.
        if not work.start or work.start.is_from_weights or not market.is_priced(base_date):
            return None
        if not has_traded_value(work.store):
            return None
        ratios = market.traded_value_ratio(base_date, SCREEN_MONTHS).reindex(members)
        return liquidity.least_traded(ratios, work.settings.assumptions.low_liquidity_share)

    given = history.given_liquidity_lists(liquidity_list, published_weights)
    inferred = ffw_history[ffw_history["official_ffw"].isna()].dropna(subset="has_liquidity_factor")
    seen = merge_timelines(
        inferred.assign(ffw=inferred["base_ffw"] * LIQUIDITY_FACTOR), official_ffw, carry=[]
    )
    facts = liquidity.Facts(given, seen, membership, selections_in_force, corporate_actions, screen)
    settled = _settled(work, "liquidity_lists_in_force")
    return _undecided(
        work, liquidity.liquidity_lists(facts, settled, work.progress.decided_through, work.through)
    )


@decision_table(reviews.CapRatiosInForce, group="universe", queries=("closes", *OBSERVED[1:]))
def cap_ratios_in_force(
    work: Workspace,
    published_cap_ratios: DataFrame,
    listed_shares: DataFrame,
    ffw_history: DataFrame,
    liquidity_lists_in_force: DataFrame,
    membership: DataFrame,
    anchors: DataFrame,
) -> Rows:
    if not (start := _opened(work)) or not work.last_priced_day:
        return _undecided(work, DataFrame())

    assumptions = work.settings.assumptions

    @cache
    def parts() -> list[DataFrame]:
        return topix_parts(listed_shares, ffw_history, liquidity_lists_in_force, membership)

    def log_with(caps: DataFrame) -> DataFrame:
        timeline = cap.cap_timeline(caps, assumptions, cap.shown_caps(anchors, start))
        return stock_log([*parts(), timeline], observed(work), start)

    settled = _settled(work, "cap_ratios_in_force")
    without_caps = cache(lambda: log_with(settled.iloc[:0]))

    def uncapped_values(day: pd.Timestamp, caps: DataFrame) -> pd.Series | None:
        if day < start.day:
            return None
        # Only an observation can hold a cap, so without one a single log serves every year.
        is_held = len(caps) and (len(anchors) or baskets_in_use(work))
        stocks = as_of(log_with(caps) if is_held else without_caps(), day).query("is_topix")
        prices = last_prices(work.store, stocks.reset_index().assign(date=day)).set_index("code")[
            "price"
        ]
        return (stocks["topix_shares"] / stocks["cap_ratio"] * prices).dropna().sort_index()

    after = work.progress.decided_through
    through = work.through if work.goal.is_forecast else min(work.through, work.last_priced_day)
    return _undecided(
        work,
        cap.topix_caps(uncapped_values, published_cap_ratios, settled, after, through, assumptions),
    )


@table(
    reviews.Selections, reviews.LiquidityLists, reviews.CapRatios, group="universe", is_dated=True
)
def decisions(
    work: Workspace,
    selections_in_force: DataFrame,
    liquidity_lists_in_force: DataFrame,
    cap_ratios_in_force: DataFrame,
) -> list[Rows]:
    """The record takes what is still to come. All three now hold every change of the inputs."""
    published, work.progress.revised_from = work.progress.calculated_through, calendar.LAST_DAY
    return [
        Rows(rows[rows["effective_on"] > published], "effective_on > ?", [published])
        for rows in (selections_in_force, liquidity_lists_in_force, cap_ratios_in_force)
    ]


def topix_parts(
    listed_shares: DataFrame,
    ffw_history: DataFrame,
    liquidity_lists: DataFrame,
    membership: DataFrame,
) -> list[DataFrame]:
    """The timelines that give TOPIX's index shares before the cap."""
    ffw = liquidity.ffw_in_index(ffw_history, liquidity_lists, membership["code"])
    return [listed_shares, ffw, membership.rename(columns={"is_member": "is_topix"})]
