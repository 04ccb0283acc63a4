"""The likely cause of a change that a basket shows. All of this is inference."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from topix_pipeline.baskets.basket import Numbers
from topix_pipeline.free_float.grid import LIQUIDITY_FACTOR
from topix_pipeline.rules.reviews import latest_review
from topix_pipeline.universe.inferred_transition import is_ffw_step, is_near, shows_step
from topix_pipeline.universe.transition import step_between

SMALL_SPLITS = np.array([1.05, 1.1, 1.15, 1.2, 1.25, 1.3, 1.4])
_LARGE = np.array([1.5, 2, 2.5, *range(3, 11), 12, 15, 20, 25, 30, 40, 50, 100, 200])
LARGE_SPLITS = np.concatenate([_LARGE, 1 / _LARGE[1:]])
# A second change on the same morning is as unlikely as a price move of this size.
COINCIDENCE = 0.15
# A change at a review that is smaller than this is less than any step of the grid.
LEAST_FFW_STEP = 0.03


def split_ratios(growth: Numbers, error: Numbers, move: Numbers, is_month_end: bool) -> Numbers:
    """Quantity × price holds through a split, so the price's own `move` undoes the `growth`.

    1 where there is none. A month's end has too many other changes to tell a small split from.
    """
    ratios = LARGE_SPLITS if is_month_end else np.concatenate([LARGE_SPLITS, SMALL_SPLITS])
    is_exact = np.abs(growth[:, None] / ratios - 1) <= error[:, None]
    unexplained = np.abs(np.log(move[:, None] * ratios))
    other_change = np.abs(np.log(growth[:, None] / ratios))
    fits = unexplained < np.abs(np.log(move[:, None])) / 2
    fits &= is_exact | (np.isin(ratios, LARGE_SPLITS) & (other_change < np.abs(np.log(ratios)) / 2))
    cost = np.where(fits, unexplained + np.where(is_exact, 0, COINCIDENCE + other_change), np.inf)
    return np.asarray(np.where(fits.any(axis=1), ratios[cost.argmin(axis=1)], 1.0))


def causes(
    growth: Numbers,
    error: Numbers,
    may_be_reduced: NDArray[np.bool_],
    after: pd.Timestamp,
    morning: pd.Timestamp,
) -> NDArray[np.str_]:
    """For index shares that grew so, apart from any split, between two mornings."""
    review = latest_review(morning)
    review = review if review.effective_on <= morning else review.later(-1)
    cases = {"inferred_addition": np.isinf(growth), "inferred_removal": growth == 0}
    if review.effective_on > after:
        is_liquidity = is_near(growth, np.array([LIQUIDITY_FACTOR, 1 / LIQUIDITY_FACTOR]), error)
        is_ffw = is_ffw_step(growth, error) | (np.abs(growth - 1) > LEAST_FFW_STEP)
        cases |= {
            "inferred_transition": shows_step(growth, error, step_between(after, morning))
            & may_be_reduced,
            "inferred_liquidity_factor": is_liquidity & (review.month == 4),
            "inferred_ffw_review": is_ffw,
        }
    return np.select(list(cases.values()), list(cases), "inferred_share_change")
