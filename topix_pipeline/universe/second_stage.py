"""TOPIX's selection from October 2026: all three markets, by trading and float market value."""

import numpy as np
import pandas as pd

from topix_pipeline.messages import say
from topix_pipeline.rules import calendar
from topix_pipeline.rules.parameters import parameter
from topix_pipeline.rules.reviews import Review
from topix_pipeline.rules.transition import SECOND_STAGE
from topix_pipeline.timeline import as_of, is_true
from topix_pipeline.universe.decision import Facts, base_date, first_match, in_reduction
from topix_pipeline.universe.listed_issues import NO_LONGER_LISTED

RULE = parameter("second_transition")
ENTRY, STAYING = RULE["entry"], RULE["staying"]
MARKETS = ("prime", "standard", "growth")
# A ranking that lacks more of the constituents than this would draw its line in the wrong place.
LEAST_MEASURED = 0.9


def _measure(facts: Facts, day: pd.Timestamp, members: pd.Index) -> pd.DataFrame | None:
    """The eligible stocks' figures, largest first. None if they cannot be ranked."""
    if not facts.market.is_priced(day):
        return None
    stocks = as_of(facts.profiles, day)
    stocks = stocks[stocks["market"].isin(MARKETS) | stocks.index.isin(members)]
    rows = pd.DataFrame(
        {
            "traded_value_ratio": facts.market.traded_value_ratio(day),
            "float_market_value": facts.market.average_float_market_value(day),
        }
    )
    unmeasured = stocks.index[stocks["is_listed"]].difference(rows.dropna().index)
    is_gone = ~stocks["is_listed"] & stocks.index.isin(_delisted(facts.profiles, day))
    rows = rows.dropna().join(stocks.loc[~is_gone, "is_designated"], how="inner")
    if members.isin(rows.index).mean() < LEAST_MEASURED:
        if facts.value_shares:
            return _by_value_alone(facts.value_shares(day), stocks, members)
        has_list = (facts.transition_list["evidence"] == "given").any()
        if not (facts.has_baskets or has_list):
            say("no_selection", day=day)
        return None
    if len(unmeasured):
        say("selection_leaves_stocks", day=day, count=len(unmeasured), codes=unmeasured)
    return _largest_first(rows)


def _by_value_alone(shares: pd.Series, stocks: pd.DataFrame, members: pd.Index) -> pd.DataFrame:
    """The constituents' figures for a forecast from baskets, which show no traded value."""
    shares = shares[shares.index.isin(members)]
    is_designated = is_true(stocks["is_designated"].reindex(shares.index))
    rows = {"traded_value_ratio": np.nan, "float_market_value": shares}
    return _largest_first(pd.DataFrame(rows).assign(is_designated=is_designated))


def _largest_first(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.sort_index().sort_values("float_market_value", ascending=False, kind="stable")


def _is_traded(rows: pd.DataFrame, least_ratio: float) -> pd.Series:
    """Only a forecast from baskets has ratios that are unknown, and it lets them pass."""
    return rows["traded_value_ratio"].isna() | (rows["traded_value_ratio"] >= least_ratio)


def _delisted(profiles: pd.DataFrame, day: pd.Timestamp) -> pd.Index:
    """A new listing is not `is_listed` either until its waiting time is over, but it is ranked."""
    status = profiles[profiles["reason"].isin(["listing", "delisting", NO_LONGER_LISTED])]
    latest = as_of(status, day)
    return latest.index[latest["reason"] != "listing"]


def _cumulative_share(rows: pd.DataFrame, least_ratio: float) -> tuple[pd.Series, pd.Series]:
    """Down to each stock, and down to the one before, among those that pass the ratio test."""
    is_ranked = _is_traded(rows, least_ratio) & ~rows["is_designated"]
    value = rows.loc[is_ranked.astype(bool), "float_market_value"]
    share = value.cumsum() / value.sum()
    return share.reindex(rows.index), share.shift(fill_value=0.0).reindex(rows.index)


def _test(facts: Facts, rows: pd.DataFrame, test: dict[str, float]) -> pd.DataFrame:
    ranking = test if facts.assumptions.ranking_for_each_threshold else STAYING
    share, share_before = _cumulative_share(rows, ranking["traded_value_ratio"])
    is_inside = (
        share_before.round(12) < test["coverage"]
        if facts.assumptions.crossing_stock_is_in
        else share.round(12) <= test["coverage"]
    )
    is_traded = _is_traded(rows, test["traded_value_ratio"])
    return rows.assign(
        cumulative_share=share,
        cutoff_value=rows.loc[is_inside, "float_market_value"].min(),
        is_traded=is_traded,
        passes=is_traded & is_inside,
    )


def _judge(rows: pd.DataFrame, test: dict[str, float], passed: str, failed: str) -> pd.DataFrame:
    ratio, top = test["traded_value_ratio"], f"the top {test['coverage']:.0%} of float market value"
    is_by_value = rows["traded_value_ratio"].isna()
    return first_match(
        rows,
        (rows["passes"] & is_by_value, passed, f"within {top}; its traded value is unknown"),
        (rows["passes"], passed, f"traded value ratio of {ratio} or more, and within {top}"),
        (rows["is_designated"], failed, "designated for delisting or on alert"),
        (~rows["is_traded"], failed, f"traded value ratio under {ratio}"),
        (True, failed, f"outside {top}"),
    )


def review(when: Review, facts: Facts, decided: pd.DataFrame) -> pd.DataFrame:
    """The periodic selection's decision on each stock.

    In 2026 a constituent that fails is reduced in steps. From 2028 it is removed at once.
    """
    members = facts.members(decided, when.announced_on)
    if (rows := _measure(facts, base_date(when), members)) is None:
        return pd.DataFrame()
    staying, entry = _test(facts, rows, STAYING), _test(facts, rows, ENTRY)
    failed = "reduced" if when == SECOND_STAGE.first else "removed"
    return pd.concat(
        [
            _judge(staying[rows.index.isin(members)], STAYING, "stays", failed),
            _judge(entry[~rows.index.isin(members)], ENTRY, "added", "not_added"),
        ]
    ).assign(decision="review")


def reevaluation(facts: Facts, decided: pd.DataFrame) -> pd.DataFrame:
    """October 2027's decision on each stock in transition: its factor is held, or falls on."""
    when, codes = SECOND_STAGE.reevaluation, in_reduction(decided, SECOND_STAGE)
    if codes.empty:
        return pd.DataFrame()
    members = facts.members(decided, when.announced_on)
    if (rows := _measure(facts, base_date(when), members)) is None:
        return pd.DataFrame()
    staying = _test(facts, rows, STAYING)[rows.index.isin(codes.intersection(members))]
    return _judge(staying, STAYING, "held", "continued").assign(decision="reevaluation")


def _listings(facts: Facts) -> pd.Series:
    """The last business day of each new listing's month, by code."""
    profiles = facts.profiles[facts.profiles["market"].isin(MARKETS)].drop_duplicates("code")
    is_new_data = profiles["date"] > max(facts.start.day, profiles["date"].min())
    listings = facts.actions[facts.actions["type"] == "listing"]
    days = listings.groupby("code")["adjusted_on"].max()
    days = days.combine_first(profiles[is_new_data].set_index("code")["date"])
    days = days[days >= SECOND_STAGE.first.effective_on]
    return pd.Series(calendar.month_end(days), index=days.index)


def listing_month_ends(facts: Facts) -> list[pd.Timestamp]:
    """The days on which new listings are measured."""
    return sorted(set(_listings(facts)))


def new_listings(day: pd.Timestamp, facts: Facts, decided: pd.DataFrame) -> pd.DataFrame:
    """The decision on each stock that was newly listed.

    Between reviews, a listing enters on its size alone, measured in its first month.
    """
    listings, members = _listings(facts), facts.members(decided, day)
    codes = listings.index[listings == day].difference(members)
    if codes.empty or (rows := _measure(facts, day, members)) is None:
        return pd.DataFrame()
    test = {"traded_value_ratio": 0.0, "coverage": facts.assumptions.new_listing_coverage}
    rows = _test(facts, rows, test)[rows.index.isin(codes)]
    top = f"the top {test['coverage']:.0%} of float market value"
    return first_match(
        rows,
        (rows["passes"], "added", f"new listing within {top}"),
        (True, "not_added", f"new listing outside {top}"),
    ).assign(decision="new_listing")
