"""An opening from parts takes account of what came before it."""

import pandas as pd
import pytest

from topix_pipeline_tests.markets import event, filings, owned

STOCK = (1000, 1, 100)
HEADER = "code,name,sector33,market,size,date"


def lists(*rows):
    """`securities` from (code, market, size, date)."""
    return "\n".join([HEADER, *(f"{code},架空,3650,{','.join(rest)}" for code, *rest in rows)])


def open_on(market, day):
    return market.write(settings=f"[start]\ndate = {day}\nlevel = 1000").build(
        "constituent_weights"
    )


@pytest.mark.parametrize("dated", ["", "2025-05-30"])
def test_the_size_class_says_who_is_in(market, said, dated):
    stocks = [("1001", "prime", "core30"), ("1002", "prime", "small1"), ("1003", "prime", "")]
    stocks += [("1004", "standard", "small2"), ("1005", "standard", "")]
    market.stocks("2025-06-02", "2025-06-03", {code: STOCK for code, *_ in stocks})
    market.write(securities=lists(*((*stock, dated) for stock in stocks))).build(
        "constituent_weights"
    )
    assert set(market.members("2025-06-02")) == {"1001", "1002", "1004"}
    assert not said("opens_with_prime", "todays_rules_in_the_past")


def test_a_later_list_lets_out_a_stock_before_the_opening_and_lets_in_one_that_waited(market):
    market.stocks(
        "2025-06-02", "2025-07-01", dict.fromkeys(["1001", "1002", "1003", "1004"], STOCK)
    )
    rows = [
        (c, "prime", "small1", day) for c in ("1001", "1002", "1004") for day in ("2025-05-30",)
    ]
    rows += [(c, "prime", "small1", "2024-05-31") for c in ("1001", "1002", "1004")]
    rows += [("1003", "prime", "", day) for day in ("2024-05-31", "2025-05-30")]
    rows += [("1003", "prime", "small2", "2025-06-30")]
    rows += [("1005", "standard", "small2", "2024-05-31"), ("1005", "standard", "", "2025-05-30")]
    market.write(securities=lists(*rows)).build("constituent_weights")
    assert set(market.members("2025-06-27")) == {"1001", "1002", "1004"}
    assert set(market.members("2025-06-30")) == {"1001", "1002", "1003", "1004"}


@pytest.fixture
def history(market):
    """From March 2022, with no size classes. Each stock has 1,000 shares and an FFW of 1."""
    markets = {str(code): "prime" for code in range(1001, 1010)} | {"1002": "standard"}
    stocks = dict.fromkeys(markets, STOCK) | {"1006": (1000, None, 100)}
    market.stocks("2022-03-31", "2025-02-03", stocks)
    old = [code for code in markets if code not in ("1006", "1008")]
    values = {"1003": (9, 9, 9), "1004": (9, 9, 10)}
    dates = ("2021-06-30", "2022-03-31", "2023-03-31")
    rows = [f"{c},{d},{v}e9" for c in values for d, v in zip(dates, values[c], strict=True)]
    market.write(
        securities=lists(
            *((code, "first", "", "2022-03-31") for code in old),
            *((code, markets[code], "", "2022-04-04") for code in old),
            ("1006", "prime", "", "2024-05-15"),
        ),
        tradable_values="\n".join(["code,date,tradable_value", *rows]),
        **filings(("A", "1006", "2023-03-31", "2023-06-26", owned(200_000))),
    )
    return market.events(
        event("1005", "alert_designation", "2023-02-01"),
        event("1005", "alert_lifted", "2023-12-01"),
        event("1007", "delisting", "2023-09-28"),
        event("1008", "listing", "2023-10-02", value="standard", related_code="1007", price=100),
    )


@pytest.mark.parametrize("day", ["2022-03-31", "2024-07-01", "2025-02-03"])
def test_the_opening_day_does_not_change_the_weights(history, day):
    # 1003 is phased out, 1004 halted, 1005 put on alert, 1006 an entrant, and 1008 succeeds 1007.
    shares = {"1001": 1000, "1002": 1000, "1004": 600, "1006": 600, "1008": 1000, "1009": 1000}
    found = open_on(history, day).members("2025-02-03", column="index_shares")
    assert found == pytest.approx(shares)


def test_a_given_reduction_that_has_ended_leaves_its_stocks_out(market, said):
    market.stocks("2025-06-02", "2025-06-03", dict.fromkeys(["1001", "1002"], STOCK))
    market.write(transition_list="date,code\n2022-10-31,1002").build("constituent_weights")
    assert set(market.members("2025-06-02")) == {"1001"}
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
