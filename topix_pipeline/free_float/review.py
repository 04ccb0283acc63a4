"""The periodic review's FFW. Free Float Weight Calculation Methodology (1) and (2)."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from topix_pipeline.free_float.grid import STEP, UNITS, is_multiple, round_float_up, round_up
from topix_pipeline.free_float.holdings import REVIEW
from topix_pipeline.free_float.non_free_float import BEFORE_STRATEGIC, UNLISTED
from topix_pipeline.timeline import look_up, stack

Numbers = NDArray[np.float64]


def ffw_reviews(
    due: pd.DataFrame,
    non_free_float: pd.DataFrame,
    settled: pd.DataFrame,
    official: pd.DataFrame,
    overrides: pd.DataFrame,
) -> pd.DataFrame:
    """`settled` has the earlier reviews, from which a known official FFW is carried."""
    shares, reason = non_free_float["shares"], non_free_float["reason"]
    totals = non_free_float[REVIEW].assign(
        non_free_float_shares=non_free_float["counted_shares"],
        unlisted=shares.where(reason == UNLISTED, 0),
        uncounted_strategic_shares=shares.where(reason == BEFORE_STRATEGIC, 0),
    )
    rows = due.join(totals.groupby(REVIEW).sum(), on=REVIEW)
    rows["listed_shares"] = rows["issued_shares"] - rows["unlisted"]
    float_shares = rows["listed_shares"] - rows["non_free_float_shares"]
    rows["raw_float"] = (float_shares / rows["listed_shares"]).astype(float)
    rows["raw_ffw"] = round_up(float_shares, rows["listed_shares"])

    reviewed = with_official_values(stack(settled, rows), official, overrides)
    return reviewed.iloc[len(settled) :].sort_values(["announced_on", "code"])


def with_official_values(
    reviews: pd.DataFrame, official: pd.DataFrame, overrides: pd.DataFrame
) -> pd.DataFrame:
    """Each review's FFW, from its `raw_float` and the official values known by its announcement.

    `reviews` are in date order. `official_on` is the day of the value that a result starts from.
    """
    rows = reviews.assign(
        adjusted_float=np.nan,
        official_on=pd.Series(dtype="datetime64[us]"),
        method="from the report",
    )
    has_official = rows["code"].isin(official["code"].unique())
    if has_official.any():
        found = _from_official(rows[has_official], official)
        rows.loc[has_official, found.columns] = found
    rows["base_ffw"] = round_float_up(rows["adjusted_float"]).fillna(rows["raw_ffw"])
    return _overridden(rows, overrides)


def _from_official(reviews: pd.DataFrame, official: pd.DataFrame) -> pd.DataFrame:
    """Clip last year's unrounded estimate into the official band, then add this year's change."""
    rows = reviews.sort_values(["code", "announced_on"], kind="stable")
    last = rows.groupby("code")[["raw_float", "effective_on", "period_end"]].shift()
    official = official.assign(known_on=official["date"])

    def latest(values: pd.DataFrame, column: str) -> pd.Series:
        return look_up(values, column, rows["code"], rows["announced_on"] - pd.Timedelta(days=1))

    value, known_on = latest(official, "base_ffw"), latest(official, "known_on")
    extraordinary_on = latest(official[official["source"] == "ffw_change"], "known_on")
    # A report of an earlier day never overrides an extraordinary review. A later one shows it.
    is_outdated = extraordinary_on > rows["period_end"]
    shows_it = ~is_outdated & (extraordinary_on > last["period_end"])
    is_new = known_on >= last["effective_on"]
    is_on_grid = is_multiple(value, float(STEP))
    top = value.where(is_new).to_numpy()
    bottom = top - np.where(is_on_grid, float(STEP) - 1 / UNITS, 0.0)
    least_held = np.where(is_on_grid, float(STEP), 0.0)
    last_raw = last["raw_float"].to_numpy(float)
    change = rows["raw_float"].to_numpy(float) - last_raw

    adjusted = np.where(is_outdated, value, np.nan)
    turns = rows.groupby("code").cumcount().to_numpy()
    carries = (~is_outdated & ~shows_it).to_numpy()
    for turn in range(1, turns.max() + 1):
        at = np.flatnonzero((turns == turn) & carries)
        at = at[~np.isnan(top[at]) | ~np.isnan(adjusted[at - 1])]
        estimate = np.where(np.isnan(adjusted[at - 1]), last_raw[at], adjusted[at - 1])
        start = np.fmin(np.fmax(estimate, bottom[at]), top[at])
        adjusted[at] = (
            start + change[at] - _already_held(start - last_raw[at], change[at], least_held[at])
        )

    is_adjusted = ~np.isnan(adjusted)
    cases = {
        "from an extraordinary review after the report's year end": is_outdated,
        "from the last official FFW": is_adjusted,
    }
    return pd.DataFrame(
        {
            "adjusted_float": adjusted,
            "official_on": known_on.where(is_adjusted),
            "method": np.select(list(cases.values()), list(cases), "from the report"),
        },
        index=rows.index,
    )


def _already_held(gap: Numbers, change: Numbers, least: Numbers) -> Numbers:
    """The part of a report's change that the official value had before the report showed it.

    That is so where it was far from the last report, and the new report moves the same way.
    """
    overlap = np.minimum(np.abs(gap), np.abs(change))
    return np.where((gap * change > 0) & (overlap > least), np.sign(change) * overlap, 0.0)


def _overridden(rows: pd.DataFrame, overrides: pd.DataFrame) -> pd.DataFrame:
    rulings = overrides[overrides["type"] == "company"]
    ffw, why = (
        look_up(rulings, c, rows["code"], rows["announced_on"]) for c in ("base_ffw", "reason")
    )
    return rows.assign(
        base_ffw=ffw.fillna(rows["base_ffw"]),
        method=rows["method"].mask(ffw.notna(), "override: " + why),
    )
