"""Who is being phased out in the second stage, where no list is given.

Each step multiplies those stocks' index shares by a known fraction. Where no step has been seen,
index shares ÷ listed shares is an FFW on the grid only once the factor is taken out.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from topix_pipeline.calculation.scale import common_scale
from topix_pipeline.free_float.grid import BANDS
from topix_pipeline.free_float.implied import SHARE_TOLERANCE, fit_market_value, is_on_grid
from topix_pipeline.timeline import stack
from topix_pipeline.universe.transition import SECOND_STAGE, step_between

Numbers = NDArray[np.float64]
Flags = NDArray[np.bool_]

FFW_STEPS = np.array(
    [
        new / old
        for old in range(1, BANDS + 1)
        for new in range(max(1, old - 2), min(BANDS, old + 2) + 1)
    ]
)
# An FFW that falls from 0.80 to 0.70 looks just like the first step, so size has to tell.
NEVER_REDUCED, MANY_STOCKS = 0.9, 100
# Small issues of shares come with many a step.
NEARLY = 0.003
NEIGHBOURS = 31


def is_near(values: Numbers, targets: Numbers, error: Numbers) -> Flags:
    return np.asarray((np.abs(values[:, None] / targets - 1) <= error[:, None]).any(axis=1))


def is_ffw_step(growth: Numbers, error: Numbers) -> Flags:
    return is_near(growth, FFW_STEPS[FFW_STEPS != 1], error)


def shows_step(growth: Numbers, error: Numbers, step: float) -> Flags:
    """The step alone, or with a change of FFW that could not explain it by itself."""
    if step == 1:
        return np.zeros(len(growth), dtype=bool)
    is_step = is_near(growth, np.array([step]), error + NEARLY)
    is_ffw_alone = is_near(growth, FFW_STEPS, error + NEARLY)
    return np.asarray(is_step | (is_ffw_step(growth / step, error) & ~is_ffw_alone))


def may_be_reduced(weights: Numbers) -> Flags:
    order = np.argsort(-weights, kind="stable")
    is_small = np.empty(len(weights), dtype=bool)
    is_small[order] = weights[order].cumsum() > NEVER_REDUCED * weights.sum()
    return is_small | bool((weights > 0).sum() < MANY_STOCKS)


def inferred_lists(seen: pd.DataFrame) -> pd.DataFrame:
    """A list (date, code, evidence) for each step that has been seen, or else from the grid.

    `seen` are whole observations, by date and code: `weight`, and in shares before any split,
    `index_shares`, their `margin`, and `listed_shares`.
    """
    lists: list[pd.DataFrame] = []
    before, last_day = None, None
    for day, rows in seen[seen["date"] < SECOND_STAGE.dates[-1]].groupby("date"):
        stocks = rows.set_index("code").sort_values("weight", ascending=False, kind="stable")
        listed = lists[-1]["code"] if lists else pd.Series(dtype="str")
        found = pd.Series(dtype="str")
        if day >= SECOND_STAGE.dates[0]:
            if before is not None and (step := step_between(last_day, day)) != 1:
                found = _by_step(stocks, before, step, listed)
            if found.empty and not lists:
                found = _by_grid(stocks, step_between(SECOND_STAGE.first.announced_on, day))
        if len(found):
            lists.append(
                found.rename("evidence").rename_axis("code").reset_index().assign(date=day)
            )
        before, last_day = stocks, day
    return stack(*lists).sort_values(["date", "code"]) if lists else pd.DataFrame()


def _by_step(
    stocks: pd.DataFrame, before: pd.DataFrame, step: float, listed: pd.Series
) -> pd.Series:
    stocks = stocks[(stocks["index_shares"] > 0) & stocks.index.isin(before.index)]
    before = before.loc[stocks.index]
    was, now = before["index_shares"].to_numpy(), stocks["index_shares"].to_numpy()
    with np.errstate(divide="ignore"):
        growth = now * common_scale(was, now, stocks["margin"].to_numpy()) / was
        error = (stocks["margin"] / now + before["margin"] / was).to_numpy()
    is_listed, is_small = stocks.index.isin(listed), may_be_reduced(stocks["weight"].to_numpy())
    has_stepped = (
        shows_step(growth, error, step) & (error < (1 - step) / 2) & (is_small | is_listed)
    )
    if has_stepped.sum() <= is_listed.sum() / 10:
        return pd.Series(dtype="str")  # the fund has yet to show this step
    is_steady = (np.abs(growth - 1) < (1 - step) / 4) & (error < (1 - step) / 2)
    is_reduced = np.select([has_stepped, is_steady | ~is_small], [1.0, 0.0], np.nan)
    undecided = np.isnan(is_reduced)
    is_reduced = np.where(undecided & is_listed.any(), is_listed, is_reduced)
    return _with_neighbours(pd.Series(is_reduced, index=stocks.index), "step")


def _by_grid(stocks: pd.DataFrame, factor: float) -> pd.Series:
    unit_ffw = stocks["index_shares"] / stocks["listed_shares"]
    if not (total := fit_market_value(unit_ffw)):
        return pd.Series(dtype="str")
    ffw, tolerance = unit_ffw * total, SHARE_TOLERANCE + stocks["margin"] / stocks["index_shares"]
    fits, fits_reduced = is_on_grid(ffw, tolerance), is_on_grid(ffw / factor, tolerance)
    is_reduced = fits_reduced.astype(float).where(fits != fits_reduced)
    return _with_neighbours(
        is_reduced.where(may_be_reduced(stocks["weight"].to_numpy()), 0.0), "grid"
    )


def _with_neighbours(is_reduced: pd.Series, evidence: str) -> pd.Series:
    """A stock that shows nothing, in order of weight, goes with most of those of its size."""
    window = min(NEIGHBOURS, len(is_reduced) // 8 * 2 + 1)
    around = is_reduced.dropna().rolling(window, center=True, min_periods=1).mean()
    is_likely = around.reindex(is_reduced.index).ffill().bfill() > 0.5
    found = np.select([is_reduced == 1, is_reduced.isna() & is_likely], [evidence, "size"], "")
    return pd.Series(found, index=is_reduced.index, dtype="str")[found != ""]
