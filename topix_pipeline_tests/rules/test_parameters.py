"""Each fixed figure, as its source states it. Changing one in parameters.toml must fail here."""

from datetime import date

import pytest

from topix_pipeline.rules.parameters import in_force, parameter, rule_file

UNDATED = {
    "ffw_step": "0.05",
    "major_shareholders": 10,
    "liquidity_factor": 0.75,
    "strategic_holdings_steps": [date(2022, 4, 28), date(2022, 5, 31), date(2022, 6, 30)],
    "market_restructure": date(2022, 4, 4),
    "minor_adjustment_revised": date(2020, 6, 30),
    "first_transition": {
        "first_decision": date(2021, 6, 30),
        "year": 2022,
        "steps": 10,
        "tradable_value": 10 * 10**9,
        "traded_value_ratio": 0.2,
    },
    "second_transition": {
        "year": 2026,
        "steps": 8,
        "yearly_from": 2028,
        "entry": {"traded_value_ratio": 0.2, "coverage": 0.96},
        "staying": {"traded_value_ratio": 0.14, "coverage": 0.97},
    },
    "unlisted_government_shares": ["9432", "2914", "6178"],
    "ftse": {
        "large_holding": 0.1,
        "portfolio_holding": 0.3,
        "ineligible_float": 0.05,
        "low_float": 0.15,
        "warning_years": 2,
    },
    "foreign_ownership_limits": {
        "1/3": ["9432", "9201", "9202", "9204", "9206"],
        "1/5": ["4676", "9401", "9404", "9405", "9409", "9413"],
    },
    "dissemination_seconds": 15,
    "topix_funds": {"replicating": ["1305", "1306", "1308", "1348"], "sampling": ["1475"]},
}
# The first and last day of each value.
DATED = {
    "topix_cap": {("2022-04-04", "2099-12-31"): 0.1},
    "dividend_tax_rate": {
        ("1993-01-01", "2012-12-31"): 0.07,
        ("2013-01-01", "2013-12-31"): 0.07147,
        ("2014-01-01", "2099-12-31"): 0.15315,
    },
    "settlement_days": {("1993-01-01", "2019-07-15"): 2, ("2019-07-16", "2099-12-31"): 1},
    "morning_close": {("1993-01-01", "2011-11-20"): 11, ("2011-11-21", "2099-12-31"): 11.5},
    "afternoon_close": {("1993-01-01", "2024-11-04"): 15, ("2024-11-05", "2099-12-31"): 15.5},
}


def test_no_figure_is_left_out_here():
    assert set(rule_file("parameters.toml")) == {*UNDATED, *DATED, "daily_price_limits"}


@pytest.mark.parametrize("name", UNDATED)
def test_undated_figures(name):
    assert parameter(name) == UNDATED[name]


@pytest.mark.parametrize("name", DATED)
def test_dated_figures_change_on_their_days(name):
    for days, value in DATED[name].items():
        assert list(in_force(name, days)) == [value, value]
    starts = [str(period["from"]) for period in rule_file("parameters.toml")[name]["dated"]]
    assert starts == [first for first, _ in DATED[name]]


def test_the_daily_price_limits_repeat_with_each_power_of_ten():
    first = [[100, 30], [200, 50], [500, 80], [700, 100], [1000, 150]]
    pattern = [(15, 3), (20, 4), (30, 5), (50, 7), (70, 10), (100, 15)]
    rest = [
        [price * size, limit * size]
        for size in (10**2, 10**3, 10**4, 10**5)
        for price, limit in pattern
    ]
    assert parameter("daily_price_limits") == first + rest
