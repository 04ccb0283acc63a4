"""An opening from parts takes account of what came before it."""

import pandas as pd
import pytest

from topix_pipeline.free_float.liquidity import covered, new_entrants
from topix_pipeline.rules import calendar
from topix_pipeline.universe.opening import say_how_it_opens
from topix_pipeline_tests.markets import event, filings, owned
from topix_pipeline_tests.universe.scenarios import Universe, members_on, steady_trading

STOCK = (1000, 1, 100)
HEADER = "code,name,sector33,market,size,date"


def lists(*rows):
    """`securities` from (code, market, size, date)."""
    return "\n".join([HEADER, *(f"{code},架空,3650,{','.join(rest)}" for code, *rest in rows)])


def open_on(market, day):
    return market.write(settings=f"[start]\ndate = {day}\nlevel = 1000").build(
        "constituent_weights"
    )


def opening_members(universe, decided=None):
    """The first constituents, after saying what the opening assumes."""
    codes = members_on(universe.membership(decided), universe.start.day).index
    say_how_it_opens(universe.listed, codes, universe.start.day)
    return set(codes)


@pytest.mark.parametrize("dated", ["", "2025-05-30"])
def test_the_size_class_says_who_is_in(said, dated):
    stocks = [("1001", "prime", "core30"), ("1002", "prime", "small1"), ("1003", "prime", "")]
    stocks += [("1004", "standard", "small2"), ("1005", "standard", "")]
    universe = Universe(lists(*((*stock, dated) for stock in stocks)), "2025-06-02")
    assert opening_members(universe) == {"1001", "1002", "1004"}
    assert not said("opens_with_prime")


def test_a_later_list_lets_out_a_stock_before_the_opening_and_lets_in_one_that_waited():
    days = ("2024-05-31", "2025-05-30")
    rows = [(code, "prime", "small1", on) for code in ("1001", "1002", "1004") for on in days]
    rows += [("1003", "prime", "", on) for on in days]
    rows += [("1003", "prime", "small2", "2025-06-30")]
    rows += [("1005", "standard", "small2", "2024-05-31"), ("1005", "standard", "", "2025-05-30")]
    timeline = Universe(lists(*rows), "2025-06-02").membership()
    assert set(members_on(timeline, "2025-06-27").index) == {"1001", "1002", "1004"}
    assert set(members_on(timeline, "2025-06-30").index) == {"1001", "1002", "1003", "1004"}


# A history from March 2022, with no size classes. 1003 is phased out, 1004 halted, 1005 put on
# alert, 1006 an entrant, and 1008 succeeds 1007.
CODES = [str(code) for code in range(1001, 1010)]
OLD = [code for code in CODES if code not in ("1006", "1008")]
SECURITIES = lists(
    *((code, "first", "", "2022-03-31") for code in OLD),
    *((code, "standard" if code == "1002" else "prime", "", "2022-04-04") for code in OLD),
    ("1006", "prime", "", "2024-05-15"),
)
TRADABLE_VALUES = """\
code,date,tradable_value
1003,2021-06-30,9e9
1003,2022-03-31,9e9
1003,2023-03-31,9e9
1004,2021-06-30,9e9
1004,2022-03-31,9e9
1004,2023-03-31,10e9
"""
EVENTS = [
    event("1005", "alert_designation", "2023-02-01"),
    event("1005", "alert_lifted", "2023-12-01"),
    event("1007", "delisting", "2023-09-28"),
    event("1008", "listing", "2023-10-02", value="standard", related_code="1007", price=100),
]


@pytest.mark.parametrize("opened_on", ["2022-03-31", "2025-02-03"])
def test_the_opening_day_does_not_change_the_members_or_their_factors(opened_on):
    universe = Universe(SECURITIES, opened_on, *EVENTS)
    market = steady_trading("2022-03-31", "2025-02-03", dict.fromkeys(CODES, float("nan")))
    history = universe.history(universe.selections(market, TRADABLE_VALUES))
    members = members_on(history, "2025-02-03")
    factors = {"1001": 1, "1002": 1, "1004": 0.6, "1006": 1, "1008": 1, "1009": 1}
    assert members["transition_factor"].fillna(1).to_dict() == pytest.approx(factors)
    then = members.reset_index().assign(date=calendar.day("2025-02-03"))
    assert list(then["code"][covered(new_entrants(history), then["code"], then["date"])]) == [
        "1006"
    ]


def test_an_opening_midway_has_the_weights_that_the_whole_history_gives(market):
    stocks = dict.fromkeys(CODES, STOCK) | {"1006": (1000, None, 100)}
    market.stocks("2022-03-31", "2025-02-03", stocks).events(*EVENTS).write(
        securities=SECURITIES,
        tradable_values=TRADABLE_VALUES,
        **filings(("A", "1006", "2023-03-31", "2023-06-26", owned(200_000))),
    )
    shares = {"1001": 1000, "1002": 1000, "1004": 600, "1006": 600, "1008": 1000, "1009": 1000}
    found = open_on(market, "2024-07-01").members("2025-02-03", column="index_shares")
    assert found == pytest.approx(shares)


def test_a_given_reduction_that_has_ended_leaves_its_stocks_out(said):
    universe = Universe(lists(("1001", "prime", "", ""), ("1002", "prime", "", "")), "2025-06-02")
    market = steady_trading("2025-06-02", "2025-06-03", {"1001": 1, "1002": 1})
    decided = universe.selections(market, transition_list="date,code\n2022-10-31,1002")
    assert opening_members(universe, decided) == {"1001"}
    assert said("opens_with_prime")


def test_the_cap_and_the_liquidity_list_from_before_the_opening_hold(market):
    stocks = dict.fromkeys(map(str, range(1002, 1014)), STOCK)
    market.stocks("2025-02-03", "2025-11-04", stocks | {"1001": (5000, 1, 100)})
    market.extra["traded_value"] = market.closes * 10
    market.price_column("traded_value", "1013", "2025-02-03", 1, "2025-11-04")
    market.write(
        published_ffw="code,date,ffw\n"
        + "\n".join(f"{code},2025-02-03,1" for code in range(1001, 1013)),
        **filings(("A", "1013", "2024-03-31", "2024-06-26", owned(200_000))),
    )
    open_on(market, "2025-11-04")
    assert market.members("2025-11-04")["1001"] == pytest.approx(0.1)
    assert market.members("2025-11-04", column="ffw")["1013"] == pytest.approx(0.8 * 0.75)


@pytest.mark.parametrize(
    ("days", "section", "kinds"),
    [
        (("2008-06-02",), "first", {"todays_rules_in_the_past"}),
        (("2016-06-01", "2016-06-02"), "first", {"todays_rules_in_the_past"}),
        (("2023-06-01", "2023-06-02"), "prime", {"opens_with_prime", "opens_without_transition"}),
    ],
)
def test_an_opening_in_the_past_says_once_what_it_assumes(market, said, days, section, kinds):
    market.stocks(days[0], days[-1], {"1001": (*STOCK, "3650", section)})
    for day in days:
        market.run(day)
    for kind in ("todays_rules_in_the_past", "opens_with_prime", "opens_without_transition"):
        assert len(said(kind)) == (kind in kinds)
    assert market.rows("FROM meta.warnings WHERE kind <> 'no_dividends'") == []


@pytest.mark.real
def test_jpx_s_listed_issues_open_topix_with_the_stocks_that_have_a_class(market, real):
    issues = pd.read_excel(real / "market/securities/data_j.xls", dtype=str)
    market.stocks(
        "2025-09-30",
        "2025-10-01",
        dict.fromkeys(
            issues["コード"][
                issues["市場・商品区分"].str.contains("内国株式")
                & (issues["コード"].str.len() == 4)
            ],
            STOCK,
        ),
    )
    (market.data / "securities.csv").unlink()
    market.link(real, "market/securities").run()
    classed = set(issues.loc[issues["規模区分"].str.startswith("TOPIX"), "コード"])
    assert len(classed) > 1600
    assert set(market.members("2025-09-30")) == classed
