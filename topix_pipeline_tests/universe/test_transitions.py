"""Both phased reductions, on markets with steady prices of ¥100 and FFWs of 1."""

from contextlib import closing

import pytest

from topix_pipeline_tests.markets import Market, event
from topix_pipeline_tests.universe.scenarios import Universe, changes, steady_trading

QUARTER_ENDS = [
    *("2022-10-31", "2023-01-31", "2023-04-28", "2023-07-31", "2023-10-31"),
    *("2024-01-31", "2024-04-30", "2024-07-31", "2024-10-31", "2025-01-31"),
]
SECOND_ENDS = [
    *("2026-10-30", "2027-01-29", "2027-04-30", "2027-07-30"),
    *("2027-10-29", "2028-01-31", "2028-04-28", "2028-07-31"),
]
REMOVED = None


def steps(market, code):
    return dict(list(market.changes(code, "transition_factor").items())[1:])


def path(dates, *factors):
    return dict(zip(dates, factors, strict=False))


def trade(market, code, shares, ratio, since):
    """About `ratio` a year, which has some 245 business days."""
    market.extra.setdefault("traded_value", market.closes * 0).loc[since:, code] = (
        shares * 100 * ratio / 245
    )


# code: (tradable value in ¥ bn at each of the three decisions, traded value ratio, factors)
FIRST = {
    "1001": ((10, 1, 1), 1, []),
    "1002": ((9, 10, 1), 1, []),
    "1003": ((9, 9, 9), 1, [0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1, REMOVED]),
    "1004": ((9, 9, 10), 0.21, [0.9, 0.8, 0.7, 0.6, 0.7, 0.8, 0.9, 1.0]),
    "1005": ((9, 9, 10), 0.19, [0.9, 0.8, 0.7, 0.6]),
}


def first_stage_until(last, **given):
    """The decisions on those stocks, and each one's steps."""
    securities = [f"{code},架空,3650,prime" for code in FIRST]
    universe = Universe("\n".join(["code,name,sector33,market", *securities]), "2022-04-04")
    market = steady_trading("2022-04-04", last, {code: case[1] for code, case in FIRST.items()})
    dates = ("2021-06-30", "2022-03-31", "2023-03-31")
    values = [
        f"{code},{day},{value * 10**9}"
        for code, case in FIRST.items()
        for day, value in zip(dates, case[0], strict=True)
    ]
    decided = universe.selections(market, "\n".join(["code,date,tradable_value", *values]), **given)
    rows = universe.membership(decided).query(f"date <= '{last}'")
    factors = rows["transition_factor"].fillna(1).where(rows["is_member"])
    return decided, {code: dict(list(changes(rows, code, factors).items())[1:]) for code in FIRST}


@pytest.fixture(scope="module")
def first_stage():
    return first_stage_until("2025-02-03")


@pytest.mark.parametrize("code", FIRST)
def test_the_first_reduction(first_stage, code):
    _, found = first_stage
    assert found[code] == path(QUARTER_ENDS, *FIRST[code][2])


def test_a_decision_is_a_row_with_its_figures(first_stage):
    decided, _ = first_stage
    rows = decided[decided["code"] == "1005"]
    assert [(f"{r.announced_on:%F}", r.outcome, r.tradable_value) for r in rows.itertuples()] == [
        ("2022-10-07", "reduced", 9e9),
        ("2023-10-06", "halted", 10e9),
    ]
    # September 2022 to August 2023 has 246 business days.
    ratios = [float("nan"), 0.19 * 246 / 245]
    assert list(rows["traded_value_ratio"]) == pytest.approx(ratios, nan_ok=True)


def test_a_given_list_beats_our_selection():
    _, found = first_stage_until("2023-02-01", transition_list="date,code\n2022-10-31,1001")
    assert found["1001"] == path(QUARTER_ENDS, 0.9, 0.8)
    assert found["1003"] == {}


@pytest.mark.parametrize("listed_on", ["2026-10-30", "2027-01-29"])
def test_a_factor_that_the_opening_weights_hold_is_not_applied_again(market, listed_on):
    market.stocks("2026-11-30", "2027-02-01", dict.fromkeys(["1001", "1002"], (1000, 1, 100)))
    for name in ("topix.toml", "shares.csv", "published_ffw.csv"):
        (market.data / name).unlink()
    market.write(
        published_weights="date,code,weight\n2026-11-30,1001,0.3\n2026-11-30,1002,0.7",
        published_levels="date,close\n2026-11-30,3000",
        transition_list=f"date,code\n{listed_on},1002",
    ).build("constituent_weights")
    assert market.members("2027-01-28")["1002"] == pytest.approx(0.7)
    # 0.875 → 0.75 takes 70 to 60.
    assert market.members("2027-01-29")["1002"] == pytest.approx(60 / 90)


# code: (market, shares, traded value ratio). Those that pass each ratio test add up to 1,000.
SECOND = {
    "1001": ("prime", 700, 1),
    "1002": ("standard", 230, 1),  # 93%
    "1003": ("growth", 28, 1),  # 95.8%
    "1004": ("standard", 20, 1),  # crosses both lines
    "1005": ("prime", 12, 1),  # outside the top 97%
    "1006": ("standard", 10, 1),  # outside the top 96%
    "1007": ("prime", 500, 0.13),  # too little trading, until September 2026
    "1008": ("prime", 400, 0.15),  # enough to stay; stops trading in September 2027
    "1009": ("standard", 400, 0.15),  # not enough to enter
    "1010": ("standard", 900, 1),  # on alert
    "1013": ("prime", 500, 0.13),  # too little trading, and then 0.17
    "1014": ("prime", 500, 0.13),  # too little trading throughout
    "1015": ("prime", 500, 1),  # has a row on only one day in three
}
LISTINGS = {"1011": 800, "1012": 1}


@pytest.fixture(scope="module")
def second_stage(tmp_path_factory):
    stocks = {
        code: (shares, 1, 100, "3650", market) for code, (market, shares, _) in SECOND.items()
    }
    stocks |= {code: (shares, 1, 100, "3650", "growth") for code, shares in LISTINGS.items()}
    market = Market(tmp_path_factory.mktemp("second")).stocks("2025-09-01", "2028-11-01", stocks)
    for code, (_, shares, ratio) in SECOND.items():
        trade(market, code, shares, ratio, "2025-09-01")
    trade(market, "1007", 500, 1, "2026-09-01")
    trade(market, "1013", 500, 0.17, "2026-09-01")
    trade(market, "1008", 400, 0.01, "2027-09-01")
    for code, shares in LISTINGS.items():
        trade(market, code, shares, 1, "2027-02-10")
        market.closes.loc[:"2027-02-09", code] = None
    market.closes["1015"] = market.closes["1015"].iloc[::3]
    market.save_prices()
    lines = (market.data / "prices.csv").read_text().splitlines()
    market.write(prices="\n".join(line for line in lines if ",," not in line))
    market.events(
        event("1010", "alert_designation", "2026-05-01"),
        *(event(code, "listing", "2027-02-10", value="growth") for code in LISTINGS),
    )
    with closing(market):
        yield market.build("constituent_weights", "selections")


def test_the_2026_selection(second_stage):
    query = "SELECT code, outcome FROM selections WHERE announced_on = '2026-10-07'"
    # The staying ranking has 1008 and 1009 too: 1,800 in all, and 97% is 1,746.
    assert dict(second_stage.rows(query)) == {
        **dict.fromkeys(["1001", "1008"], "stays"),
        **dict.fromkeys(["1002", "1003", "1004"], "added"),
        **dict.fromkeys(["1005", "1007", "1013", "1014", "1015"], "reduced"),
        **dict.fromkeys(["1006", "1009", "1010"], "not_added"),
    }
    shares = second_stage.rows(
        "SELECT cumulative_share FROM selections "
        "WHERE announced_on = '2026-10-07' AND code = '1004'"
    )
    assert shares == [(pytest.approx(0.978),)]


def test_a_stock_that_failed_leaves_in_eight_steps(second_stage):
    assert steps(second_stage, "1005") == path(
        SECOND_ENDS, 0.875, 0.75, 0.625, 0.5, 0.375, 0.25, 0.125, REMOVED
    )


def test_one_that_passes_in_2027_is_held_until_the_2028_review(second_stage):
    assert steps(second_stage, "1007") == path(SECOND_ENDS, 0.875, 0.75, 0.625, 0.5) | {
        "2028-10-31": 1.0
    }


def test_from_2028_a_stock_that_fails_leaves_at_once(second_stage):
    assert steps(second_stage, "1008") == {"2028-10-31": REMOVED}


def test_a_new_listing_enters_on_its_size(second_stage):
    assert steps(second_stage, "1012") == {}
    assert second_stage.changes("1011", "transition_factor") == {"2027-03-31": 1.0}


def test_an_addition_carries_the_liquidity_factor_until_it_passes_the_staying_test(demo):
    factor = (
        "round(ffw / (SELECT arg_max(base_ffw, h.date) FROM ffw_history h "
        "WHERE h.code = $1 AND h.date <= market_values.date), 2)"
    )
    assert demo.changes("1379", factor) == {"2026-10-30": 0.75, "2028-10-31": 1.0}


def test_the_reevaluation_uses_the_staying_thresholds(second_stage):
    """0.17 is enough to stay, and not to enter."""
    factors = second_stage.members("2027-10-29", column="transition_factor")
    assert [factors[code] for code in ("1001", "1013", "1014")] == [1, 0.5, 0.375]


def test_a_day_with_no_row_is_a_day_with_no_trade(second_stage):
    assert second_stage.members("2026-10-30", column="transition_factor")["1015"] == 0.875
