"""Which changes in an FFW or liquidity factor move a stock's index shares after an observation.

The doubt is over the first official FFW that follows an observation. It may be a change, or it may
only correct our estimate of the FFW that the observation already included.
"""

import numpy as np
import pandas as pd

from topix_pipeline.free_float.implied import is_on_grid
from topix_pipeline.messages import message
from topix_pipeline.rules.reviews import last_review_effective_on
from topix_pipeline.weights.periods import our_ffw, steps, tolerance, warn_of_waiting

# These say no more than a basket of the same day does.
OUTRANKED_BY_A_BASKET = (
    *("ffw_review", "extraordinary_review", "strategic_holdings", "published_ffw", "baskets"),
)


def ffw_growth(rows: pd.DataFrame, observation: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """For each row, the FFW's growth since its observation, and whether the parts are newer.

    The parts are the better evidence once an official FFW has replaced one that we did not know.
    """
    liquidity = rows["liquidity_factor"]
    liquidity = liquidity.mask(liquidity.isna() & observation["confirms_parts"], 1.0)
    step = steps(rows["base_ffw"], rows) * steps(liquidity, rows)

    is_extraordinary = rows["reason"] == "ffw_change"
    is_official = is_extraordinary | (rows["reason"] == "published_ffw")
    is_first_official = is_official & (is_official.groupby(rows["period"]).cumsum() == 1)
    replaces_unknown = is_first_official & ~_knew_the_ffw(observation)
    follows_review = last_review_effective_on(rows["date"]) > observation["observed_on"]
    is_certain_change = is_extraordinary | (follows_review & observation["is_official"])
    remainder = _remainder(step, observation)

    # The first case that a row meets gives its step. With none, the whole change counts.
    cases = [
        # It explains the observation.
        (replaces_unknown & ~is_certain_change, 1.0),
        # That day's basket shows whatever changed.
        (rows["has_basket"] & rows["reason"].isin(OUTRANKED_BY_A_BASKET), 1.0),
        # The observation had part of the change already.
        (is_first_official & remainder.notna(), remainder),
    ]
    conditions = [condition.to_numpy(bool) for condition, _ in cases]
    counted = pd.Series(np.select(conditions, [each for _, each in cases], step), index=rows.index)

    can_use_parts = rows["from_parts"].notna() & ~rows["has_basket"]
    takes_parts = replaces_unknown & (is_extraordinary | follows_review) & can_use_parts
    is_unsized = is_extraordinary & rows["base_ffw"].shift().isna() & ~takes_parts
    warn_of_waiting(
        rows, observation, is_unsized, message("waiting_events"), message("no_ffw_known")
    )
    return counted.groupby(rows["period"]).cumprod(), takes_parts.groupby(rows["period"]).cummax()


def _knew_the_ffw(observation: pd.DataFrame) -> pd.Series:
    """Whether our FFW on its day was JPX's: official and current, or borne out by it."""
    last_review = last_review_effective_on(observation["observed_on"])
    was_current = observation["is_official"] & (observation["official_in"] >= last_review)
    return was_current | observation["confirms_parts"]


def _remainder(step: pd.Series, observation: pd.DataFrame) -> pd.Series:
    """What is left of each step, where the observation implies another FFW than ours.

    Missing where it implies ours, or where its gap from our parts cannot be an FFW's.
    """
    gap, allowed = observation["over_parts"], tolerance(observation)
    implies_the_new_ffw = (gap / step - 1).abs() <= allowed
    implies_an_ffw = is_on_grid(our_ffw(observation) * gap, allowed) | implies_the_new_ffw
    implies_another = implies_an_ffw & ((gap - 1).abs() > allowed)
    left = step / gap
    return left.mask((left - 1).abs() <= allowed, 1.0).where(implies_another & (step != 1))
