"""The likely cause of a change that a basket shows. All of this is inference."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from topix_pipeline.baskets.basket import Flags, Numbers
from topix_pipeline.baskets.inferred_transition import is_ffw_step, is_near, shows_step
from topix_pipeline.free_float.grid import LIQUIDITY_FACTOR
from topix_pipeline.rules import calendar
from topix_pipeline.rules.reviews import REVIEW_MONTHS
from topix_pipeline.rules.transition import step_between

# A change at a review that is smaller than this is less than any step of the grid.
LEAST_FFW_STEP = 0.03


def scheduled_causes(
    growth: Numbers, error: Numbers, may_be_reduced: Flags, morning: pd.Timestamp
) -> NDArray[np.str_]:
    """The cause for index shares that grew so at the latest month's end, apart from any split."""
    is_past = calendar.month_end(morning) <= morning
    month_end = calendar.day(calendar.month_end(morning, 0 if is_past else -1))
    if month_end.month not in REVIEW_MONTHS:
        return np.full(len(growth), "inferred_share_change")
    step = step_between(calendar.day(calendar.before(month_end)), month_end)
    is_liquidity = is_near(growth, np.array([LIQUIDITY_FACTOR, 1 / LIQUIDITY_FACTOR]), error)
    cases = {
        "inferred_transition": shows_step(growth, error, step) & may_be_reduced,
        "inferred_liquidity_factor": is_liquidity & (month_end.month == 4),
        "inferred_ffw_review": is_ffw_step(growth, error) | (np.abs(growth - 1) > LEAST_FFW_STEP),
    }
    return np.select(list(cases.values()), list(cases), "inferred_share_change")
