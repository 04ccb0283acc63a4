from contextlib import closing

import pandas as pd
import pytest

from topix_pipeline.universe.cap import cap_ratios
from topix_pipeline_tests.markets import Market


def test_capping_one_stock_can_push_another_over():
    values = pd.Series([40, 9, *[5.1] * 10])
    capped = values * cap_ratios(values, 0.1)
    # The ten small stocks are the remaining 80%.
    assert list(capped / capped.sum()) == pytest.approx([0.1, 0.1, *[0.08] * 10])
    assert cap_ratios(values, 0.1, is_iterated=False)[1] == 1


def test_too_few_stocks_cannot_be_capped():
    assert cap_ratios(pd.Series([1.0] * 9), 0.1) is None


@pytest.fixture(scope="module")
def giant(tmp_path_factory):
    """1001 is 20% of the index, and twenty others 4% each. Ratios are given until October 2024."""
    stocks = {"1001": (5000, 1, 100)} | {str(code): (1000, 1, 100) for code in range(1002, 1022)}
    with closing(Market(tmp_path_factory.mktemp("giant"))) as market:
        market.stocks("2023-08-01", "2025-11-04", stocks)
        market.price("1001", "2024-09-02", 120).price("1001", "2025-08-29", 40)
        market.write(
            published_cap_ratios="code,date,cap_ratio\n1001,2022-10-31,0.7\n1001,2023-10-31,0.5"
        )
        yield market.build("index_levels", indices=["topix_ex_financials", "prime_market"])


def test_given_ratios_beat_the_measured_ones(giant):
    ratios = list(giant.changes("1001", "cap_ratio").items())
    assert ratios[:2] == [("2023-08-01", 0.7), ("2023-10-31", 0.5)]


def test_the_cap_is_measured_in_august_and_holds_for_a_year_from_october(giant):
    # 10% of the index is a ninth of the others' 20,000 shares.
    ratio = pytest.approx(20_000 / 9 / 5000)
    ratios = list(giant.changes("1001", "cap_ratio").items())
    assert ratios[2:] == [("2024-10-31", ratio), ("2025-10-31", 1)]
    assert giant.members("2024-10-31", "topix_ex_financials", "cap_ratio")["1001"] == ratio
    assert giant.members("2024-10-31", "prime_market", "cap_ratio")["1001"] == 1
    assert giant.levels()["2024-10-31"] == giant.levels()["2024-10-30"]
