"""The statistical model, with figures of its own, so that a refit changes no expected value."""

import math

import numpy as np
import pandas as pd
import pytest

from topix_pipeline.free_float.model.carry import next_float
from topix_pipeline.free_float.model.chances import chances
from topix_pipeline.free_float.model.errors import Estimate, within_band

ERROR = {"wide_chance": 0.0, "wide_scale": 0.03}
CARRY = {"fading": 0.4, "most_fading": 0.01, "drift": 0.001, "scale": 0.005, "scale_by_change": 0}


def odds(unrounded, scale=0.01, factor_chance=0.0, current=0.55, forecast=0.6):
    stock = {"unrounded": unrounded, "error_scale": scale, "factor_chance": factor_chance}
    stock |= {"current_ffw": current, "forecast_ffw": forecast, "base_ffw": forecast}
    return chances(pd.DataFrame([stock]), ERROR).iloc[0].tolist()


def logistic(x):
    return 1 / (1 + math.exp(-x))


def test_a_bands_chance_is_the_error_summed_over_it():
    # 0.56 is one scale above 0.55, four below 0.60, and six above 0.50.
    expected = [logistic(4) - logistic(-1), logistic(1), logistic(-6)]
    assert odds(0.56)[:3] == pytest.approx(expected, abs=1e-6)


def test_the_end_bands_take_what_lies_beyond():
    assert odds(1.0, current=0.95, forecast=1.0)[0] == pytest.approx(logistic(5), abs=1e-6)
    assert odds(0.0, forecast=0.05)[0] == pytest.approx(logistic(5), abs=1e-6)


def test_a_sure_band_leaves_only_the_liquidity_factor_in_doubt():
    # 0.60 nine times in ten, and else 0.45.
    assert odds(np.nan, np.nan, factor_chance=0.1) == pytest.approx([0.9, 0.9, 0.1, 0.585])


def test_an_estimate_far_above_the_official_band_is_not_put_on_its_edge():
    """The tail falls by e for each 0.01, so the mean is 0.01 − 0.05 ÷ (e⁵ − 1) below the top."""
    seen = within_band(np.array([0.55]), 0.05, Estimate(np.array([0.65]), np.array([0.01])), ERROR)
    assert seen.centre[0] == pytest.approx(0.55 - 0.01 + 0.05 / (math.e**5 - 1), abs=1e-4)


@pytest.mark.parametrize(
    ("last_raw", "raw", "is_extract", "expected"),
    [
        (0.54, 0.56, False, 0.55),  # complete tables: the change alone
        (0.54, 0.56, True, 0.55 + 0.004 + 0.001),  # two fifths of the error of 0.01 fade
        (0.73, 0.73, True, 0.53 + 0.01 + 0.001),  # a large error stays
        (0.73, 0.53, False, 0.53),  # the report has caught up with the official value
    ],
)
def test_last_years_error_is_carried(last_raw, raw, is_extract, expected):
    last = Estimate(np.array(0.53), np.array(0.0))
    assert next_float(last, last_raw, raw, is_extract, CARRY).centre == pytest.approx(expected)
