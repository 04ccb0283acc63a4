"""Counts of shares among events and splits."""

import pytest

from topix_pipeline.errors import InputError
from topix_pipeline_tests.markets import event
from topix_pipeline_tests.stocks.frames import listed

OPENING = "1001,2025-01-06,1000,"
SPLIT = event("1001", "split", "2025-03-28", ratio=5)


def changes(rows):
    """The days on which the one stock's listed shares took a new value."""
    counts = rows.groupby(rows["date"].dt.strftime("%F"))["listed_shares"].last()
    return counts[counts != counts.shift()].to_dict()


def test_a_dated_count_keeps_the_events_after_it():
    offering = event("1001", "public_offering", "2025-01-20", shares=500)
    rows = listed("1001,2025-01-06,2000,", "1001,2025-02-03,2010,2025-01-15", events=[offering])
    assert changes(rows) == {"2025-01-06": 2000, "2025-01-21": 2500, "2025-02-03": 2510}


def test_a_dated_count_keeps_the_events_still_to_enter():
    cancellation = event("1001", "treasury_cancellation", "2025-01-10", shares=100)
    rows = listed(OPENING, "1001,2025-02-03,900,2025-01-15", events=[cancellation])
    assert changes(rows) == {"2025-01-06": 1000, "2025-02-28": 900}


@pytest.mark.parametrize("issued", [1010, 5050], ids=["as issued", "restated"])
def test_a_summary_before_a_split_is_read_either_way(issued):
    # The second summary is of an older period.
    summaries = [f"1001,2025-05-09,2025-03-31,{issued}", "1001,2025-05-12,2024-12-31,7"]
    rows = listed(OPENING, events=[SPLIT], summaries=summaries)
    assert changes(rows) == {"2025-01-06": 1000, "2025-03-28": 5000, "2025-05-12": 5050}


@pytest.mark.parametrize(
    ("day", "count", "words"),
    [("2025-03-31", 5000, "old shares"), ("2025-04-10", 1000, "undo a split")],
)
def test_an_undated_count_that_ignores_a_split_is_named(caplog, day, count, words):
    rows = listed(OPENING, f"1001,{day},1000,", events=[SPLIT])
    assert rows["listed_shares"].iloc[-1] == count
    assert any(words in line and "1001" in line for line in caplog.messages)


def test_a_count_cannot_describe_a_later_day(market):
    market.write(shares="code,date,listed_shares,as_of\n1001,2025-01-06,2000,2025-01-07")
    with pytest.raises(InputError, match="row 2, column as_of: is after date"):
        market.build("shares")
