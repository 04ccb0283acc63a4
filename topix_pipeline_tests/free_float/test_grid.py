import pandas as pd
import pytest

from topix_pipeline.free_float.grid import round_up, shows_liquidity_factor

LISTED = 7_000_000_100


def ffw(float_shares, listed=LISTED):
    return round_up(pd.Series([float_shares]), pd.Series([listed]))[0]


@pytest.mark.parametrize("percent", range(5, 101, 5))
def test_the_rounding_table(percent):
    """Each band runs from just above the one below, up to and including its own value."""
    assert ffw(LISTED * percent // 100) == percent / 100
    assert ffw(LISTED * (percent - 5) // 100 + 1) == percent / 100


def test_thirty_percent_non_free_float_is_0_70():
    assert ffw(700, listed=1000) == 0.70


def test_the_floor_is_0_05():
    assert ffw(0) == 0.05


def test_what_an_official_value_shows_of_the_liquidity_factor():
    shown = shows_liquidity_factor(pd.Series([0.4125, 0.55, 0.45, 0.7378, 0.9]))
    assert list(shown.astype(object).fillna("unknown")) == [
        True,
        False,
        "unknown",
        "unknown",
        False,
    ]
