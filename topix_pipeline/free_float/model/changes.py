"""The chance that an FFW changes, where JPX's FFW before the review is only estimated too.

A holder that we misjudge is misjudged in both years, so the two estimates share their error.
A float of 0.551 in both may be 0.55 or 0.60 to JPX, but it is the same one before and after.
"""

from typing import NamedTuple

import numpy as np

from topix_pipeline.free_float.grid import BANDS
from topix_pipeline.free_float.model import Fitted
from topix_pipeline.free_float.model.carry import change_scale
from topix_pipeline.free_float.model.chances import GRID
from topix_pipeline.free_float.model.errors import (
    STEP,
    Estimate,
    Numbers,
    chance_between,
    chance_of_band,
)

# The float before the review is summed over this many slices of each band.
SLICES = 25


class Change(NamedTuple):
    up: Numbers
    down: Numbers
    # The mean FFW after the review ÷ the mean before it.
    growth: Numbers


def band_change(before: Estimate, change: Numbers, error: Fitted, carry: Fitted) -> Change:
    """What becomes of JPX's FFW when the reports move the float by `change`."""
    width = STEP / SLICES
    floats: Numbers = (np.arange(BANDS * SLICES, dtype=np.float64)[:, None] + 0.5) * width
    low, high = floats - width / 2, floats + width / 2
    low[0], high[-1] = -np.inf, np.inf
    weights = chance_between(low, high, before, error)

    ffw, endless = np.ceil(floats / STEP) * STEP, np.array(np.inf)
    after = Estimate(floats + change, change_scale(change, carry))
    up = chance_between(ffw, endless, after, error) * (ffw < 1 - STEP / 2)
    down = chance_between(-endless, ffw - STEP, after, error) * (ffw > 1.5 * STEP)
    mean_before, mean_after = (
        (GRID * chance_of_band(GRID, Estimate(centre, before.scale), error)).sum(axis=0)
        for centre in (before.centre, before.centre + change)
    )
    return Change(
        (weights * up).sum(axis=0), (weights * down).sum(axis=0), mean_after / mean_before
    )
