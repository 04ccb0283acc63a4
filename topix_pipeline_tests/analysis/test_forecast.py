import io
import shutil

import openpyxl
import pandas as pd
import pytest

from topix_pipeline.api import Topix
from topix_pipeline_tests.markets import Market, event, filings, owned

pytestmark = pytest.mark.slow


def test_a_review_is_forecast_with_its_flows_and_nothing_is_stored(reviewed, topix):
    before = (reviewed.out / "topix.duckdb").read_bytes()
    folders = "--data", reviewed.data, "--out", reviewed.out
    done = topix("forecast", "--assets", "1.1e9", *folders)
    rows = pd.read_csv(io.StringIO(done.stdout), index_col="code")
    assert rows[["current_ffw", "forecast_ffw", "is_report_missing"]].to_numpy().tolist() == [
        [0.6, 0.8, False],
        [0.4, 0.4, True],
        [0.5, 0.5, False],
    ]
    # Its float is 0.79, and its weight goes from 6 of 20 to 8 of 22: ¥70m of ¥1.1bn.
    figures = ["distance_to_edge", "weight_change", "trade_yen", "trade_shares", "days_of_volume"]
    assert list(rows.loc[1001, figures]) == pytest.approx([0.01, 8 / 22 - 0.3, 70e6, 700_000, 14])
    # The other two pay for it, in the ratio of their weights.
    assert list(rows["trade_yen"]) == [70e6, -20e6, -50e6]
    assert rows["expected_trade_yen"].sum() == pytest.approx(0, abs=2)
    # No official value says whether it has the liquidity factor, and 1002 has no report yet.
    assert 0.8 < rows.loc[1001, "probability"] < 0.92
    assert rows.loc[1001, "probability_up"] > 0.99
    assert rows.loc[1002, ["probability", "probability_up", "probability_down"]].isna().all()
    assert "One-way turnover: 6.364%" in done.stderr
    assert (reviewed.out / "topix.duckdb").read_bytes() == before


def test_a_past_review_is_forecast_without_its_answer(reviewed, tmp_path):
    market = Market(tmp_path)
    shutil.copytree(reviewed.data, market.data, dirs_exist_ok=True)
    market.append("published_ffw", "1001,2025-10-31,0.25")
    rows = Topix(market.out, market.data).forecast("2025-10")
    assert rows.set_index("code").loc["1001", "forecast_ffw"] == 0.8


def test_cap_and_transition_steps_are_in_the_flows(demo):
    rows = Topix(demo.out, demo.data).forecast("2027-10").set_index("code")
    assert "transition" in rows.loc["1370", "changes"]
    # From 0.5 to 0.375, against stocks that do not change.
    assert rows.loc["1370", "forecast_weight"] < 0.9 * rows.loc["1370", "current_weight"]
    assert "cap" in rows.loc["1301", "changes"]


def test_news_from_after_the_announcement_is_left_out(reviewed, market):
    shutil.copytree(reviewed.data, market.data, dirs_exist_ok=True)
    market.append("shares", "1001,2025-10-20,9000000")
    market.append(
        "events", event("1002", "ffw_change", "2025-10-15", ffw=0.2, announced_on="2025-10-10")
    )
    rows = Topix(market.out, market.data).forecast("2025-10")
    assert list(rows["current_weight"]) == pytest.approx([6 / 20, 4 / 20, 10 / 20])


def test_an_entrant_is_forecast_with_its_liquidity_factor(market):
    stocks = {"1001": (1_000_000, 1, 100), "1002": (1_000_000, None, 100, "3650", "standard")}
    market.stocks("2025-09-01", "2025-09-30", stocks)
    market.write(**filings(("A", "1002", "2025-03-31", "2025-06-25", owned(300_000))))
    market.events(event("1002", "market_transfer", "2025-09-10", value="prime"))
    _, row = Topix(market.out, market.data).forecast("2025-10").to_dict("records")
    assert (row["forecast_ffw"], row["forecast_weight"]) == pytest.approx((0.525, 0.525 / 1.525))


def test_a_review_with_nothing_due_lists_each_constituent_with_no_trade(pair):
    rows = Topix(pair.out, pair.data).forecast("2025-04", assets=1e9)
    assert rows.set_index("code")["trade_yen"].to_dict() == {"1001": 0, "1002": 0}


def test_a_file_has_the_largest_weight_first(reviewed, topix, tmp_path):
    folders = "--data", reviewed.data, "--out", reviewed.out
    for name in ("forecast.xlsx", "forecast.parquet"):
        assert not topix("forecast", "-o", tmp_path / name, *folders).stdout
    assert list(pd.read_parquet(tmp_path / "forecast.parquet")["code"]) == ["1003", "1001", "1002"]
    sheet = openpyxl.load_workbook(tmp_path / "forecast.xlsx").active
    first = {title.value: cell for title, cell in zip(sheet[1], sheet[2], strict=True)}
    assert (first["code"].value, sheet.freeze_panes is not None) == ("1003", True)
    assert first["forecast_weight"].value == pytest.approx(10 / 22)
    assert first["forecast_weight"].number_format.endswith("%")
