"""The likely cause of a change that a basket shows. All of this is inference."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from topix_pipeline.baskets.basket import Flags, Numbers
from topix_pipeline.baskets.basket_day import BasketDay
from topix_pipeline.baskets.changes import Decision, Shares
from topix_pipeline.baskets.inferred_transition import (
    is_ffw_step,
    is_near,
    may_be_reduced,
    shows_step,
)
from topix_pipeline.free_float.grid import LIQUIDITY_FACTOR
from topix_pipeline.rules import calendar
from topix_pipeline.rules.reviews import REVIEW_MONTHS
from topix_pipeline.rules.transition import step_between

# A change at a review that is smaller than this is less than any step of the grid.
LEAST_FFW_STEP = 0.03


def likely_causes(
    at: NDArray[np.intp],
    decision: Decision,
    before: Shares,
    baskets: BasketDay,
    following: BasketDay | None,
) -> NDArray[np.object_]:
    """The cause of each change or split in a day's decision. `at` are those stocks' positions."""
    now = decision.shares
    is_addition = before.index_shares[at] == 0
    is_spun_off = following.is_spun_off[at] if following else False
    cases = {
        "inferred_split": ~decision.has_changed[at],
        "inferred_spin_off": is_addition & is_spun_off,
        "inferred_addition": is_addition,
        "inferred_removal": now.index_shares[at] == 0,
    }
    causes = np.select(list(cases.values()), list(cases), "inferred_share_change").astype(object)

    # At a month's end, the size of a change tells more.
    is_scheduled = decision.is_scheduled[at] & (now.before_month_end[at] > 0)
    is_scheduled &= causes == "inferred_share_change"
    if len(at := at[is_scheduled]):
        error = now.margin[at] / now.index_shares[at] + before.margin[at] / before.index_shares[at]
        causes[is_scheduled] = _scheduled_causes(
            now.index_shares[at] / now.before_month_end[at],
            error,
            may_be_reduced(np.nan_to_num(now.before_month_end * baskets.price))[at],
            baskets.day,
        )
    return causes


def _scheduled_causes(
    growth: Numbers, error: Numbers, is_small_enough: Flags, day: pd.Timestamp
) -> NDArray[np.str_]:
    """The cause for index shares that grew so at the latest month's end, apart from any split."""
    is_past = calendar.month_end(day) <= day
    month_end = calendar.day(calendar.month_end(day, 0 if is_past else -1))
    if month_end.month not in REVIEW_MONTHS:
        return np.full(len(growth), "inferred_share_change")
    step = step_between(calendar.previous_day(month_end), month_end)
    is_liquidity = is_near(growth, np.array([LIQUIDITY_FACTOR, 1 / LIQUIDITY_FACTOR]), error)
    cases = {
        "inferred_transition": shows_step(growth, error, step) & is_small_enough,
        "inferred_liquidity_factor": is_liquidity & (month_end.month == 4),
        "inferred_ffw_review": is_ffw_step(growth, error) | (np.abs(growth - 1) > LEAST_FFW_STEP),
    }
    return np.select(list(cases.values()), list(cases), "inferred_share_change")
