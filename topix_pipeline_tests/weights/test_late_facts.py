"""A late fact takes effect on the next day calculated, with all its later consequences."""

import pytest

from topix_pipeline_tests.markets import event, filings, owned
from topix_pipeline_tests.weights.scenarios import (
    from_weights,
    weight_among,
    with_indices,
)

DIVIDENDS = "code,ex_date,estimated,actual,announced_on"


# Each predecessor's delisting, its successor, and the successor's listing.
SUCCESSIONS = {
    "3001": ("2025-01-31", "4001", "2025-02-05"),  # delisted on the last published day
    "3002": ("2025-01-29", "4002", "2025-02-03"),  # succeeded on the first new day
    "3003": ("2025-01-24", "4003", "2025-01-29"),  # succeeded on a published day
    "3004": ("2025-01-29", "4004", "2025-02-03"),  # known in time, and it goes ex-dividend
}


def total_return(market, day, index="topix"):
    return market.levels(index, "total_return", "level_exact")[day]


def reports(code, first_year, period_end, filed_on, *held):
    """A report a year, in which a parent holds so many of the million shares."""
    return [
        (f"{code}{year}", code, f"{year}-{period_end}", f"{year}-{filed_on}", owned(shares))
        for year, shares in enumerate(held, first_year)
    ]


@pytest.fixture(scope="module")
def late(new_market):
    """Published through 31 January, before the facts below came.

    1001 and 2001 are half of their own indices, and fall by ¥4 and ¥20 on going ex on 30 January.
    """
    stocks = dict.fromkeys(["1001", "1002", "1003"], (2000, 0.5, 100))
    stocks |= dict.fromkeys(["2001", "2002"], (100, 1, 1000))
    stocks |= dict.fromkeys(SUCCESSIONS, (1000, 0.5, 200)) | {"5001": (1_000_000, None, 100)}
    market = new_market().stocks("2025-01-06", "2025-02-28", stocks)
    market.price("1001", "2025-01-30", 96).price("2001", "2025-01-30", 980)
    delistings, listings = [], {}
    for old, (left_on, new, listed_on) in SUCCESSIONS.items():
        market.price(old, left_on, None).price(new, listed_on, 200)
        market.append("shares", f"{new},{listed_on},1000")
        delistings.append(event(old, "delisting", left_on))
        listings[new] = event(new, "listing", listed_on, value="prime", related_code=old, price=200)
    succeeding = ["1002", *SUCCESSIONS, *listings]
    with_indices(market, missed=["1001", "1002"], slips=["2001", "2002"], succeeding=succeeding)

    market.events(*delistings, listings["4004"]).write(
        dividends=f"""
            {DIVIDENDS}
            1003,2025-01-30,3,,
            2001,2025-01-30,2000,,
            3004,2025-01-29,10,,
        """,
        summaries="DiscDate,Code,CurPerEn,ShOutFY\n2025-01-28,20020,2025-01-27,1000",
        **filings(*reports("5001", 2023, "06-30", "09-25", 380_000, 380_000)),
    )
    market.run("2025-01-31", indices=())

    market.events(*delistings, *listings.values()).write(
        dividends=f"""
            {DIVIDENDS}
            1001,2025-01-30,4,5,2025-02-10
            1003,2025-01-30,4,4,2025-02-10
            2001,2025-01-30,20,,
            3004,2025-01-29,10,,
        """
    )
    return market.append("published_ffw", "5001,2025-01-06,0.55").run(indices=())


def test_a_missed_dividend_is_made_good_and_then_trued_up(late):
    assert total_return(late, "2025-01-31", "missed") == pytest.approx(980)
    assert total_return(late, "2025-02-03", "missed") == pytest.approx(1000)
    assert total_return(late, "2025-02-28", "missed") == pytest.approx(1000 * 196 / 195)


def test_a_corrected_estimate_is_set_against_the_amount_that_was_used(late):
    taken = late.rows("SELECT date, per_share FROM dividends_taken WHERE code = '1003'")
    assert taken == [("2025-01-30", 3), ("2025-02-03", 1)]


def test_slips_are_named_and_a_corrected_dividend_is_made_good(late):
    """2001's dividend and 2002's count had too many digits."""
    assert late.warned("dividend_above_price") == ["run 1"]
    assert "run 1" in late.warned("count_waits_for_another")
    levels = late.levels("slips", "total_return")
    assert (levels["2025-01-31"], levels["2025-02-03"]) == (990, 1000)


@pytest.mark.parametrize(("old", "new"), [("3001", "4001"), ("3002", "4002"), ("3003", "4003")])
def test_a_late_technical_listing_goes_on(late, old, new):
    assert old not in late.members("2025-02-06")
    assert weight_among(late, "2025-02-06", new, "1002") == pytest.approx(0.5)
    assert set(late.levels("succeeding").values()) == {1000}


def test_a_predecessor_that_goes_ex_dividend_as_it_is_delisted_pays_none(late):
    assert set(late.levels("succeeding", "total_return").values()) == {1000}


def test_a_late_official_ffw_reaches_the_review_after_it(late):
    assert late.changes("5001", "ffw") == {"2025-01-06": 0.65, "2025-02-03": 0.55}
    assert late.rows("SELECT DISTINCT base_ffw FROM ffw_reviews") == [(0.65,)]


@pytest.mark.parametrize("through", [None, "2025-04-10"], ids=["in time", "late"])
def test_dividends_follow_a_change_of_scale(market, through):
    """The second file comes with the counts and FFWs that put index shares on their true scale."""
    from_weights(market, "2025-02-28", "2025-04-30", {"1001": 1, "1002": 1})
    market.price("1001", "2025-04-01", 98)
    market.write(dividends=f"{DIVIDENDS}\n1001,2025-04-01,2,3,2025-04-15")
    if through:
        market.run(through, indices=())
    market.append("published_weights", "2025-03-31,1001,0.5", "2025-03-31,1002,0.5").write(
        shares="code,date,listed_shares\n1001,2025-03-31,1000\n1002,2025-03-31,1000",
        published_ffw="code,date,ffw\n1001,2025-03-31,0.8\n1002,2025-03-31,0.8",
    ).build("index_levels")
    assert market.members("2025-04-30", column="index_shares")["1001"] == pytest.approx(800)
    assert total_return(market, "2025-04-01") == pytest.approx(1000)
    assert total_return(market, "2025-04-30") == pytest.approx(1000 * 198 / 197)


def test_a_late_transition_list_gives_the_next_step(market):
    from_weights(market, "2026-11-30", "2027-02-01", {"1001": 86, "1002": 14})
    market.run("2026-12-18", indices=())
    market.write(transition_list="date,code\n2026-10-30,1002")
    market.build("constituent_weights", "selections")
    assert market.members("2027-01-29")["1002"] == pytest.approx(12 / 98)
    assert market.rows("FROM selections") == []


def test_a_late_list_and_cap_apply_from_the_next_day_and_are_carried_on(market):
    market.stocks("2024-04-01", "2025-05-02", {"1001": (1000, 0.8, 100), "1002": (1000, 0.8, 100)})
    market.run("2025-04-30", indices=()).write(
        liquidity_list="date,code\n2024-04-30,1001",
        published_cap_ratios="code,date,cap_ratio\n1002,2024-10-31,0.5",
    ).build("constituent_weights")
    assert market.members("2025-04-30", column="index_shares") == {"1001": 800, "1002": 800}
    assert market.members("2025-05-01", column="index_shares") == {"1001": 600, "1002": 400}


@pytest.fixture(scope="module")
def taken_over(new_market):
    """A parent goes from 32% to 67%: before March 2025 for 1001 and 1004, and after it otherwise.

    JPX's result is an event for the first three, and only an official value for the rest.
    """
    in_2025 = {"1001": 670_000, "1002": 320_000, "1003": 320_000, "1004": 670_000, "1005": 320_000}
    filed = [
        report
        for code, held in in_2025.items()
        for report in reports(code, 2024, "03-31", "06-25", 320_000, held, 670_000)
    ]
    market = new_market().events(
        event("1001", "ffw_change", "2024-12-30", ffw=0.35),
        event("1002", "ffw_change", "2025-08-29", ffw=0.3312),
        event("1003", "ffw_change", "2025-10-15", ffw=0.3312),
    )
    official = "code,date,ffw\n1004,2025-01-31,0.35\n1005,2025-08-29,0.3312"
    return market.write(**filings(*filed), published_ffw=official).ffw("2026-11-02")


@pytest.mark.parametrize("code", ["1001", "1002", "1003", "1004", "1005"])
def test_an_extraordinary_result_is_neither_repeated_nor_undone(taken_over, code):
    query = "SELECT date, base_ffw FROM ffw_history WHERE source = 'review' AND code = ?"
    found = taken_over.rows(query, code)
    assert found == [("2024-10-31", 0.7), ("2025-10-31", 0.35), ("2026-10-30", 0.35)]


def test_an_entrants_official_ffw_holds_its_factor_until_april(market):
    stocks = {"1001": (1_000_000, None, 100, "3650", "standard"), "1002": (1, 1, 100)}
    market.stocks("2025-06-27", "2026-04-30", stocks).append(
        "published_ffw", "1001,2025-06-30,0.45"
    )
    market.events(event("1001", "market_transfer", "2025-05-20", value="prime"))
    market.write(**filings(*reports("1001", 2024, "03-31", "06-25", 420_000, 420_000)))
    market.build("constituent_weights")
    assert market.changes("1001", "ffw") == {"2025-06-30": 0.45, "2026-04-30": 0.6}
