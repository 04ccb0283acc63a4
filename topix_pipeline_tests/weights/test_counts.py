"""Counts of shares among events and splits, in an index that opens from its parts."""

import pytest

from topix_pipeline.errors import InputError
from topix_pipeline_tests.markets import event
from topix_pipeline_tests.weights.scenarios import (
    warnings_of,
)


@pytest.fixture(scope="module")
def counted(new_market):
    """2001 to 2004 have 1,000 shares, and split five for one on 28 March."""
    splitting = ["2001", "2002", "2003", "2004"]
    market = new_market().stocks(
        "2025-01-06", "2025-05-13", dict.fromkeys(["1001", "1002", *splitting], (1000, 1, 100))
    )
    market.closes.loc["2025-03-28":, splitting] = 20
    market.save_prices().events(
        event("1001", "public_offering", "2025-01-20", shares=500),
        event("1002", "treasury_cancellation", "2025-01-10", shares=100),
        *(event(code, "split", "2025-03-28", ratio=5) for code in splitting),
    )
    market.write(
        shares="""
            code,date,listed_shares,as_of
            1001,2025-01-06,2000,
            1001,2025-02-03,2010,2025-01-15
            1002,2025-01-06,1000,
            1002,2025-02-03,900,2025-01-15
            2003,2025-03-31,1000,
            2004,2025-04-10,1000,
        """,
        # Each stock's second summary is of an older period.
        summaries="""
            DiscDate,Code,CurPerEn,ShOutFY
            2025-05-09,20010,2025-03-31,1010
            2025-05-12,20010,2024-12-31,7
            2025-05-09,20020,2025-03-31,5050
            2025-05-12,20020,2024-12-31,7
        """,
    )
    market.append("shares", *(f"{code},2025-01-06,1000," for code in splitting))
    return market.build("constituent_weights")


def test_a_dated_count_keeps_the_events_after_it_and_those_still_to_enter(counted):
    assert counted.changes("1001", "listed_shares") == {
        "2025-01-06": 2000,
        "2025-01-21": 2500,
        "2025-02-03": 2510,
    }
    assert counted.changes("1002", "listed_shares") == {"2025-01-06": 1000, "2025-02-28": 900}


@pytest.mark.parametrize("code", ["2001", "2002"], ids=["as issued", "restated"])
def test_a_summary_before_a_split_is_read_either_way(counted, code):
    assert counted.changes(code, "listed_shares") == {
        "2025-01-06": 1000,
        "2025-03-28": 5000,
        "2025-05-12": 5050,
    }


@pytest.mark.parametrize(
    ("code", "count", "words"), [("2003", 5000, "old shares"), ("2004", 1000, "undo a split")]
)
def test_an_undated_count_that_ignores_a_split_is_named(counted, code, count, words):
    assert counted.members("2025-04-10", column="listed_shares")[code] == count
    assert any(words in line and code in line for line in warnings_of(counted).splitlines())


def test_a_count_cannot_describe_a_later_day(market):
    market.write(shares="code,date,listed_shares,as_of\n1001,2025-01-06,2000,2025-01-07")
    with pytest.raises(InputError, match="row 2, column as_of: is after date"):
        market.build("shares")
