import pytest

from topix_pipeline_tests.runs.snapshots import (
    CHECKS,
    MINE,
    START,
    Snapshot,
    aprils_report,
    two_stocks,
)


@pytest.fixture(scope="session")
def first_days(tmp_path_factory):
    market = two_stocks(tmp_path_factory.mktemp("first_days"))
    market.write(settings=f"{START}\n{CHECKS}\n{MINE}", **aprils_report(300_000))
    return Snapshot(market.run("2025-01-09"))


@pytest.fixture
def published(first_days):
    """`pair` with an index of 1001 and a report for April, published from 6 to 9 January."""
    with first_days.restored() as market:
        yield market
