"""What a forecast cannot know is not shown as sure, and what it missed is not left unscored."""

import pandas as pd
import pytest

from topix_pipeline.api import Topix
from topix_pipeline.forecasting.forecast import forecast
from topix_pipeline.forecasting.trades import expected_reports
from topix_pipeline.rules.reviews import Review
from topix_pipeline.universe.stand_ins import float_shares
from topix_pipeline_tests.markets import filings, owned


def test_a_company_that_is_not_due_has_no_trade_and_one_with_no_report_no_probability(market):
    """1001 is reviewed each July, and has only our estimate. 1002 has only an official value."""
    stocks = {"1001": (1_000_000, None, 100), "1002": (1_000_000, 0.55, 100)}
    market.stocks("2025-09-29", "2025-09-30", stocks)
    market.write(**filings(("A", "1001", "2024-12-31", "2025-03-25", owned(425_000))))
    made = forecast(market.data, market.out, assets=1e9)
    # With nothing due, each constituent is listed all the same.
    assert made.rows.set_index("code")["trade_yen"].to_dict() == {"1001": 0, "1002": 0}
    assert made.stocks["expected_trade_yen"].tolist() == [0, 0]
    assert made.stocks["probability"].isna().tolist() == [False, True]
    assert "Stocks with no recent report: 1." in " ".join(map(str, made.notes))


def test_a_report_is_expected_at_its_own_review_even_if_it_was_set_aside():
    ends = {"filed": "2025-03-31", "late": "2024-03-31", "july": "2024-12-31", "next": "2025-06-30"}
    terms = pd.Series(ends).astype("datetime64[us]")
    assert expected_reports(Review(2025, 10), terms).tolist() == ["filed", "late"]


def test_an_addition_that_was_not_forecast_counts_against_the_forecast(market):
    stocks = {"1001": (3000, 1, 100), "1002": (1000, 1, 100, "3650", "standard")}
    market.stocks("2025-10-01", "2025-10-31", stocks)
    market.write(published_weights="date,code,weight\n2025-10-31,1001,0.75\n2025-10-31,1002,0.25")
    [row] = Topix(market.out, market.data).backtest()["reviews"].to_dict("records")
    assert row["weights_bp"] == pytest.approx(2500)


def test_a_stock_in_transition_stands_in_with_its_whole_float():
    """Three steps of eight are done by June 2027, so the index holds 625 of 1,000 float shares."""
    day = pd.Timestamp("2027-06-30")
    stocks = pd.DataFrame({"code": ["1001", "1002"], "date": day})
    found = float_shares(
        stocks.assign(listed_shares=2000.0, split_factor=1.0),
        stocks.assign(base_ffw=float("nan")),
        stocks.assign(index_shares=625.0, is_in_yen=True),
        stocks.head(1).assign(date=pd.Timestamp("2026-10-30")),
        0.35,
        day,
    )
    assert found.to_dict() == {"1001": 1000, "1002": 625}
