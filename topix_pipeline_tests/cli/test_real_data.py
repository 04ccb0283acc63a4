import shutil

import pandas as pd
import pytest

from topix_pipeline_tests.markets import Market

pytestmark = pytest.mark.real


def test_the_official_topix_is_reproduced(real_market, real):
    official = pd.read_csv(real / "answers" / "topix_closes.csv", index_col="date")["close"]
    ours = pd.Series(real_market.levels())
    gap = (ours / official["2025-12-30":"2026-04-17"] - 1).abs() * 10_000
    assert gap.count() == len(gap) == 72
    assert gap[:"2026-01-29"].max() < 0.1
    assert gap.max() < 2.5


def test_only_the_opening_close_feeds_the_calculation(real_market, tmp_path):
    market = Market(tmp_path)
    shutil.copytree(
        real_market.data, market.data, dirs_exist_ok=True, copy_function=shutil.copyfile
    )
    closes = pd.read_csv(market.data / "published_levels.csv")
    market.write(published_levels=closes.head(1)).run()
    assert market.levels(column="level_exact") == real_market.levels(column="level_exact")
