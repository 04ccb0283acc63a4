"""An expected trade comes from the chance of a change, and not from doubt about a level."""

import numpy as np
import pandas as pd
import pytest

from topix_pipeline.forecasting.odds import FfwTables, ffw_odds
from topix_pipeline.free_float.model import fitted
from topix_pipeline.free_float.model.changes import band_change
from topix_pipeline.free_float.model.errors import Estimate
from topix_pipeline.free_float.model.official import FROM_OFFICIAL, FROM_REPORT
from topix_pipeline.rules.reviews import Review

CODES = pd.Index(["1001"], name="code")
CHANGE = ["probability_up", "probability_down", "expected_ffw"]


def odds(month, floats=(0.551, 0.551), allowance=0, is_official=False, factor=1.0, enters=False):
    """The odds of a company that was reviewed a year ago, and is due again."""
    review = Review(2027, month)
    days, bands = (
        [review.later(-4).effective_on, review.effective_on],
        np.ceil(np.r_[floats] * 20) / 20,
    )
    both = pd.DataFrame({"code": "1001", "date": days, "base_ffw": bands})
    tables = FfwTables(
        both.assign(
            effective_on=days,
            raw_float=floats,
            adjusted_float=np.nan,
            error_scale=0.004,
            allowance_shares=allowance,
            method=[FROM_REPORT, FROM_OFFICIAL if is_official else FROM_REPORT],
        ),
        both.assign(
            source=["published_ffw" if is_official else "review", "review"],
            official_ffw=[bands[0] * factor if is_official else np.nan, np.nan],
        ),
        both.assign(liquidity_factor=factor),
        both.iloc[:0].assign(effective_on=days[0], expires_on=days[0], reason=""),
    )
    rows = pd.DataFrame({"doc_id": "B", "is_report_missing": False}, index=CODES)
    rows = rows.assign(current_ffw=bands[0] * factor, forecast_ffw=bands[1] * factor)
    return ffw_odds(review, rows, tables, CODES, CODES if enters else CODES[:0]).iloc[0]


@pytest.mark.parametrize("month", [1, 4, 7, 10])
def test_the_same_complete_report_changes_nothing_though_its_level_is_in_doubt(month):
    found = odds(month)
    assert found[CHANGE].tolist() == [0, 0, 0.6]
    assert found["probability"] < 0.6


def test_the_same_complete_report_keeps_an_official_ffw():
    found = odds(1, is_official=True)
    assert found[CHANGE].tolist() == [0, 0, 0.6]
    assert found["probability"] > 0.99


def test_the_same_extract_may_move_either_way_and_expects_no_trade():
    found = odds(1, (0.55, 0.55), allowance=1000)
    assert found["probability_up"] == pytest.approx(found["probability_down"], abs=1e-5)
    assert (found["probability_up"] > 0.1, found["expected_ffw"]) == (True, 0.55)


@pytest.mark.parametrize("month", [1, 7, 10])
def test_only_aprils_list_can_take_a_liquidity_factor_away(month):
    loses = 1 - fitted("liquidity")["if_it_had"]
    assert odds(month, is_official=True, factor=0.75)[CHANGE].tolist() == [0, 0, 0.45]
    april = odds(4, is_official=True, factor=0.75)[CHANGE].tolist()
    assert april == pytest.approx([loses, 0, 0.45 + loses * 0.15])


def test_for_an_entrant_the_level_is_the_trade():
    assert odds(1, enters=True)["expected_ffw"] < 0.58


def test_a_change_counts_where_it_takes_the_float_over_an_edge():
    """The float is 0.55 ± 0.004, and rises by 0.004. It crosses if it was within a scale below."""
    error, carry = {"wide_chance": 0.0, "wide_scale": 0.03}, {"scale": 1e-9, "scale_by_change": 0}
    found = band_change(Estimate(np.r_[0.55], np.r_[0.004]), np.r_[0.004], error, carry)
    crosses = 0.5 - 1 / (1 + np.e)
    assert np.ravel(found) == pytest.approx([crosses, 0, 1 + crosses * 0.05 / 0.575], abs=1e-4)
