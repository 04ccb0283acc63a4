"""A weights file holds from its own day's open. Each stock starts at a value of ¥100,000."""

import shutil

import pytest

from topix_pipeline_tests.markets import event
from topix_pipeline_tests.weights.scenarios import (
    weights,
)

BEFORE, DAY, AFTER = "2025-06-27", "2025-06-30", "2025-07-01"
STOCKS = dict.fromkeys(("1001", "1002", "1003"), (1000, 1, 100))


def gaps(market):
    return dict(market.rows("SELECT code, weight FROM weight_gaps WHERE weight > 0"))


def test_the_file_corrects_what_the_days_changes_leave(market):
    """1001 splits in two, is halved by the file and rises 10%. 1005 takes the place of 1003."""
    more = {"1004": (1000, 1, 100), "1005": (1000, 1, 100, "3650", "standard")}
    market.stocks("2025-06-26", AFTER, STOCKS | more).price("1001", DAY, 55)
    market.events(event("1001", "split", DAY, ratio=2))
    values = {"1001": 55, "1002": 100, "1004": 100, "1005": 100}
    file = weights(DAY, values).assign(name="新社名", size="core30")
    market.write(published_weights=file).run(BEFORE, indices=())
    opening = {"1001": 1 / 7, "1002": 2 / 7, "1004": 2 / 7, "1005": 2 / 7}
    query = "SELECT code, {} FROM {} WHERE index_id = 'topix' AND date = ? AND index_shares > 0"
    found = market.rows(query.format("opening_weight", "next_open"), DAY)
    assert dict(found) == pytest.approx(opening)

    market.run(indices=())
    assert market.members(DAY) == pytest.approx({code: v / 355 for code, v in values.items()})
    assert market.levels(column="level_exact")[DAY] == pytest.approx(1000 * 355 / 350)
    assert {day for day, *_ in market.ledger()} == {DAY}
    found = market.rows(query.format("opening_weight", "daily_constituents"), DAY)
    assert dict(found) == pytest.approx(opening)
    found = market.rows(query.format("name || size", "daily_constituents"), DAY)
    assert dict(found) == dict.fromkeys(values, "新社名core30")
    assert market.rows("SELECT date, observed_on FROM observations") == [(DAY, DAY)]
    # What is scored has the split, and not the file.
    others = dict.fromkeys(("1002", "1003", "1004"), 100 / 410)
    assert gaps(market) == pytest.approx({"1001": 110 / 410, **others})


@pytest.fixture(scope="module")
def published(new_market):
    return new_market().stocks("2025-06-26", AFTER, STOCKS).run(DAY, indices=())


@pytest.mark.parametrize(("day", "reason"), [(DAY, "published_weights"), (BEFORE, "late_input")])
def test_a_file_for_a_published_day_counts_from_the_next(published, market, day, reason):
    shutil.copytree(published.data.parent, market.data.parent, dirs_exist_ok=True)
    market.write(published_weights=weights(day, {"1001": 1, "1002": 2, "1003": 2}))
    market.build("adjustments", "weight_gaps")
    assert market.ledger() == [(AFTER, "1001", reason, pytest.approx(-500), 100)]
    thirds = pytest.approx(dict.fromkeys(STOCKS, 1 / 3))
    assert (market.members(day), gaps(market)) == (thirds, thirds)


def test_an_opening_from_parts_takes_that_days_file_and_is_scored_without_it(market):
    market.stocks(DAY, AFTER, STOCKS)
    market.write(published_weights=weights(DAY, {"1001": 1, "1002": 2, "1003": 2}))
    market.build("adjustments", "weight_gaps")
    assert market.members(DAY) == pytest.approx({"1001": 0.2, "1002": 0.4, "1003": 0.4})
    assert market.ledger() == []
    assert gaps(market) == pytest.approx(dict.fromkeys(STOCKS, 1 / 3))
