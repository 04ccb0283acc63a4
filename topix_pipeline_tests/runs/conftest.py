import pytest

from topix_pipeline_tests.runs.snapshots import CHECKS, MINE, START, Snapshot, two_stocks


@pytest.fixture(scope="session")
def first_days(tmp_path_factory):
    market = two_stocks(tmp_path_factory.mktemp("first_days"))
    market.write(settings=f"{START}\n{CHECKS}\n{MINE}")
    return Snapshot(market.run("2025-01-09"))


@pytest.fixture
def published(first_days):
    """`pair` with an index of 1001 alone, published from 6 to 9 January. Its prices go on."""
    with first_days.restored() as market:
        yield market
