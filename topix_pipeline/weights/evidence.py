"""The rules of evidence: TOPIX's index shares from observations, changes and estimates.

An observation is a weights file or a basket. It gives a stock's index shares on one day. Those are
the product of its parts: listed shares, FFW, liquidity factor, cap ratio and transition factor.

1. A stock's index shares are its latest observation × the changes effective after that day.
2. A fact that the observation already includes explains it, and moves nothing.
3. An observation gives only a product. A part that was unknown counts from its first known value.
4. An observation that agrees with us, within its own rounding, changes nothing.

This file has rules 1 and 4. `count_changes.py` and `ffw_changes.py` have rules 2 and 3.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from topix_pipeline.rules.order import Order
from topix_pipeline.rules.transition import scheduled_factors
from topix_pipeline.stocks.scale import common_scale
from topix_pipeline.timeline import is_true
from topix_pipeline.weights.count_changes import count_growth
from topix_pipeline.weights.ffw_changes import ffw_growth
from topix_pipeline.weights.periods import in_periods

Numbers = NDArray[np.float64]

# Two fits of the index's market value that are this near mean the same scale.
SAME_SCALE = 0.01


def topix_shares(stock_log: pd.DataFrame, basket_days: pd.DatetimeIndex) -> pd.DataFrame:
    """The `topix_shares` after each row of the log, and the observation that it `rests_on`.

    A stock that was never observed takes the product of its parts, and rests on no observation.
    """
    rows, observation = in_periods(stock_log, basket_days)
    of_ffw, parts_are_newer = ffw_growth(rows, observation)
    of_splits = rows["split_factor"] / observation["split_factor"]
    of_counts = count_growth(rows, observation)
    growth = of_splits * of_counts * of_ffw * rows["cap_ratio"] / observation["cap_ratio"]
    growth *= _transition_growth(rows, observation)

    uses_parts = observation["observed"].isna() | parts_are_newer
    return pd.DataFrame(
        {
            "topix_shares": _carry_observations(rows, growth.to_numpy(), uses_parts.to_numpy()),
            "rests_on": observation["observed_on"].mask(uses_parts),
        }
    )


def _transition_growth(rows: pd.DataFrame, observation: pd.DataFrame) -> pd.Series:
    """Each row's transition factor ÷ the one that its observation included.

    A list can come after an observation that was already reduced. If November's file had the first
    step of 0.875, and the list comes in December, January's step to 0.75 is 0.75 ÷ 0.875.
    """
    factor = rows["transition_factor"]
    # A list's first row for a stock says where its factor stood before, and is itself no step.
    tells_old_factor = (rows["reason"] == "transition") & (rows["step"] == Order.OVERNIGHT)
    tells_old_factor &= observation["observed"].notna()
    was_reduced = tells_old_factor & (factor < 1)
    by_list = pd.Series(np.nan, index=rows.index).mask(tells_old_factor, 1.0)
    by_list[was_reduced] = scheduled_factors(
        observation.loc[was_reduced, "observed_on"], rows.loc[was_reduced, "date"]
    )
    included = by_list.groupby(rows["period"]).ffill().fillna(observation["transition_factor"])
    return factor.fillna(1.0) / included.fillna(1.0)


def _carry_observations(
    rows: pd.DataFrame, growth: Numbers, uses_parts: NDArray[np.bool_]
) -> Numbers:
    """Each row's index shares: those that its period starts from, times the `growth` since.

    Observations are taken in order of date, as each is compared with what the one before has
    become. Weights give index shares only in proportion to each other, so each observation is
    first multiplied by a `scale` that makes it comparable with ours.
    """
    period, from_parts = rows["period"].to_numpy(), rows["from_parts"].to_numpy()
    observed, margin = rows["observed"].to_numpy(), rows["margin"].to_numpy()
    is_same_stock = rows["code"] == rows["code"].shift()
    has_row_before = (is_same_stock & (rows["step"] != Order.OPENING)).to_numpy()
    is_whole, is_basket, is_true_scale = (
        is_true(rows[flag]).to_numpy() for flag in ("is_whole", "is_basket", "is_true_scale")
    )
    starts_from = np.full(period[-1] + 1, np.nan)
    # Our index shares for one of the baskets' units.
    basket_scale = 1.0

    observation_rows = np.flatnonzero(~np.isnan(observed))
    by_date = rows.iloc[observation_rows].groupby(["date", "step"]).indices
    for _, positions in sorted(by_date.items()):
        at = observation_rows[positions]
        first, before = at[0], at - 1
        carried = starts_from[period[before]] * growth[before]
        ours = np.where(uses_parts[before], from_parts[before], carried)
        ours[~has_row_before[at]] = np.nan

        if not is_whole[first]:
            # It has only the stocks that a basket changed, which cannot tell a scale.
            scale = basket_scale
        elif is_basket[first]:
            fitted = common_scale(ours, observed[at], margin[at])
            scale = basket_scale = _scale_to_use(fitted, is_true_scale[first])
        else:
            fitted = common_scale(ours, observed[at], margin[at])
            scale = _scale_to_use(fitted, is_true_scale[first])
            # If a weights file moves all our index shares to a new scale, the baskets follow.
            basket_scale = basket_scale * scale / fitted

        # With baskets our own figure was rounded to lots too.
        rounding = 2 * margin[at] if is_basket[first] else margin[at]
        agrees = np.abs(ours / scale - observed[at]) <= rounding
        starts_from[period[at]] = np.where(agrees, ours, observed[at] * scale)
    return np.asarray(np.where(uses_parts, from_parts, starts_from[period] * growth))


def _scale_to_use(fitted: float, is_true_scale: bool) -> float:
    """The multiple for an observation. As a rule it is `fitted` to leave most stocks unchanged.

    An observation on the true scale counts real shares, which share counts have made known. If
    ours are still only in proportion, they move to that scale.
    """
    return 1.0 if is_true_scale and abs(fitted - 1) > SAME_SCALE else fitted
