import pytest

from topix_pipeline_tests.downloads.conftest import at, keyless, server, web  # noqa: F401
from topix_pipeline_tests.markets import Market, event


@pytest.fixture(scope="session")
def published(tmp_path_factory):
    """`pair` after a whole run. Do not write to it.

    Prices end on 28 February, and 1001 splits on the morning of 3 March.
    """
    market = Market(tmp_path_factory.mktemp("published")).stocks(
        "2025-01-06", "2025-02-28", {"1001": (2000, 0.5, 100), "1002": (1000, 0.5, 200)}
    )
    return market.events(event("1001", "split", "2025-03-03", ratio=2)).run()
