"""What a weights file says about index shares and official FFWs.

Weight ÷ price is a stock's index shares, up to the index's total market value. That total is
the one which puts the large stocks' FFWs on the 0.05 grid.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from topix_pipeline.errors import InputError, some
from topix_pipeline.free_float.grid import BANDS, LIQUIDITY_FACTOR, STEP
from topix_pipeline.timeline import as_of, stack
from topix_pipeline.universe.transition import stage_of

GRID: NDArray[np.float64] = np.linspace(float(STEP), 1, BANDS)
WITH_LIQUIDITY_FACTOR = np.unique(np.round([*GRID, *GRID * LIQUIDITY_FACTOR], 5))

# JPX prints weights to 0.0001%.
WEIGHT_ROUNDING = 0.5e-6
# Room for share counts that are a little out of date.
SHARE_TOLERANCE = 0.004
LARGE_STOCKS, FEWEST_STOCKS, LEAST_ON_GRID = 100, 20, 0.6
# A reduction takes stocks from the tail beyond this share, and the cap those above this weight.
NEVER_REDUCED, NEVER_CAPPED = 0.97, 0.07
# Without share counts only the proportions matter, and any scale gives the same levels.
NOMINAL_MARKET_VALUE = 1e15


def anchors(
    weights: pd.DataFrame, listed_shares: pd.DataFrame, published_ffw: pd.DataFrame
) -> pd.DataFrame:
    """`weights` has each row's `price` on its date."""
    if len(unpriced := weights[weights["price"].isna() & (weights["weight"] > 0)]):
        day = unpriced["date"].min()
        raise InputError(
            f"prices has no price on or before {day:%F} for "
            f"{some(unpriced.loc[unpriced['date'] == day, 'code'])}, which the weights of that day "
            "list. Add the prices of that day."
        )
    found: list[pd.DataFrame] = []
    for day, file in weights.groupby("date"):
        shares = as_of(listed_shares, day)
        stocks = file.set_index("code").join(shares[["listed_shares", "split_factor"]])
        stocks["split_factor"] = stocks["split_factor"].fillna(1.0)
        stocks["per_yen"] = (stocks["weight"] / stocks["weight"].sum() / stocks["price"]).fillna(0)
        unit_ffw = stocks["per_yen"] / stocks["listed_shares"]
        known = as_of(published_ffw, day)["ffw"].reindex(stocks.index) / unit_ffw

        fitted = fit_market_value(unit_ffw[stocks["weight"].sort_values(ascending=False).index])
        if fitted or np.isfinite(known).any():
            total, is_in_yen = fitted or known[np.isfinite(known)].median(), True
        elif found:
            total, is_in_yen = _carried_total(found[-1], stocks), found[-1]["is_in_yen"].iloc[0]
        else:
            total, is_in_yen = NOMINAL_MARKET_VALUE, False
        implied = snap_to_grid(unit_ffw * total, stocks["weight"])
        implied = implied.where(bool(fitted) & ~_may_hold_a_factor(stocks["weight"], day))
        found.append(
            stocks.assign(
                index_shares=stocks["per_yen"] * total, is_in_yen=is_in_yen, implied_ffw=implied
            )
        )
    return stack(*(file.reset_index() for file in found)) if found else pd.DataFrame()


def _may_hold_a_factor(weight: pd.Series, day: pd.Timestamp) -> pd.Series:
    """A cap ratio or a transition factor can pass for an FFW: 0.60 × 0.875 is on the grid too."""
    steps = stage_of(day).dates
    is_small = weight.sort_values(ascending=False).cumsum().reindex(weight.index) > NEVER_REDUCED
    return (weight > NEVER_CAPPED) | (is_small & (steps[0] <= day < steps[-1]))


def _carried_total(previous: pd.DataFrame, stocks: pd.DataFrame) -> float:
    """The total at which the typical stock keeps its index shares from the file before."""
    carried = previous["index_shares"] / previous["split_factor"] * stocks["split_factor"]
    totals = (carried / stocks["per_yen"]).replace([0, np.inf], np.nan).dropna()
    return float(totals.median()) if len(totals) else NOMINAL_MARKET_VALUE


def fit_market_value(unit_ffw: pd.Series) -> float | None:
    """`unit_ffw` × the total is each FFW, largest weight first. None if no total fits."""
    large = unit_ffw[unit_ffw > 0].to_numpy()[:LARGE_STOCKS]
    if len(large) < FEWEST_STOCKS:
        return None
    totals = np.sort((GRID / large[:10, None]).ravel())
    ffw = totals[:, None] * large
    nearest = _nearest(ffw, GRID)
    is_on_grid = np.abs(ffw / nearest - 1) < SHARE_TOLERANCE
    best = is_on_grid.mean(axis=1).argmax()
    if is_on_grid[best].mean() < LEAST_ON_GRID:
        return None
    return float(np.median((nearest[best] / large)[is_on_grid[best]]))


def snap_to_grid(ffw: pd.Series, weight: pd.Series) -> pd.Series:
    """The one grid value within each stock's margin of error. Empty if there are none or two."""
    margin = (ffw * (SHARE_TOLERANCE + WEIGHT_ROUNDING / weight)).to_numpy()
    is_near = np.abs(ffw.to_numpy()[:, None] - WITH_LIQUIDITY_FACTOR) <= margin[:, None]
    value = WITH_LIQUIDITY_FACTOR[is_near.argmax(axis=1)]
    return pd.Series(value, index=ffw.index).where(is_near.sum(axis=1) == 1)


def _nearest(values: NDArray[np.float64], grid: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.asarray(grid[np.abs(values[..., None] - grid).argmin(axis=-1)])
