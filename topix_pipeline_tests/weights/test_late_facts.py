"""A late fact takes effect on the next day calculated, with all its later consequences."""

import pytest

from topix_pipeline_tests.markets import event, filings, owned
from topix_pipeline_tests.weights.test_observations import from_weights

pytestmark = pytest.mark.slow

DIVIDENDS = "code,ex_date,estimated,actual,announced_on"


def total_return(market, day):
    return market.levels(variant="total_return", column="level_exact")[day]


@pytest.fixture
def paying(pair):
    """1001 is half of the index, and falls by a dividend of ¥4 on 30 January."""
    return pair.price("1001", "2025-01-30", 96)


def test_a_missed_dividend_is_made_good_and_then_trued_up(paying):
    paying.run("2025-01-31").write(dividends=f"{DIVIDENDS}\n1001,2025-01-30,4,5,2025-02-10").run()
    assert total_return(paying, "2025-01-31") == pytest.approx(980)
    assert total_return(paying, "2025-02-03") == pytest.approx(1000)
    assert total_return(paying, "2025-02-28") == pytest.approx(1000 * 196 / 195)


def test_a_corrected_estimate_is_set_against_the_amount_that_was_used(paying):
    paying.write(dividends=f"{DIVIDENDS}\n1001,2025-01-30,3,,").run("2025-01-31")
    paying.write(dividends=f"{DIVIDENDS}\n1001,2025-01-30,4,4,2025-02-10").run()
    taken = paying.rows("SELECT date, per_share FROM dividends_taken")
    assert taken == [("2025-01-30", 3), ("2025-02-03", 1)]


@pytest.mark.parametrize("through", [None, "2025-04-10"], ids=["in time", "late"])
def test_dividends_follow_a_change_of_scale(market, through):
    """The second file comes with the counts and FFWs that put index shares on their true scale."""
    from_weights(market, "2025-02-28", "2025-04-30", {"1001": 1, "1002": 1})
    market.price("1001", "2025-04-01", 98)
    market.write(dividends=f"{DIVIDENDS}\n1001,2025-04-01,2,3,2025-04-15")
    if through:
        market.run(through)
    market.append("published_weights", "2025-03-31,1001,0.5", "2025-03-31,1002,0.5").write(
        shares="code,date,listed_shares\n1001,2025-03-31,1000\n1002,2025-03-31,1000",
        published_ffw="code,date,ffw\n1001,2025-03-31,0.8\n1002,2025-03-31,0.8",
    ).run()
    assert market.members("2025-04-30", column="index_shares")["1001"] == pytest.approx(800)
    assert total_return(market, "2025-04-01") == pytest.approx(1000)
    assert total_return(market, "2025-04-30") == pytest.approx(1000 * 198 / 197)


SUCCESSION = (
    event("1002", "delisting", "2025-01-29"),
    event("1003", "listing", "2025-02-03", value="prime", related_code="1002", price=200),
)


@pytest.fixture
def succeeded(pair):
    pair.price("1002", "2025-01-29", None).price("1003", "2025-02-03", 200)
    return pair.append("shares", "1003,2025-02-03,1000")


@pytest.mark.parametrize("through", ["2025-01-29", "2025-01-31", "2025-02-05"])
def test_a_late_technical_listing_goes_on(succeeded, through):
    succeeded.events(SUCCESSION[0]).run(through).events(*SUCCESSION).run()
    assert succeeded.members("2025-02-06") == pytest.approx({"1001": 0.5, "1003": 0.5})
    assert set(succeeded.levels().values()) == {1000}


def test_a_predecessor_that_goes_ex_dividend_as_it_is_delisted_pays_none(succeeded):
    succeeded.events(*SUCCESSION).write(dividends=f"{DIVIDENDS}\n1002,2025-01-29,10,,").run()
    assert set(succeeded.levels(variant="total_return").values()) == {1000}


def test_a_late_transition_list_gives_the_next_step(market):
    from_weights(market, "2026-11-30", "2027-02-01", {"1001": 86, "1002": 14}).run("2026-12-18")
    market.write(transition_list="date,code\n2026-10-30,1002").run()
    assert market.members("2027-01-29")["1002"] == pytest.approx(12 / 98)
    assert market.rows("FROM selections") == []


def test_a_late_list_and_cap_apply_from_the_next_day_and_are_carried_on(market):
    market.stocks("2024-04-01", "2025-05-02", {"1001": (1000, 0.8, 100), "1002": (1000, 0.8, 100)})
    market.run("2025-04-30").write(
        liquidity_list="date,code\n2024-04-30,1001",
        published_cap_ratios="code,date,cap_ratio\n1002,2024-10-31,0.5",
    ).run()
    assert market.members("2025-04-30", column="index_shares") == {"1001": 800, "1002": 800}
    assert market.members("2025-05-01", column="index_shares") == {"1001": 600, "1002": 400}


def reports(*held):
    return filings(
        *((f"D{y}", "1001", f"{y}-03-31", f"{y}-06-25", owned(n)) for y, n in enumerate(held, 2024))
    )


def test_a_late_official_ffw_reaches_the_review_after_it(market):
    market.stocks("2025-09-30", "2025-11-05", {"1001": (1_000_000, None, 100), "1002": (1, 1, 100)})
    market.write(**reports(380_000, 380_000)).run("2025-11-04")
    market.append("published_ffw", "1001,2025-09-30,0.55").run()
    assert market.changes("1001", "ffw") == {"2025-09-30": 0.65, "2025-11-05": 0.55}
    assert market.rows("SELECT DISTINCT base_ffw FROM ffw_reviews") == [(0.65,)]


@pytest.mark.parametrize(
    ("official", "held"),
    [
        # A parent goes from 32% to 67%, before the year end or after it.
        ({"events": "code,type,date,ffw\n1001,ffw_change,2024-12-30,0.35"}, (670_000, 670_000)),
        ({"events": "code,type,date,ffw\n1001,ffw_change,2025-08-29,0.3312"}, (320_000, 670_000)),
        ({"events": "code,type,date,ffw\n1001,ffw_change,2025-10-15,0.3312"}, (320_000, 670_000)),
        # The same, seen only as an official value.
        ({"published_ffw": "code,date,ffw\n1001,2025-01-31,0.35"}, (670_000, 670_000)),
        ({"published_ffw": "code,date,ffw\n1001,2025-08-29,0.3312"}, (320_000, 670_000)),
    ],
)
def test_an_extraordinary_result_is_neither_repeated_nor_undone(market, official, held):
    market.write(**reports(320_000, *held), **official).ffw("2026-11-02")
    found = market.rows("SELECT date, base_ffw FROM ffw_history WHERE source = 'review'")
    assert found == [("2024-10-31", 0.7), ("2025-10-31", 0.35), ("2026-10-30", 0.35)]


def test_an_entrants_official_ffw_holds_its_factor_until_april(market):
    stocks = {"1001": (1_000_000, None, 100, "3650", "standard"), "1002": (1, 1, 100)}
    market.stocks("2025-06-27", "2026-04-30", stocks).append(
        "published_ffw", "1001,2025-06-30,0.45"
    )
    market.events(event("1001", "market_transfer", "2025-05-20", value="prime"))
    market.write(**reports(420_000, 420_000)).run()
    assert market.changes("1001", "ffw") == {"2025-06-30": 0.45, "2026-04-30": 0.6}
