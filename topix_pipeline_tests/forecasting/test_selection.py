"""Decisions that are forecast before their figures are in."""

import pandas as pd
import pytest

from topix_pipeline.forecasting.forecast import forecast
from topix_pipeline.rules.reviews import Review
from topix_pipeline_tests.markets import event

# code: (shares, FFW, market, traded value ratio). Every price is ¥100.
STOCKS = {
    "1001": (6000, 1, "prime", 1),
    "1002": (10_000, None, "standard", 1),
    "1003": (400, 1, "prime", 1),
    "1004": (100, 1, "prime", 1),
    "1005": (1000, 1, "prime", 0.1),
    "1006": (50, 1, "growth", 1),
}


def traded(market, first, last):
    market.stocks(first, last, {c: (s[0], s[1], 100, "3650", s[2]) for c, s in STOCKS.items()})
    for code, (shares, ffw, _, ratio) in STOCKS.items():
        value = shares * (ffw or 0.35) * 100 * ratio / 245
        market.price_column("traded_value", code, first, value, last)
    return market


def test_octobers_selection_is_forecast_in_july(market):
    made = forecast(traded(market, "2026-06-01", "2026-07-31").data, market.out, assets=1e6)
    rows = made.rows.set_index("code")
    assert made.review == Review(2026, 10)
    # With the default FFW 1002 has 3,500 float shares. 97% of 10,050 is crossed by 1003.
    assert rows["selection"].to_dict() == {
        "1001": "stays",
        "1002": "added",
        "1003": "stays",
        "1004": "reduced",
        "1005": "reduced",
        "1006": "not_added",
    }
    assert rows.index[rows["is_default_ffw"]].tolist() == ["1002"]
    assert rows["is_stand_in"].all()
    assert rows.loc["1004", "value_margin"] == pytest.approx(100 / 400 - 1)
    assert rows.loc["1005", "ratio_margin"] == pytest.approx(0.1 - 0.14, abs=0.01)
    # 6,000 + 2,625 + 400 + 0.875 × 1,100.
    assert rows.loc["1002", "trade_yen"] == round(1e6 * 2625 / 9987.5)
    assert pd.isna(rows.loc["1002", "probability"])
    assert "6 of 6 listed stocks could be valued" in " ".join(map(str, made.notes))


def test_the_reevaluation_and_a_new_listing_are_forecast(market):
    traded(market, "2027-06-01", "2027-06-30")
    market.write(transition_list="date,code\n2026-10-30,1003\n2026-10-30,1004")
    market.events(event("1002", "listing", "2027-06-01", value="standard"))
    july, october = (
        forecast(market.data, market.out, Review(2027, month)).rows.set_index("code")
        for month in (7, 10)
    )
    assert july.loc["1002", "selection"] == "added"
    assert july.loc["1002", "forecast_weight"] > july.loc["1002", "current_weight"] == 0
    assert october["selection"].dropna().to_dict() == {"1003": "held", "1004": "continued"}
    # From 0.5 to 0.375, against stocks that do not change.
    assert "transition" in october.loc["1004", "changes"]
    assert october.loc["1004", "forecast_weight"] < 0.9 * october.loc["1004", "current_weight"]


def test_the_cap_is_forecast_and_a_selection_that_cannot_be_is_named(market):
    stocks = {"1001": (600, 1, 100)} | {str(code): (100, 1, 100) for code in range(1002, 1020)}
    made = forecast(market.stocks("2026-07-30", "2026-07-31", stocks).data, market.out)
    row = made.rows.set_index("code").loc["1001"]
    assert (row["forecast_weight"], row["cap_margin"]) == pytest.approx((0.1, 0.1 - 0.25))
    assert "cap" in row["changes"]
    assert "The selection is left out" in " ".join(map(str, made.notes))


def test_baskets_alone_forecast_a_selection_by_value_and_say_so(market, topix):
    rows = [f"2026-10-0{day},1306,100{n},1000000,1000" for day in (2, 5, 6) for n in range(1, 5)]
    market.write(baskets="\n".join(["date,fund,code,quantity,price", *rows]))
    done = topix("forecast", "--review", "2026-10", "--data", market.data, "--out", market.out)
    assert "The traded value test and the stocks outside TOPIX are unknown" in done.stderr
