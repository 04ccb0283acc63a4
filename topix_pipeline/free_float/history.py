"""Each company's FFW through time: official values, and our estimates between them."""

import numpy as np
import pandas as pd

from topix_pipeline.free_float.grid import (
    LIQUIDITY_FACTOR,
    STEP,
    is_multiple,
    round_float_up,
    shows_liquidity_factor,
)
from topix_pipeline.free_float.liquidity import covered
from topix_pipeline.rules import calendar
from topix_pipeline.rules.event_types import technical_listings
from topix_pipeline.rules.order import Order
from topix_pipeline.rules.start import Start, from_weights_file
from topix_pipeline.timeline import is_true, look_up, merge_timelines, stack


def official_ffw(
    published: pd.DataFrame,
    anchors: pd.DataFrame,
    basket_anchors: pd.DataFrame,
    actions: pd.DataFrame,
    given_lists: pd.DataFrame,
    entrants: pd.DataFrame,
    start: Start | None,
) -> pd.DataFrame:
    """A timeline of JPX's own FFWs, given or backed out, each also without its liquidity factor."""
    implied = anchors.dropna(subset="implied_ffw").rename(columns={"implied_ffw": "ffw"})
    implied = from_weights_file(implied[["code", "date", "ffw"]], start)
    implied["step"] = implied["step"].replace(Order.OPENING, Order.FFW)
    from_baskets = basket_anchors.dropna(subset="implied_ffw")
    changes = actions[actions["type"] == "ffw_change"]
    rows = merge_timelines(
        implied.assign(source="published_weights"),
        from_baskets[["code", "date"]].assign(
            ffw=from_baskets["implied_ffw"], step=Order.FFW, source="baskets"
        ),
        changes.assign(date=changes["adjusted_on"], step=Order.FFW, source="ffw_change"),
        published.assign(
            date=calendar.on_or_after(published["date"]), step=Order.FFW, source="published_ffw"
        ),
        carry=[],
    )
    rows["has_liquidity_factor"] = shows_liquidity_factor(rows["ffw"])
    # Where the value cannot tell, the rule for new entrants or the latest official word does.
    evidence = merge_timelines(
        whole_lists(given_lists, rows["code"]),
        rows[["code", "date", "has_liquidity_factor"]].dropna(),
        carry=[],
    )
    told = look_up(evidence, "has_liquidity_factor", rows["code"], rows["date"]).astype("boolean")
    is_entrant = covered(entrants, rows["code"], rows["date"])
    has_factor = rows["has_liquidity_factor"].fillna(told.mask(is_entrant, True))
    base = (rows["ffw"] / LIQUIDITY_FACTOR).round(10)
    return rows.assign(
        base_ffw=np.where(is_true(has_factor), base, rows["ffw"]),
        may_hide_factor=has_factor.isna() & is_multiple(rows["ffw"], float(STEP)),
    )


def given_liquidity_lists(liquidity_list: pd.DataFrame, weights: pd.DataFrame) -> pd.DataFrame:
    """Official lists (code, date), from their own input and from the flag in older weights."""
    flagged = weights.loc[is_true(weights["has_liquidity_factor"]), ["code", "date"]]
    given = liquidity_list.assign(date=calendar.on_or_after(liquidity_list["date"]))
    return stack(given, flagged[~flagged["date"].isin(given["date"])]).drop_duplicates()


def whole_lists(lists: pd.DataFrame, codes: pd.Series) -> pd.DataFrame:
    """A list also says who is not on it."""
    everyone = stack(codes.to_frame("code"), lists[["code"]]).drop_duplicates()
    rows = everyone.merge(lists[["date"]].drop_duplicates(), how="cross")
    rows = rows.merge(lists[["code", "date"]].assign(has_liquidity_factor=True), how="left")
    return rows.assign(has_liquidity_factor=is_true(rows["has_liquidity_factor"]))


def ffw_history(
    estimates: pd.DataFrame, official: pd.DataFrame, actions: pd.DataFrame
) -> pd.DataFrame:
    """A timeline of each company's FFW, from our estimates and the official values.

    `estimates` has code, date, source and base_ffw. On one day an official value wins.
    """
    official = official.rename(columns={"ffw": "official_ffw"}).assign(official_on=official["date"])
    known = merge_timelines(estimates.assign(step=Order.FFW), official, carry=[])
    known = _keeping_extraordinary_results(known)
    return merge_timelines(_inherited(known, actions), known, carry=[])


def _keeping_extraordinary_results(history: pd.DataFrame) -> pd.DataFrame:
    """A review of a report from before an extraordinary result only rounds that result up."""
    is_extraordinary = history["source"].isin(["ffw_change", "extraordinary_review"])
    if not is_extraordinary.any():
        return history
    extraordinary_on = history["date"].where(is_extraordinary).groupby(history["code"]).ffill()
    is_outdated = extraordinary_on > history["period_end"]
    kept = round_float_up(history["base_ffw"].shift())
    return history.assign(base_ffw=history["base_ffw"].mask(is_outdated, kept))


def _inherited(history: pd.DataFrame, actions: pd.DataFrame) -> pd.DataFrame:
    """A technical listing has no report yet, and starts from its predecessor's FFW."""
    listings = technical_listings(actions)
    day = listings["adjusted_on"]
    rows = pd.DataFrame(
        {
            "code": listings["code"],
            "date": day,
            "step": Order.FFW,
            "source": "predecessor",
            "base_ffw": look_up(history, "base_ffw", listings["related_code"], day),
        }
    )
    return rows[look_up(history, "base_ffw", listings["code"], day).isna()].dropna()
