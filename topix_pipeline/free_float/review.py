"""The periodic review's FFW. Free Float Weight Calculation Methodology (1) and (2)."""

import numpy as np
import pandas as pd

from topix_pipeline.free_float.grid import BANDS, STEP, UNITS, is_multiple, round_up
from topix_pipeline.free_float.holdings import REVIEW
from topix_pipeline.free_float.non_free_float import BEFORE_STRATEGIC, UNLISTED
from topix_pipeline.timeline import look_up, stack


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

    # Each review starts from the one before.
    last, done = settled.drop_duplicates("code", keep="last"), []
    for _, review in rows.groupby("announced_on"):
        done.append(_from_official(review, last, official))
        last = stack(last, done[-1]).drop_duplicates("code", keep="last")
    return _overridden(stack(*done), overrides)


def _from_official(
    review: pd.DataFrame, last: pd.DataFrame, official: pd.DataFrame
) -> pd.DataFrame:
    """Clip last year's unrounded estimate into the official band, then add this year's change."""
    before = last.set_index("code").reindex(review["code"]).set_axis(review.index)
    # An extraordinary result is off the grid, and holds a change that the new report shows too.
    official = official[is_multiple(official["base_ffw"], float(STEP))]
    official = official.assign(known_on=official["date"])
    day_before = review["announced_on"] - pd.Timedelta(days=1)
    band, known_on = (
        look_up(official, c, review["code"], day_before) for c in ("base_ffw", "known_on")
    )
    band = band.where(known_on >= before["effective_on"])

    estimate = before["adjusted_float"].fillna(before["raw_float"]).astype(float)
    start = estimate.clip(band - float(STEP) + 1 / UNITS, band)
    is_adjusted = band.notna() | before["adjusted_float"].notna()
    adjusted = (
        (start + (review["raw_float"] - before["raw_float"])).where(is_adjusted).astype(float)
    )
    rounded = np.ceil((adjusted * BANDS).round(9)).clip(1, BANDS) / BANDS
    return review.assign(
        adjusted_float=adjusted,
        base_ffw=rounded.fillna(review["raw_ffw"]),
        method=np.where(is_adjusted, "from the last official FFW", "from the report"),
    )


def _overridden(rows: pd.DataFrame, overrides: pd.DataFrame) -> pd.DataFrame:
    rulings = overrides[overrides["type"] == "company"]
    ffw, why = (
        look_up(rulings, c, rows["code"], rows["announced_on"]) for c in ("base_ffw", "reason")
    )
    return rows.assign(
        base_ffw=ffw.fillna(rows["base_ffw"]),
        method=rows["method"].mask(ffw.notna(), "override: " + why),
    )
