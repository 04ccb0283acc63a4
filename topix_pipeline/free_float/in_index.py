"""The FFW as the index uses it: the reviewed value, and the liquidity factor beside it.

The factor can come from a list or from an official FFW, which already includes it.

1. An estimated FFW takes the factor that the lists give.
2. An official FFW keeps its own factor until its next review.
3. But JPX's own list, or the end of a new entrant's time, changes an official FFW's factor too.
   The factor that it replaces can be one that the value hid.
"""

import numpy as np
import pandas as pd

from topix_pipeline.free_float.grid import BANDS, LIQUIDITY_FACTOR
from topix_pipeline.free_float.hidden_factor import shown_by_lists, without_outdated_inferences
from topix_pipeline.free_float.liquidity import covered, next_april, superseded
from topix_pipeline.rules.order import Order
from topix_pipeline.rules.reviews import last_review_effective_on
from topix_pipeline.timeline import changes_only, is_true, merge_timelines, stack

STATE = ["base_ffw", "liquidity_factor", "is_official", "official_in"]


def ffw_in_index(history: pd.DataFrame, lists: pd.DataFrame, codes: pd.Series) -> pd.DataFrame:
    """A timeline of `base_ffw` and `liquidity_factor`, which is missing until anything is known.

    `official_in` is the periodic review that an official FFW dates from.
    """
    given_on = lists.loc[lists["reason"] == "given", "effective_on"]
    history = without_outdated_inferences(history, given_on)
    unhidden = shown_by_lists(history, lists)[["code", "date", "base_ffw"]]
    rows = merge_timelines(
        _factors_from_lists(lists, history, codes).merge(unhidden, how="left", on=["code", "date"]),
        _factors_from_ffws(_with_hidden_factors(history, lists)),
        carry=["base_ffw", "if_official", "if_estimated", "is_official", "official_in"],
    )
    rows["is_official"] = is_true(rows["is_official"])
    rows["liquidity_factor"] = rows["if_official"].where(rows["is_official"], rows["if_estimated"])
    # One row for a day, so that an estimate which an official value replaces never shows.
    rows = changes_only(rows, STATE).drop_duplicates(["code", "date", "step"], keep="last")
    return changes_only(rows, STATE)[["code", "date", "step", "reason", *STATE]]


def _factors_from_lists(
    lists: pd.DataFrame, history: pd.DataFrame, codes: pd.Series
) -> pd.DataFrame:
    """A row for each day on which the lists can change a stock's factor.

    `if_estimated` is the factor for an estimated FFW. `if_official` is that for an official one,
    and is missing where the lists leave such an FFW alone.
    """
    periods = superseded(lists)
    given_on = periods.loc[periods["reason"] == "given", "effective_on"].drop_duplicates()
    # A given list also speaks of every stock that is not on it.
    given = given_on.to_frame("date").merge(codes.drop_duplicates().rename("code"), how="cross")
    entrants = periods[periods["reason"].isin(["new_entrant", "addition"])]
    official = history.loc[history["official_ffw"].notna(), ["code", "date"]]
    days = stack(
        given.assign(is_certain=True),
        entrants[["code"]].assign(date=entrants["expires_on"], is_certain=True),
        periods[["code"]].assign(date=periods["effective_on"]),
        periods[["code"]].assign(date=periods["expires_on"]),
        # A factor that an official FFW shows lasts until the April list that carries it forward.
        official.assign(date=next_april(official["date"], from_month=4)),
    ).drop_duplicates(["code", "date"])
    is_listed = covered(lists, days["code"], days["date"])
    factor = pd.Series(np.where(is_listed, LIQUIDITY_FACTOR, 1.0), index=days.index)
    return days.assign(
        if_estimated=factor,
        if_official=factor.where(is_true(days["is_certain"])),
        step=Order.FFW,
        reason="liquidity_factor",
    )


def _factors_from_ffws(history: pd.DataFrame) -> pd.DataFrame:
    """The FFWs, each with the factor that it includes, and what that says for later estimates."""
    is_official = history["official_ffw"].notna()
    included = (history["official_ffw"] / history["base_ffw"]).round(2)
    is_certain = history["has_liquidity_factor"].notna() | (included < 1)
    is_inferred = ~is_official & is_true(history["has_liquidity_factor"])
    return history.assign(
        reason=history["source"].replace({"review": "ffw_review"}),
        if_official=included,
        if_estimated=included.where(is_certain).mask(is_inferred, LIQUIDITY_FACTOR),
        is_official=is_official,
        official_in=last_review_effective_on(history["date"]).where(is_official),
    )


def _with_hidden_factors(history: pd.DataFrame, lists: pd.DataFrame) -> pd.DataFrame:
    """The history, with the factor taken out of an official FFW that our own lists say has it.

    An official 0.45 of a stock that we added or screened is 0.60 × 0.75, and so is an estimate that
    starts from it. Those lists rest on FFWs, so this cannot be done earlier in the chain.
    """
    our_lists = lists[lists["reason"].isin(["addition", "turnover_estimate", "inherited_estimate"])]
    factor_is_unknown = history["has_liquidity_factor"].isna()
    is_as_published = factor_is_unknown & (history["official_ffw"] == history["base_ffw"])
    hides_factor = is_as_published & covered(our_lists, history["code"], history["date"])
    if not hides_factor.any():
        return history
    hiding = pd.MultiIndex.from_frame(history.loc[hides_factor, ["code", "date"]])
    rests_on_one = pd.MultiIndex.from_frame(history[["code", "official_on"]]).isin(hiding)
    bands = (history["base_ffw"] / LIQUIDITY_FACTOR * BANDS).round().clip(upper=BANDS)
    base_ffw = history["base_ffw"].mask(rests_on_one & factor_is_unknown, bands / BANDS)
    # A step of 2022 is off the grid.
    is_step = rests_on_one & factor_is_unknown & (history["source"] == "strategic_holdings")
    return history.assign(base_ffw=base_ffw.mask(is_step, history["base_ffw"] / LIQUIDITY_FACTOR))
