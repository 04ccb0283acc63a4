from contextlib import closing

import pytest

from topix_pipeline_tests.markets import Market, event, filings, owned


def estimated(market, first, last, codes, term):
    """Every FFW is our own estimate of 0.80."""
    market.stocks(first, last, dict.fromkeys(codes, (1_000_000, None, 100, "3650", "first")))
    (market.data / "published_ffw.csv").unlink()
    return market.write(**filings(*((code, code, *term, owned(200_000)) for code in codes)))


def test_the_methodologys_example_of_a_new_entrant(market):
    """Listed in February 2009, included at the end of March, and reviewed in April 2010."""
    estimated(
        market, "2009-01-05", "2010-05-06", ["1001", "1002", "1003"], ("2008-03-31", "2008-06-25")
    )
    market.events(
        event("1002", "listing", "2009-02-10", value="first"),
        event("1003", "listing", "2009-01-13", value="first"),
    ).build("constituent_weights")
    assert market.changes("1002", "ffw") == {"2009-03-31": 0.6, "2010-04-30": 0.8}
    assert market.changes("1003", "ffw") == {"2009-02-27": 0.6, "2009-04-30": 0.8}


TERM = ("2022-03-31", "2022-06-24")


@pytest.fixture(scope="module")
def listed(tmp_path_factory):
    """Lists are given for 2023 and 2025. In October 2023, 2003 succeeds 1003 and 2004 1004."""
    heirs = {"1003": "2003", "1004": "2004"}
    with closing(Market(tmp_path_factory.mktemp("listed"))) as market:
        estimated(market, "2023-04-03", "2025-05-01", ["1001", "1002", *heirs], TERM)
        for code in heirs.values():
            market.append("shares", f"{code},2023-10-02,1000000").price(code, "2023-10-02", 100)
        market.write(liquidity_list="date,code\n2023-04-28,1001\n2023-04-28,1003\n2025-04-30,1002")
        yield market.events(
            *(event(code, "delisting", "2023-09-28") for code in heirs),
            *(
                event(heir, "listing", "2023-10-02", value="prime", related_code=code, price=100)
                for code, heir in heirs.items()
            ),
        ).build("constituent_weights", "liquidity_lists")


def test_a_given_list_is_carried_forward_until_the_next(listed):
    query = (
        "SELECT announced_on, effective_on, code, reason FROM liquidity_lists "
        "WHERE code NOT IN ('1003', '2003')"
    )
    assert listed.rows(query) == [
        ("2023-04-07", "2023-04-28", "1001", "given"),
        ("2024-04-05", "2024-04-30", "1001", "carried_forward"),
        ("2025-04-07", "2025-04-30", "1002", "given"),
    ]
    assert listed.changes("1001", "ffw") == {
        "2023-04-03": 0.8,
        "2023-04-28": 0.6,
        "2025-04-30": 0.8,
    }


def test_a_technical_listing_inherits_the_factor_until_the_next_list(listed):
    assert listed.changes("2003", "ffw") == {"2023-10-02": 0.6, "2025-04-30": 0.8}
    assert listed.changes("2004", "ffw") == {"2023-10-02": 0.8}


@pytest.fixture
def screened(market):
    """8% of 13 stocks is one. 1005 trades least up to February's base date, and 1006 after it."""
    codes = [str(code) for code in range(1001, 1014)]
    estimated(market, "2023-01-04", "2023-05-01", codes, TERM)
    market.extra["traded_value"] = market.closes * 1000
    market.price_column("traded_value", "1005", "2023-01-04", 90_000, "2023-02-28")
    return market.price_column("traded_value", "1006", "2023-03-01", 1, "2023-05-01")


def test_without_any_list_a_turnover_screen_is_labelled_an_estimate(screened):
    screened.build("constituent_weights", "liquidity_lists")
    assert screened.rows("SELECT code, reason FROM liquidity_lists") == [
        ("1005", "turnover_estimate")
    ]
    assert screened.changes("1005", "ffw") == {"2023-01-04": 0.8, "2023-04-28": 0.6}


def test_jpxs_list_replaces_our_estimate_before_it_takes_effect(screened, said):
    screened.run("2023-04-10", indices=()).write(liquidity_list="date,code\n2023-04-28,1009")
    screened.build("index_levels", "liquidity_lists")
    assert screened.rows("SELECT code, reason FROM liquidity_lists") == [("1009", "given")]
    assert said("changed_input") == []


def test_a_published_ffw_already_holds_the_factor(market):
    market.stocks(
        "2025-01-06",
        "2025-05-01",
        {"1001": (1000, 0.4125, 100), "1002": (1000, 0.45, 100), "1003": (1000, 0.55, 100)},
    )
    market.write(
        liquidity_list="date,code\n2024-04-30,1001\n2024-04-30,1002\n2025-04-30,1001\n2025-04-30,1003"
    ).build("constituent_weights")
    assert market.members("2025-04-28", column="ffw") == {
        "1001": 0.4125,
        "1002": 0.45,
        "1003": 0.55,
    }
    assert market.members("2025-04-30", column="ffw") == {
        "1001": 0.4125,
        "1002": 0.6,
        "1003": 0.4125,
    }
