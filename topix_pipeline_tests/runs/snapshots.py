"""History that is published once, and that many tests start from."""

import shutil
from contextlib import closing, contextmanager
from copy import deepcopy
from tempfile import mkdtemp

from topix_pipeline.analysis.status import status
from topix_pipeline.storage.reading import reading
from topix_pipeline_tests.markets import Market

START = "[start]\ndate = 2025-01-06\nlevel = 1000"
# So one stock of the two with no price fails a blocking check.
CHECKS = "[checks]\nmax_unpriced_count = 0.4"
MINE = "[indices.mine]\nmembers = ['1001']"


class Snapshot:
    """A market as it stands. It is restored in place, as a database knows its data folder."""

    def __init__(self, market):
        self.market, self.folder = deepcopy(market), market.data.parent
        self.saved = mkdtemp(dir=self.folder.parent)
        shutil.copytree(self.folder, self.saved, dirs_exist_ok=True)

    @contextmanager
    def restored(self):
        shutil.rmtree(self.folder)
        shutil.copytree(self.saved, self.folder)
        with closing(deepcopy(self.market)) as market:
            yield market


def status_of(market):
    with reading(market.out) as connection:
        return status(connection, market.out)


def two_stocks(folder):
    """The fixture `pair`, for a fixture of wider scope."""
    stocks = {"1001": (2000, 0.5, 100), "1002": (1000, 0.5, 200)}
    return Market(folder).stocks("2025-01-06", "2025-02-28", stocks)
