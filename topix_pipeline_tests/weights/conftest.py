from contextlib import ExitStack, closing

import pytest

from topix_pipeline_tests.markets import Market


@pytest.fixture(scope="module")
def new_market(tmp_path_factory):
    """Make a market that lasts for the module, so that its tests can share one build."""
    with ExitStack() as made:
        yield lambda: made.enter_context(closing(Market(tmp_path_factory.mktemp("market"))))
