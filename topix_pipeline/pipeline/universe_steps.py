"""The steps that decide membership, the liquidity list and the cap.

A decision becomes history on its effective date. Until then an official list can replace it.
After that a late input changes the decision in force, and the published one stays on record.
"""

from functools import partial
from typing import Any

import pandas as pd
from pandas import DataFrame

from topix_pipeline.calculation.stock_log import stock_log
from topix_pipeline.contracts import reviews
from topix_pipeline.free_float import history, liquidity
from topix_pipeline.pipeline.step import BASKET_TABLES, Run, Step, step
from topix_pipeline.pipeline.stock_steps import OBSERVED, last_prices, observed
from topix_pipeline.rules.start import Start
from topix_pipeline.timeline import as_of, stack
from topix_pipeline.universe import cap, decision, selection
from topix_pipeline.universe.listed_issues import warn_of_removals
from topix_pipeline.universe.membership import membership as topix_membership
from topix_pipeline.universe.trading import Market

STEPS: list[Step] = []
SCREEN_MONTHS = 12


def not_yet_effective(run: Run) -> tuple[str, list[Any]]:
    return "effective_on > ?", [run.calculated_through]


def not_yet_decided(run: Run) -> tuple[str, list[Any]]:
    return "effective_on > ?", [run.decided_through]


decision_step = partial(step, STEPS, scope=not_yet_decided)
record_step = partial(step, STEPS, scope=not_yet_effective, dated_by="effective_on")


def _settled(run: Run, table: str) -> DataFrame:
    return run.store.read(table, "effective_on <= ?", [run.decided_through])


def _unpublished(run: Run, in_force: DataFrame) -> DataFrame:
    return in_force[in_force["effective_on"] > run.calculated_through]


def _opened(run: Run) -> Start | None:
    """Without prices there is no index, and the free-float chain runs alone."""
    return run.start if run.last_priced_day else None


@decision_step(reviews.SelectionsInForce, "universe", queries=("prices", *BASKET_TABLES[:2]))
def selections_in_force(
    run: Run,
    stock_profiles: DataFrame,
    corporate_actions: DataFrame,
    published_weights: DataFrame,
    listed_shares: DataFrame,
    ffw_history: DataFrame,
    tradable_values: DataFrame,
    transition_lists: DataFrame,
) -> DataFrame:
    if not (start := _opened(run)):
        return DataFrame()
    assumptions, baskets = run.settings.assumptions, run.baskets()
    facts = decision.Facts(
        market=Market(run.prices, run.last_priced_day, listed_shares, ffw_history),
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
    settled = _settled(run, "selections_in_force")
    found = selection.selections(facts, settled, run.decided_through, run.through)
    # A step is missing until an observation shows it.
    observed_on = published_weights["date"].max() if len(published_weights) else start.day
    since = baskets.mornings[-1] if baskets else min(observed_on, run.calculated_through)
    selection.warn_of_unknown_transition(stack(settled, found), start, since, run.through)
    return found


@record_step(reviews.Selections, "universe")
def selections(run: Run, selections_in_force: DataFrame) -> DataFrame:
    return _unpublished(run, selections_in_force)


@step(STEPS, reviews.Membership, "universe", queries=("closes", *BASKET_TABLES[:2]))
def membership(
    run: Run,
    stock_profiles: DataFrame,
    corporate_actions: DataFrame,
    published_weights: DataFrame,
    selections_in_force: DataFrame,
) -> DataFrame:
    if not (start := _opened(run)):
        return DataFrame()
    assumptions = run.settings.assumptions
    rows = topix_membership(
        stock_profiles,
        corporate_actions,
        published_weights,
        selections_in_force,
        start,
        assumptions,
        run.baskets(),
    )
    warn_of_removals(rows)
    return rows


@decision_step(reviews.LiquidityListsInForce, "free_float", queries=("prices",))
def liquidity_lists_in_force(
    run: Run,
    liquidity_list: DataFrame,
    published_weights: DataFrame,
    official_ffw: DataFrame,
    membership: DataFrame,
    selections_in_force: DataFrame,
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
    facts = liquidity.Facts(
        given, official_ffw, membership, selections_in_force, corporate_actions, screen
    )
    settled = _settled(run, "liquidity_lists_in_force")
    return liquidity.liquidity_lists(facts, settled, run.decided_through, run.through)


@record_step(reviews.LiquidityLists, "free_float")
def liquidity_lists(run: Run, liquidity_lists_in_force: DataFrame) -> DataFrame:
    return _unpublished(run, liquidity_lists_in_force)


@decision_step(reviews.CapRatiosInForce, "universe", queries=("closes", *OBSERVED[1:]))
def cap_ratios_in_force(
    run: Run,
    published_cap_ratios: DataFrame,
    listed_shares: DataFrame,
    ffw_history: DataFrame,
    liquidity_lists_in_force: DataFrame,
    membership: DataFrame,
    anchors: DataFrame,
) -> DataFrame:
    if not (start := _opened(run)) or not run.last_priced_day:
        return DataFrame()

    assumptions = run.settings.assumptions

    def uncapped_values(day: pd.Timestamp, caps: DataFrame) -> pd.Series | None:
        if day < start.day:
            return None
        parts = run.once(
            "parts",
            lambda: topix_parts(listed_shares, ffw_history, liquidity_lists_in_force, membership),
        )
        # Only an observation can hold a cap, so without one a single log serves every year.
        held = caps if len(anchors) or run.baskets() else caps.iloc[:0]
        timeline = cap.cap_timeline(held, assumptions, cap.shown_caps(anchors, start))
        log = run.once(
            "capped", lambda: stock_log([*parts, timeline], observed(run), start), len(held)
        )
        stocks = as_of(log, day).query("is_topix")
        prices = last_prices(run, stocks.reset_index().assign(date=day)).set_index("code")["price"]
        return (stocks["topix_shares"] / stocks["cap_ratio"] * prices).dropna().sort_index()

    settled = _settled(run, "cap_ratios_in_force")
    through = min(run.through, run.last_priced_day)
    return cap.topix_caps(
        uncapped_values, published_cap_ratios, settled, run.decided_through, through, assumptions
    )


@record_step(reviews.CapRatios, "universe")
def cap_ratios(run: Run, cap_ratios_in_force: DataFrame) -> DataFrame:
    return _unpublished(run, cap_ratios_in_force)


def topix_parts(
    listed_shares: DataFrame,
    ffw_history: DataFrame,
    liquidity_lists: DataFrame,
    membership: DataFrame,
) -> list[DataFrame]:
    """The timelines that give TOPIX's index shares before the cap."""
    ffw = liquidity.ffw_in_index(ffw_history, liquidity_lists, membership["code"])
    return [listed_shares, ffw, membership.rename(columns={"is_member": "is_topix"})]
