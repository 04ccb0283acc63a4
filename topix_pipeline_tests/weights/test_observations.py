"""Weights files, counts and official FFWs, worked by hand. Prices are ¥100 unless said."""

import pandas as pd
import pytest

from topix_pipeline.api import Topix
from topix_pipeline.errors import InputError
from topix_pipeline_tests.markets import filings, owned
from topix_pipeline_tests.stocks.frames import COUNTS
from topix_pipeline_tests.weights.scenarios import GRID, from_weights, moves, warnings_of, weights


@pytest.fixture(scope="module")
def on_grid(new_market):
    """Three counts fall 7%. The file holds 1001's new one, 1002's old one, and neither of 1003's.

    It also holds a merger of 1004, which that stock's undated opening count lacks.
    """
    held = GRID | {"1001": 0.35 * 0.93, "1003": 0.45 * 0.96, "1004": 0.5 * 1.83}
    market = from_weights(new_market(), "2025-12-30", "2026-02-10", held)
    counts = [
        *(f"{code},2025-11-10,1000000,2025-09-30" for code in GRID if code != "1004"),
        *(f"{code},2026-02-10,930000,2025-12-31" for code in ("1001", "1002", "1003")),
        *("1004,2025-12-30,1000000,", "1004,2026-02-10,1830000,"),
    ]
    return market.write(shares="\n".join([COUNTS, *counts])).build("adjustments")


def test_the_grid_tells_which_count_the_file_holds(on_grid):
    assert [row for row in on_grid.ledger() if row[1] != "1004"] == [
        ("2026-02-10", "1002", "other_adjustment", pytest.approx(-28_000), 100)
    ]
    assert "may already hold them: 1003 count 2026-02-10." in warnings_of(on_grid)


def test_a_stale_opening_count_does_not_repeat_a_merger(on_grid):
    assert moves(on_grid, "1004") == []


def test_the_cap_is_measured_without_the_one_that_a_file_holds(market):
    """1001 is 600 of 2,400, so its ratio is 200 ÷ 600 in both years."""
    stocks = {"1001": (600, 1, 100)} | {str(code): (100, 1, 100) for code in range(1002, 1020)}
    capped = weights("2024-07-31", dict.fromkeys(stocks, 100) | {"1001": 200})
    market.stocks("2023-08-31", "2024-11-01", stocks).write(published_weights=capped)
    market.build("constituent_weights")
    assert market.members("2024-11-01")["1001"] == pytest.approx(0.1)


def test_a_cap_in_the_opening_file_is_lifted_when_the_stock_has_fallen(market):
    values = {"1001": 200} | {str(code): 100 for code in range(1002, 1020)}
    from_weights(market, "2024-07-31", "2024-11-01", values).price("1001", "2024-08-01", 25)
    market.write(
        shares=pd.DataFrame(
            {"code": list(values), "date": "2024-07-31", "listed_shares": [600] + [100] * 18}
        ),
        published_ffw=pd.DataFrame({"code": list(values), "date": "2024-07-31", "ffw": 1}),
    )
    assert market.build("constituent_weights").members("2024-11-01")["1001"] == pytest.approx(
        150 / 1950
    )


def test_a_listed_stocks_ffw_is_read_without_its_transition_factor(market):
    values = GRID | {"2001": 0.525}
    from_weights(market, "2026-11-30", "2026-12-01", values).write(
        transition_list="date,code\n2026-10-30,2001",
        shares="\n".join([COUNTS, *(f"{code},2026-11-30,1000000," for code in values)]),
    )
    found = market.build("implied_ffw").rows("SELECT code, ffw FROM implied_ffw")
    assert dict(found)["2001"] == 0.6


def test_every_run_across_an_unknown_step_says_so(market, caplog, said):
    from_weights(market, "2026-11-30", "2027-02-01", {"1001": 30, "1002": 70})
    market.build("selections_in_force", through="2027-01-28")
    assert said("transition_step_missing") == said("transition_step_inferred") == []
    market.run(indices=())
    caplog.clear()
    market.run(indices=())
    assert "The transition step of 2027-01-29 is missing" in caplog.text


def with_a_gap(market):
    """1003 has no price until 9 January."""
    from_weights(market, "2025-01-06", "2025-02-04", {"1001": 60, "1002": 30, "1003": 10})
    return market.price("1003", "2025-01-06", None, "2025-01-08").price("1001", "2025-01-07", 130)


def listed_issues(day, *codes):
    return [f"{day},{code},架空,プライム（内国株式）,3650" for code in codes]


@pytest.fixture(scope="module")
def gappy(new_market):
    """January's listed issues lack 1003 too. February's are only an extract."""
    whole, extract = listed_issues(20250131, 1001, 1002), listed_issues(20250203, 1001)
    header = "日付,コード,銘柄名,市場・商品区分,33業種コード"
    market = with_a_gap(new_market()).write(securities="\n".join([header, *whole, *extract]))
    return market.build("index_levels")


def test_a_stock_with_no_opening_price_enters_later_at_its_weight(gappy):
    assert gappy.members("2025-01-06") == pytest.approx({"1001": 2 / 3, "1002": 1 / 3})
    assert gappy.members("2025-01-10")["1003"] == pytest.approx(0.1)
    assert moves(gappy, "1001", "1002", "1003")[0] == ("2025-01-10", "1003", "first_price")
    assert gappy.levels()["2025-01-15"] == 1200
    assert "with 10.0000% of the index" in warnings_of(gappy)


def test_a_constituent_that_the_listed_issues_lack_is_removed(gappy):
    assert moves(gappy, "1001", "1002", "1003")[1:] == [("2025-01-31", "1003", "no_longer_listed")]
    assert "no longer have them: 1003 on 2025-01-31" in warnings_of(gappy)


def test_too_much_weight_without_a_price_stops_the_run(market):
    with_a_gap(market).write(settings="[checks]\nmax_unpriced_weight = 0.05")
    with pytest.raises(InputError, match=r"1003, which are 10\.0%"):
        market.run()


def test_a_past_forecast_leaves_out_weights_that_were_not_yet_published(market):
    from_weights(market, "2025-07-31", "2025-10-01", {"1001": 1, "1002": 1})
    market.append("published_weights", "2025-08-29,1001,0.6", "2025-08-29,1002,0.4")
    market.append("published_weights", "2025-09-30,1001,0.9", "2025-09-30,1002,0.1")
    market.write(**filings(("D", "1001", "2025-03-31", "2025-06-25", owned(300_000))))
    weight, _ = Topix(market.out, market.data).forecast("2025-10")["current_weight"]
    assert weight == pytest.approx(0.6)
