"""Between the announcement on 2027-01-08 and the effect on 2027-01-29, JPX's values are used."""

import pandas as pd
import pytest

from topix_pipeline.forecasting.announced import pending_on
from topix_pipeline.forecasting.forecast import forecast, forecast_before_announcement
from topix_pipeline.rules.reviews import Review

JANUARY = Review(2027, 1)
# Each has a weight of a half.
STOCKS = {"1001": (1000, 0.5, 100), "1002": (1000, 0.5, 100)}


@pytest.mark.parametrize(
    ("today", "last_priced", "expected"),
    [
        ("2030-06-03", "2027-01-07", None),
        ("2030-06-03", "2027-01-08", "2027-01-12"),
        ("2027-01-29", "2027-01-28", "2027-01-29"),
        ("2027-01-29", "2027-01-29", None),
        ("2027-01-08", "2027-01-07", "2027-01-08"),
        ("2027-01-07", "2027-01-06", None),
        ("2027-01-20", None, "2027-01-20"),
        ("2027-01-29", None, None),
    ],
)
def test_a_review_is_pending_by_the_prices_or_the_clock(clock, today, last_priced, expected):
    clock(today)
    found = pending_on(JANUARY, last_priced and pd.Timestamp(last_priced))
    assert found == (expected and pd.Timestamp(expected))


def test_an_announced_ffw_is_traded_at_the_latest_prices_and_is_never_scored(market):
    market.stocks("2027-01-04", "2027-01-15", STOCKS).price("1001", "2027-01-15", 200)
    market.append("published_ffw", "1002,2027-01-29,0.25", "1001,2027-02-01,0.1").run(indices=())
    made = forecast(market.data, market.out, assets=15e6)
    rows = made.rows.set_index("code")
    # 1002 goes from 50 of 150 to 25 of 125.
    assert rows["trade_yen"].to_dict() == {"1001": 2e6, "1002": -2e6}
    assert rows["expected_trade_yen"].equals(rows["trade_yen"])
    assert rows["official"].tolist() == ["", "ffw"]
    assert rows.loc["1002", ["probability", "probability_down"]].tolist() == [1, 1]
    japanese = "published_ffw の公表値を使い、「JPX 公表値」欄に示しています。"
    assert any(japanese in note.text("ja") for note in made.notes)

    before = forecast_before_announcement(market.data, market.out, JANUARY)
    assert before.priced_on == pd.Timestamp("2027-01-07")
    assert before.rows["forecast_weight"].tolist() == [0.5, 0.5]


def test_the_announced_liquidity_list_and_cap_ratios_are_used(market):
    market.stocks("2027-01-07", "2027-01-12", STOCKS | {"1003": STOCKS["1002"]}).write(
        liquidity_list="date,code\n2027-01-29,1002",
        published_cap_ratios="date,code,cap_ratio\n2027-01-29,1003,0.6",
    )
    rows = forecast(market.data, market.out).rows
    assert list(rows["forecast_weight"]) == pytest.approx([1 / 2.35, 0.75 / 2.35, 0.6 / 2.35])
    assert list(rows["official"]) == ["liquidity cap"] * 3


def test_the_announced_transition_list_is_used(market):
    market.stocks("2026-10-06", "2026-10-09", STOCKS)
    market.write(transition_list="date,code\n2026-10-30,1002")
    rows = forecast(market.data, market.out).rows.set_index("code")
    assert rows.loc["1002", "forecast_weight"] == pytest.approx(0.875 / 1.875)
    assert rows.loc["1002", "official"] == "transition"


def test_a_review_that_has_taken_effect_says_what_it_leaves_out(market):
    market.stocks("2027-01-06", "2027-01-29", STOCKS).append(
        "published_ffw", "1002,2027-01-29,0.25"
    )
    made = forecast(market.data, market.out, JANUARY, assets=1e9)
    assert made.rows.set_index("code")["trade_yen"].to_dict() == {"1001": 0, "1002": 0}
    assert made.rows[["weight_change", "official"]].to_numpy().tolist() == [[0, ""], [0, ""]]
    assert any("`published_ffw` are left out" in str(note) for note in made.notes)
    # No list names the stocks in transition, which the rules log as a warning.
    assert any("The transition step of 2027-01-29 is missing" in str(note) for note in made.notes)
