"""How far JPX's unrounded float lies from our estimate, and so the chance of each band.

The error is logistic, with a small chance of a much wider one: a holder that we misjudge.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from topix_pipeline.free_float.model import Fitted
from topix_pipeline.rules.parameters import parameter

Numbers = NDArray[np.float64]
STEP = float(parameter("ffw_step"))
# Where in a band, from its top, the float is supposed to lie when summing over it.
PLACES = (np.arange(25) + 0.5) / 25
# A holder can be misjudged by any amount, so no band is ever ruled out.
LEAST_CHANCE = 1e-3


class Estimate(NamedTuple):
    """An unrounded float, and the scale of its error."""

    centre: Numbers
    scale: Numbers


def report_scale(allowance: Numbers, error: Fitted) -> Numbers:
    """The more that has to be allowed for, the less sure a report's figure is."""
    return error["scale"] + error["scale_by_allowance"] * allowance


def chance_between(low: Numbers, high: Numbers, estimate: Estimate, error: Fitted) -> Numbers:
    def below(edge: Numbers) -> Numbers:
        gap, wide = edge - estimate.centre, error["wide_chance"]
        narrow = np.tanh(gap / estimate.scale / 2)
        return np.asarray((1 - wide) * narrow + wide * np.tanh(gap / error["wide_scale"] / 2)) / 2

    return below(high) - below(low)


def chance_of_band(ffw: Numbers, estimate: Estimate, error: Fitted) -> Numbers:
    """The chance that the float rounds up to `ffw`. The end bands take all beyond them."""
    low, high = ffw - STEP, np.where(ffw > 1 - 1e-9, np.inf, ffw)
    return chance_between(np.where(low < 1e-9, -np.inf, low), high, estimate, error)


def within_band(top: Numbers, width: Numbers, estimate: Estimate, error: Fitted) -> Estimate:
    """What an estimate becomes once the float is known to be at most `width` below `top`."""
    places = top - width * PLACES[:, None]
    half = STEP / len(PLACES) / 2
    weights = chance_between(places - half, places + half, estimate, error) + 1e-12
    centre = np.average(places, axis=0, weights=weights)
    variance = np.average((places - centre) ** 2, axis=0, weights=weights)
    return Estimate(centre, np.sqrt(3 * variance) / np.pi)


def likely_bands(centre: float, scale: float, error: Fitted) -> list[dict[str, float]]:
    """The FFWs that have a chance of 1% or more, likeliest first."""
    bands = np.arange(STEP, 1 + STEP / 2, STEP).round(10)
    chances = chance_of_band(bands, Estimate(np.array(centre), np.array(scale)), error)
    likely = sorted(zip(chances.round(4).tolist(), bands.tolist(), strict=True), reverse=True)
    return [{"ffw": band, "probability": chance} for chance, band in likely if chance >= 0.01]
