"""The FFW grid. Free Float Weight Calculation Methodology (2) and (4)."""

from fractions import Fraction

import numpy as np
import pandas as pd

from topix_pipeline.rules.parameters import parameter

STEP = Fraction(parameter("ffw_step"))
BANDS = int(1 / STEP)
LIQUIDITY_FACTOR: float = parameter("liquidity_factor")
# FFWs are published to five decimals.
UNITS = 100_000


def round_up(float_shares: pd.Series, listed_shares: pd.Series) -> pd.Series:
    """Each FFW, on the grid.

    1 − non-FFW, rounded up to 0.05 and at least 0.05. Whole numbers keep it exact.
    """
    bands = -(-float_shares.astype("int64") * BANDS // listed_shares.astype("int64"))
    return bands.clip(1, BANDS) / BANDS


def round_float_up(unrounded: pd.Series) -> pd.Series:
    """The same for a fraction, which is first cleared of binary noise."""
    return np.ceil((unrounded.astype(float) * BANDS).round(9)).clip(1, BANDS) / BANDS


def is_multiple(ffw: pd.Series, step: float) -> pd.Series:
    """Whether each FFW is a whole number of steps."""
    return np.round(ffw * UNITS) % round(step * UNITS) == 0


def shows_liquidity_factor(ffw: pd.Series) -> pd.Series:
    """Whether each official FFW includes the liquidity factor, if its value can tell.

    True for 0.4125, false for 0.55, and missing for 0.45, which can be 0.60 × 0.75.
    """
    is_plain = is_multiple(ffw, float(STEP))
    is_reduced = is_multiple(ffw, float(STEP) * LIQUIDITY_FACTOR)
    is_too_high = ffw > LIQUIDITY_FACTOR
    has_factor = (is_reduced & ~is_too_high).astype("boolean")
    return has_factor.where((is_plain != is_reduced) | is_too_high)
