"""Do we match JPX? Levels, weights and FFWs against the official figures."""

import re

import numpy as np
import pandas as pd

from topix_pipeline.free_float.grid import LIQUIDITY_FACTOR, STEP
from topix_pipeline.free_float.implied import SHARE_TOLERANCE, WEIGHT_ROUNDING
from topix_pipeline.levels.official_close import OTHER_SCALE, SERIES
from topix_pipeline.messages import Message, message
from topix_pipeline.rules.start import before_weights_file
from topix_pipeline.stocks.shares import split_factors
from topix_pipeline.timeline import as_of, look_up

BP = 10_000
SPLIT_RATIOS = np.array([2, 3, 4, 5, 10])
CAUSES = {
    "addition": message("gap_from_addition"),
    "removal": message("gap_from_removal"),
    "liquidity_factor": message("gap_from_liquidity_factor"),
    "split": message("gap_from_split"),
    "cap_ratio": message("gap_from_cap_ratio"),
    "transition_factor": message("gap_from_transition_factor"),
    "listed_shares": message("gap_from_listed_shares"),
    "any_part": message("gap_from_any_part"),
}


def level_gaps(paired: pd.DataFrame) -> pd.DataFrame:
    """Each level's gap from the official close, in basis points.

    `paired` has `level`, `published` and `is_rebased`, in date order.
    """
    ratio = paired["level"] / paired["published"]
    first = ratio.groupby([paired[name] for name in SERIES]).transform("first")
    is_rescaled = paired["is_rebased"].astype(bool) & ((first - 1).abs() > OTHER_SCALE)
    gap = ratio / first.where(is_rescaled, 1.0) - 1
    return paired.assign(gap_bp=gap * BP, is_rescaled=is_rescaled)


def held_before_file(stock_log: pd.DataFrame, day: pd.Timestamp) -> pd.DataFrame:
    """TOPIX's stocks on a day, after all of its changes but the weights file's."""
    stocks = as_of(before_weights_file(stock_log, day), day)
    stocks = stocks[stocks["is_topix"] & stocks["topix_shares"].notna()]
    return stocks.reset_index().assign(
        date=day,
        index_shares=lambda rows: rows["topix_shares"],
        ffw=lambda rows: (rows["base_ffw"] * rows["liquidity_factor"]).round(10),
    )[["date", "code", "index_shares", "ffw", "cap_ratio", "transition_factor"]]


def weight_gaps(ours: pd.DataFrame, published: pd.DataFrame, anchors: pd.DataFrame) -> pd.DataFrame:
    """Each stock's weight beside JPX's, with the gap and its likely cause."""
    key = ["date", "code"]
    theirs = published[[*key, "weight"]].rename(columns={"weight": "published"})
    rows = ours.merge(theirs, how="outer", on=key, sort=True)
    rows = rows.join(anchors.set_index(key)["implied_ffw"], on=key)
    # One wrong stock shifts every other weight a little, so each is judged against the typical one.
    ratio = rows["published"] / rows["weight"]
    ratio /= ratio.groupby(rows["date"]).transform("median")
    margin = SHARE_TOLERANCE + WEIGHT_ROUNDING / rows["published"]

    def is_about(*factors: float) -> pd.Series:
        both_ways = np.array([*factors, *(1 / factor for factor in factors)])
        distance = np.abs(ratio.to_numpy()[:, None] / both_ways - 1).min(axis=1)
        return pd.Series(distance, index=rows.index) <= margin

    has_other_ffw = (rows["implied_ffw"] - rows["ffw"]).abs() > 1e-6
    has_same_ffw = rows["implied_ffw"].notna() & rows["ffw"].notna() & ~has_other_ffw
    differing = rows[has_other_ffw]
    other_ffws = pd.Series(
        map(_other_ffw, differing["ffw"], differing["implied_ffw"]), differing.index, dtype=object
    ).astype("str")
    cases = [
        (rows["weight"].isna(), str(CAUSES["addition"])),
        (rows["published"].isna(), str(CAUSES["removal"])),
        (is_about(1) | ((rows["weight"] - rows["published"]).abs() < 2 * WEIGHT_ROUNDING), None),
        (is_about(LIQUIDITY_FACTOR) & ~has_same_ffw, str(CAUSES["liquidity_factor"])),
        (is_about(*SPLIT_RATIOS), str(CAUSES["split"])),
        (has_other_ffw, other_ffws.reindex(rows.index)),
        (rows["cap_ratio"] < 1, str(CAUSES["cap_ratio"])),
        (rows["transition_factor"] < 1, str(CAUSES["transition_factor"])),
        (has_same_ffw | ((ratio - 1).abs() < 0.04), str(CAUSES["listed_shares"])),
    ]
    cause = pd.Series(str(CAUSES["any_part"]), index=rows.index, dtype="str")
    for condition, text in reversed(cases):
        cause = cause.mask(condition, text)
    rows = rows.fillna({"weight": 0.0, "published": 0.0})
    return rows.assign(gap_bp=(rows["weight"] - rows["published"]) * BP, likely_cause=cause)


def _other_ffw(ours: float, theirs: float) -> Message:
    return message("gap_from_ffw", ours=ours, theirs=theirs)


def cause_as_message(stored: str) -> Message | str:
    """The message behind a `likely_cause`. That column is public, and holds English text."""
    ffws = [float(number) for number in re.findall(r"\d[\d.]*", stored)]
    other_ffw = [_other_ffw(*ffws)] if len(ffws) == 2 else []
    causes = {str(cause): cause for cause in (*CAUSES.values(), *other_ffw)}
    return causes.get(stored, stored)


def carried_to_next_file(
    anchors: pd.DataFrame, dates: pd.Series, listed_shares: pd.DataFrame
) -> pd.DataFrame:
    """Each file's index shares, moved only by splits, on the next of the `dates`."""
    days = pd.DatetimeIndex(anchors["date"].unique()).union(dates.unique())
    following = pd.Series(days[1:], days[:-1]).reindex(anchors["date"]).set_axis(anchors.index)
    then, now = (
        split_factors(listed_shares, anchors["code"], day) for day in (anchors["date"], following)
    )
    carried = anchors[["code"]].assign(
        date=following, index_shares=anchors["index_shares"] * now / then
    )
    return carried[carried["date"].isin(dates.unique())]


def with_drifted(gaps: pd.DataFrame, carried: pd.DataFrame) -> pd.DataFrame:
    """What a user of the free file alone would have had. They too drop a stock that has gone."""
    rows = gaps.merge(carried, how="left")
    value = (rows["index_shares"] * rows["price"]).where(rows["published"] > 0).fillna(0.0)
    return rows.assign(drifted=value / value.groupby(rows["date"]).transform("sum"))


def scored_ffw(anchors: pd.DataFrame, reviews: pd.DataFrame) -> pd.DataFrame:
    """Each FFW that was backed out of an observation, beside our estimate of that day."""
    rows = anchors.rename(columns={"implied_ffw": "ffw"})
    estimate = look_up(
        reviews.assign(date=reviews["effective_on"]), "base_ffw", rows["code"], rows["date"]
    )
    return rows.assign(estimate=estimate, **score(estimate, rows["ffw"]))


def score(estimate: pd.Series, official: pd.Series) -> dict[str, pd.Series]:
    """The official value may hold the liquidity factor, which no report shows."""
    error = np.minimum((estimate - official).abs(), (estimate - official / LIQUIDITY_FACTOR).abs())
    return {
        name: (error < limit + 1e-6).astype("boolean").where(error.notna())
        for name, limit in (("is_exact", 0.0), ("is_within_a_band", float(STEP)))
    }
