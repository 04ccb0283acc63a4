"""The steps that decide membership, the liquidity list and the cap.

A decision becomes history on its effective date. Until then an official list can replace it.
"""

from functools import partial
from typing import Any

import pandas as pd
from pandas import DataFrame

from topix_pipeline.calculation.stock_log import stock_log
from topix_pipeline.contracts import reviews
from topix_pipeline.free_float import history, liquidity
from topix_pipeline.pipeline.step import Run, Step, step
from topix_pipeline.pipeline.stock_steps import last_prices
from topix_pipeline.rules.start import Start
from topix_pipeline.timeline import as_of
from topix_pipeline.universe import cap, decision, selection
from topix_pipeline.universe.membership import membership as topix_membership
from topix_pipeline.universe.trading import Market

STEPS: list[Step] = []
SCREEN_MONTHS = 12


def not_yet_effective(run: Run) -> tuple[str, list[Any]]:
    return "effective_on > ?", [run.calculated_through]


decision_step = partial(step, STEPS, scope=not_yet_effective, dated_by="effective_on")


def _settled(run: Run, table: str) -> DataFrame:
    return run.store.read(table, "effective_on <= ?", [run.calculated_through])


def _opened(run: Run) -> Start | None:
    """Without prices there is no index, and the free-float chain runs alone."""
    return run.start if run.last_priced_day else None


@decision_step(reviews.Selections, "universe", queries=("prices",))
def selections(
    run: Run,
    stock_profiles: DataFrame,
    corporate_actions: DataFrame,
    published_weights: DataFrame,
    listed_shares: DataFrame,
    ffw_history: DataFrame,
    tradable_values: DataFrame,
    transition_list: DataFrame,
) -> DataFrame:
    if not (start := _opened(run)):
        return DataFrame()
    assumptions = run.settings.assumptions
    facts = decision.Facts(
        market=Market(run.prices, run.last_priced_day, listed_shares, ffw_history),
        profiles=stock_profiles,
        actions=corporate_actions,
        tradable_values=tradable_values,
        transition_list=transition_list,
        membership=lambda decided: topix_membership(
            stock_profiles, corporate_actions, published_weights, decided, start, assumptions
        ),
        start=start,
        assumptions=assumptions,
    )
    settled = _settled(run, "selections")
    return selection.selections(facts, settled, run.calculated_through, run.through)


@step(STEPS, reviews.Membership, "universe", queries=("prices",))
def membership(
    run: Run,
    stock_profiles: DataFrame,
    corporate_actions: DataFrame,
    published_weights: DataFrame,
    selections: DataFrame,
) -> DataFrame:
    if not (start := _opened(run)):
        return DataFrame()
    assumptions = run.settings.assumptions
    return topix_membership(
        stock_profiles, corporate_actions, published_weights, selections, start, assumptions
    )


@decision_step(reviews.LiquidityLists, "free_float", queries=("prices",))
def liquidity_lists(
    run: Run,
    liquidity_list: DataFrame,
    published_weights: DataFrame,
    official_ffw: DataFrame,
    membership: DataFrame,
    selections: DataFrame,
    corporate_actions: DataFrame,
    listed_shares: DataFrame,
    ffw_history: DataFrame,
) -> DataFrame:
    market = Market(run.prices, run.last_priced_day, listed_shares, ffw_history)

    def screen(base_date: pd.Timestamp, members: pd.Index) -> pd.Index | None:
        # JPX's weights hold its list already, and a guess on top would apply the factor twice.
        if not run.start or run.start.is_from_weights or not market.is_priced(base_date):
            return None
        ratios = market.traded_value_ratio(base_date, SCREEN_MONTHS).reindex(members)
        return liquidity.least_traded(ratios, run.settings.assumptions.low_liquidity_share)

    given = history.given_liquidity_lists(liquidity_list, published_weights)
    facts = liquidity.Facts(given, official_ffw, membership, selections, corporate_actions, screen)
    settled = _settled(run, "liquidity_lists")
    return liquidity.liquidity_lists(facts, settled, run.calculated_through, run.through)


@decision_step(reviews.CapRatios, "universe", queries=("prices",))
def cap_ratios(
    run: Run,
    published_cap_ratios: DataFrame,
    listed_shares: DataFrame,
    ffw_history: DataFrame,
    liquidity_lists: DataFrame,
    membership: DataFrame,
    anchors: DataFrame,
) -> DataFrame:
    if not (start := _opened(run)) or not run.last_priced_day:
        return DataFrame()

    def uncapped_values(day: pd.Timestamp) -> pd.Series | None:
        if day < start.day:
            return None
        parts = run.once(
            "parts", lambda: topix_parts(listed_shares, ffw_history, liquidity_lists, membership)
        )
        stocks = as_of(run.once("uncapped", lambda: stock_log(parts, anchors, start)), day).query(
            "is_topix"
        )
        prices = last_prices(run, stocks.reset_index().assign(date=day)).set_index("code")["price"]
        return (stocks["topix_shares"] * prices).dropna().sort_index()

    through = min(run.through, run.last_priced_day)
    return cap.topix_caps(
        uncapped_values,
        published_cap_ratios,
        run.calculated_through,
        through,
        run.settings.assumptions,
    )


def topix_parts(
    listed_shares: DataFrame,
    ffw_history: DataFrame,
    liquidity_lists: DataFrame,
    membership: DataFrame,
) -> list[DataFrame]:
    """The timelines that give TOPIX's index shares before the cap."""
    ffw = liquidity.ffw_in_index(ffw_history, liquidity_lists, membership["code"])
    return [listed_shares, ffw, membership.rename(columns={"is_member": "is_topix"})]
