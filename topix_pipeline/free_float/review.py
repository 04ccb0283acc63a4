"""The periodic review's FFW. Free Float Weight Calculation Methodology (1) and (2)."""

import pandas as pd

from topix_pipeline.free_float.grid import round_float_up, round_up
from topix_pipeline.free_float.holdings import REVIEW, reported_splits, unsplit_counts
from topix_pipeline.free_float.model import fitted
from topix_pipeline.free_float.model.allowance import ALLOWANCE
from topix_pipeline.free_float.model.official import estimates
from topix_pipeline.free_float.non_free_float import BEFORE_STRATEGIC, UNLISTED
from topix_pipeline.rules.settings import Assumptions
from topix_pipeline.timeline import changes_only, look_up, stack

# Official FFWs show that JPX allows for a cancellation of about a tenth or more.
LARGE_CANCELLATION = 0.095


def ffw_reviews(
    due: pd.DataFrame,
    non_free_float: pd.DataFrame,
    final: pd.DataFrame,
    official: pd.DataFrame,
    overrides: pd.DataFrame,
    listed_shares: pd.DataFrame,
    actions: pd.DataFrame,
    assumptions: Assumptions,
) -> pd.DataFrame:
    """The FFW of each company that is due, with how it was reached.

    `final` has the earlier reviews, from which a known official FFW is carried.
    """
    shares, reason = non_free_float["shares"], non_free_float["reason"]
    totals = non_free_float[REVIEW].assign(
        non_free_float_shares=non_free_float["counted_shares"],
        allowance_shares=shares.where(non_free_float["kind"] == ALLOWANCE, 0),
        unlisted=shares.where(reason == UNLISTED, 0),
        uncounted_strategic_shares=shares.where(reason == BEFORE_STRATEGIC, 0),
    )
    rows = due.join(totals.groupby(REVIEW).sum(), on=REVIEW)
    rows["listed_shares"] = rows["issued_shares"] - rows["unlisted"]
    rows["cancelled_shares"] = _cancelled_since(rows, listed_shares, actions)
    float_shares = rows["listed_shares"] - rows["non_free_float_shares"]
    listed_now = rows["listed_shares"] - rows["cancelled_shares"]
    rows["raw_float"] = (float_shares / listed_now).astype(float)
    rows["raw_ffw"] = round_up(float_shares, listed_now)

    reviewed = with_official_values(
        stack(final, rows), official, overrides, assumptions, as_announced=True
    )
    return reviewed.iloc[len(final) :].sort_values(["announced_on", "code"])


def _cancelled_since(rows: pd.DataFrame, listed: pd.DataFrame, actions: pd.DataFrame) -> pd.Series:
    """Shares cancelled between the year end and the announcement, in the report's units."""
    counts = changes_only(unsplit_counts(listed).round({"unsplit": 0}), ["unsplit"])
    dated = counts.assign(as_of=counts["counted_on"].fillna(counts["date"]))
    day_before = rows["announced_on"] - pd.Timedelta(days=1)
    unsplit, as_of = (
        look_up(dated, name, rows["code"], day_before) for name in ("unsplit", "as_of")
    )
    then = rows["listed_shares"].astype(float)
    now = unsplit * reported_splits(actions, rows["code"], rows["period_end"])
    fall = (then - now).round()
    is_large = (fall >= LARGE_CANCELLATION * then) & (as_of > rows["period_end"])
    # A fall by a half or more, or beyond what was held, is a reverse split that no input gave.
    is_credible = (fall < 0.49 * then) & (fall <= rows["non_free_float_shares"].astype(float))
    return fall.where(is_large & is_credible, 0).astype("int64")


def with_official_values(
    reviews: pd.DataFrame,
    official: pd.DataFrame,
    overrides: pd.DataFrame,
    assumptions: Assumptions,
    as_announced: bool = False,
) -> pd.DataFrame:
    """Each review's FFW, from its `raw_float` and the official values known by its announcement.

    `reviews` are in date order. `official_on` is the day of the value that a result starts from.
    The record of a review is made `as_announced`, without a weights file that was not yet out.
    """
    found = estimates(
        reviews, official, fitted("error"), fitted("carry"), as_announced, assumptions
    )
    # Format 1 carried an official value in another way, and what it published stands.
    is_kept = reviews["adjusted_float"].notna() & reviews["allowance_shares"].isna()
    rows = reviews.assign(**found).assign(
        adjusted_float=found["adjusted_float"].mask(is_kept, reviews["adjusted_float"]),
        has_hidden_factor=found["has_hidden_factor"] & ~is_kept,
    )
    rows["base_ffw"] = round_float_up(rows["adjusted_float"]).fillna(rows["raw_ffw"])
    return _overridden(rows, overrides)


def _overridden(rows: pd.DataFrame, overrides: pd.DataFrame) -> pd.DataFrame:
    rulings = overrides[overrides["type"] == "company"]
    ffw, why = (
        look_up(rulings, c, rows["code"], rows["announced_on"]) for c in ("base_ffw", "reason")
    )
    return rows.assign(
        base_ffw=ffw.fillna(rows["base_ffw"]),
        error_scale=rows["error_scale"].mask(ffw.notna()),
        has_hidden_factor=rows["has_hidden_factor"] & ffw.isna(),
        method=rows["method"].mask(ffw.notna(), "override: " + why),
    )
