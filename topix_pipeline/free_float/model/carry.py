"""From the last official FFW to the next: most of what we missed last year is still there."""

import numpy as np
from numpy.typing import NDArray

from topix_pipeline.free_float.grid import LIQUIDITY_FACTOR, STEP
from topix_pipeline.free_float.model import Fitted
from topix_pipeline.free_float.model.errors import LEAST_CHANCE, Estimate, Numbers, chance_of_band


def hides_liquidity_factor(ffw: Numbers, estimate: Estimate, error: Fitted) -> NDArray[np.bool_]:
    """Whether an official 0.45 is more likely 0.60 × 0.75."""
    plain, reduced = (
        chance_of_band(band, estimate, error) + LEAST_CHANCE
        for band in (ffw, ffw / LIQUIDITY_FACTOR)
    )
    prior = error["liquidity_factor_chance"]
    return prior * reduced > (1 - prior) * plain


def next_float(
    last: Estimate, last_raw: Numbers, raw: Numbers, is_extract: NDArray[np.bool_], carry: Fitted
) -> Estimate:
    """Last year's float plus the change that the reports show.

    What partial extracts miss is mostly small stakes, which get sold. Complete tables that have
    not changed give the float that they gave before.
    """
    missed, change = last.centre - last_raw, raw - last_raw
    fading = np.clip(carry["fading"] * missed, -carry["most_fading"], carry["most_fading"])
    centre = last.centre + change - _already_included(missed, change)
    return Estimate(
        centre + np.where(is_extract, carry["drift"] - fading, 0.0),
        np.hypot(change_scale(change, carry), (1 - carry["fading"]) * last.scale),
    )


def change_scale(change: Numbers, carry: Fitted) -> Numbers:
    """The scale of the error in the change of a float from one report to the next."""
    return carry["scale"] + carry["scale_by_change"] * np.abs(change)


def _already_included(missed: Numbers, change: Numbers) -> Numbers:
    """The part of a report's change that the official value had before the report showed it.

    That is so where it was far from the last report, and the new report moves the same way.
    """
    overlap = np.minimum(np.abs(missed), np.abs(change))
    return np.where((missed * change > 0) & (overlap > float(STEP)), np.sign(change) * overlap, 0.0)
