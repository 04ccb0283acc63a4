"""What a weights file says about index shares and official FFWs.

Weight ÷ price is a stock's index shares, up to the index's total market value. That total is
the one which puts the large stocks' FFWs on the 0.05 grid.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from topix_pipeline.free_float.grid import BANDS, LIQUIDITY_FACTOR, STEP
from topix_pipeline.rules import calendar
from topix_pipeline.rules.parameters import in_force, parameter
from topix_pipeline.rules.transition import listed_factors, stage_of
from topix_pipeline.timeline import as_of, stack

GRID: NDArray[np.float64] = np.linspace(float(STEP), 1, BANDS)
WITH_LIQUIDITY_FACTOR = np.unique(np.round([*GRID, *GRID * LIQUIDITY_FACTOR], 5))

# JPX prints weights to 0.0001%.
WEIGHT_ROUNDING = 0.5e-6
# So rounded weights give their common scale to about this.
SCALE_ERROR = 1e-5
# Room for share counts that are a little out of date.
SHARE_TOLERANCE = 0.004
LARGE_STOCKS, FEWEST_STOCKS, LEAST_ON_GRID = 100, 20, 0.6
# A reduction takes stocks from the tail beyond this share, and the cap those above this weight.
NEVER_REDUCED, NEVER_CAPPED = 0.97, 0.07
# Without share counts only the proportions matter, and any scale gives the same levels.
NOMINAL_MARKET_VALUE = 1e15


class Parts(NamedTuple):
    """What is known, apart from the weights, of the factors in each stock's index shares."""

    listed_shares: pd.DataFrame
    published_ffw: pd.DataFrame
    caps: pd.DataFrame
    transition_lists: pd.DataFrame


def anchors(weights: pd.DataFrame, parts: Parts) -> pd.DataFrame:
    """The rows of `anchors`: the index shares and official FFWs that each day's weights imply.

    `weights` has each row's `rounding` and `price`, and whether that price `is_notional`.
    """
    found = [_anchor(file.set_index("code"), day, parts) for day, file in weights.groupby("date")]
    return stack(*found) if found else pd.DataFrame()


def _anchor(stocks: pd.DataFrame, day: pd.Timestamp, parts: Parts) -> pd.DataFrame:
    weight, price = stocks["weight"], stocks["price"] * stocks["weight"].sum()
    listed = as_of(parts.listed_shares, day)["listed_shares"].reindex(stocks.index)
    published = as_of(parts.published_ffw, day)["ffw"].reindex(stocks.index)
    given_cap = as_of(parts.caps, day)["cap_ratio"].reindex(stocks.index)
    transition = _transition_factors(weight, day, parts.transition_lists)
    # Each FFW, if the index were worth one yen and any factor that is not known were 1.
    unit_ffw = weight / price / listed / given_cap.fillna(1.0) / transition.fillna(1.0)
    unit_ffw = unit_ffw.where(~stocks["is_notional"] & (weight > 0))

    known_total = (published / unit_ffw).median()
    fitted = fit_market_value(unit_ffw[weight.sort_values(ascending=False).index], known_total)
    total = fitted or (known_total if known_total > 0 else None)
    ffw = unit_ffw * (total or np.nan)
    may_be_capped = given_cap.isna() & (weight > NEVER_CAPPED)
    implied = snap_to_grid(ffw, SHARE_TOLERANCE + stocks["rounding"] / weight)
    shares_per_weight = (total or NOMINAL_MARKET_VALUE) / price
    return (
        stocks.assign(
            index_shares=weight * shares_per_weight,
            margin=(stocks["rounding"] + SCALE_ERROR * weight) * shares_per_weight,
            is_in_yen=total is not None,
            implied_ffw=implied.where(bool(fitted) & ~may_be_capped & transition.notna()),
            cap_ratio=_cap_ratios(ffw / published, weight, day).where(may_be_capped),
        )
        .dropna(subset="index_shares")
        .reset_index()
    )


def _transition_factors(weight: pd.Series, day: pd.Timestamp, lists: pd.DataFrame) -> pd.Series:
    """Empty where it is not known. One can pass for an FFW: 0.60 × 0.875 is on the grid too."""
    steps = stage_of(day).dates
    if not steps[0] <= day < steps[-1]:
        return pd.Series(1.0, index=weight.index)
    if (listed := listed_factors(lists, weight.index, day)) is not None:
        return listed
    is_in_tail = weight.sort_values(ascending=False).cumsum().reindex(weight.index) > NEVER_REDUCED
    return pd.Series(1.0, index=weight.index).mask(is_in_tail)


def _cap_ratios(unexplained: pd.Series, weight: pd.Series, day: pd.Timestamp) -> pd.Series:
    """What the other parts leave is a cap ratio, if the stock would be over the cap without it."""
    if day < calendar.day(parameter("market_restructure")):
        return unexplained * np.nan
    cap = float(in_force("topix_cap", day))
    is_capped = (unexplained < 1 - 2 * SHARE_TOLERANCE) & (weight / unexplained > cap)
    return unexplained.where(is_capped & (weight < 2 * cap) & (len(weight) * cap > 1))


def fit_market_value(unit_ffw: pd.Series, near: float = np.nan) -> float | None:
    """The index's total market value that puts the large stocks' FFWs on the grid, or None.

    `unit_ffw` × the total is each FFW, with the largest weight first. Where a multiple of the total
    fits as well, only an estimate that it is `near` can decide.
    """
    large = unit_ffw[unit_ffw > 0].to_numpy()[:LARGE_STOCKS]
    if len(large) < FEWEST_STOCKS:
        return None
    totals = np.sort((GRID / large[:10, None]).ravel())
    ffw = totals[:, None] * large
    nearest = _nearest(ffw, GRID)
    fits = np.abs(ffw / nearest - 1) < SHARE_TOLERANCE
    shares = fits.mean(axis=1)
    if (is_near := np.abs(totals / near - 1) < 5 * SHARE_TOLERANCE).any():
        shares = np.where(is_near & (shares >= LEAST_ON_GRID), shares + 1, shares)
    tied = np.flatnonzero(shares == shares.max())
    if shares.max() < LEAST_ON_GRID or totals[tied[-1]] / totals[tied[0]] > 1 + 5 * SHARE_TOLERANCE:
        return None
    return float(np.median((nearest[tied[0]] / large)[fits[tied[0]]]))


def _near_grid(ffw: pd.Series, tolerance: pd.Series) -> NDArray[np.bool_]:
    margin = (ffw * tolerance).to_numpy()
    return np.asarray(np.abs(ffw.to_numpy()[:, None] - WITH_LIQUIDITY_FACTOR) <= margin[:, None])


def is_on_grid(ffw: pd.Series, tolerance: pd.Series) -> pd.Series:
    """Whether each value is within the tolerance of an FFW that JPX could publish."""
    return pd.Series(_near_grid(ffw, tolerance).any(axis=1), index=ffw.index)


def snap_to_grid(ffw: pd.Series, tolerance: pd.Series) -> pd.Series:
    """The one grid value within each stock's relative error. Empty if there are none or two."""
    is_near = _near_grid(ffw, tolerance)
    value = WITH_LIQUIDITY_FACTOR[is_near.argmax(axis=1)]
    return pd.Series(value, index=ffw.index).where(is_near.sum(axis=1) == 1)


def _nearest(values: NDArray[np.float64], grid: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.asarray(grid[np.abs(values[..., None] - grid).argmin(axis=-1)])
