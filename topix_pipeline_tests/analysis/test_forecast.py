import io
import shutil

import openpyxl
import pandas as pd
import pytest

from topix_pipeline.storage.export import Layout, write_frame_file
from topix_pipeline_tests.markets import Market, event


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


@pytest.fixture(scope="module")
def workbook(reviewed, topix, tmp_path_factory):
    """October's forecast from a folder that also has JPX's answer, and later news."""
    market = Market(tmp_path_factory.mktemp("hindsight"))
    shutil.copytree(reviewed.data, market.data, dirs_exist_ok=True)
    market.append("published_ffw", "1001,2025-10-31,0.25")
    market.append("shares", "1001,2025-10-20,9000000")
    market.append(
        "events", event("1002", "ffw_change", "2025-10-15", ffw=0.2, announced_on="2025-10-10")
    )
    file, folders = (
        market.data.parent / "forecast.xlsx",
        ("--data", market.data, "--out", market.out),
    )
    assert not topix("forecast", "--review", "2025-10", "-o", file, *folders).stdout
    return file


@pytest.fixture
def with_hindsight(workbook):
    titles, *rows = openpyxl.load_workbook(workbook).active.values
    return pd.DataFrame(rows, columns=titles).set_index("code").sort_index()


def test_a_past_review_is_forecast_without_its_answer(with_hindsight):
    assert with_hindsight.loc["1001", "forecast_ffw"] == 0.8


def test_news_from_after_the_announcement_is_left_out(with_hindsight):
    assert list(with_hindsight["current_weight"]) == pytest.approx([6 / 20, 4 / 20, 10 / 20])


def test_a_file_has_the_largest_weight_first(workbook):
    sheet = openpyxl.load_workbook(workbook).active
    first = {title.value: cell for title, cell in zip(sheet[1], sheet[2], strict=True)}
    assert [cell.value for cell in sheet[first["code"].column_letter][1:]] == [
        "1003",
        "1001",
        "1002",
    ]
    assert sheet.freeze_panes is not None
    assert first["forecast_weight"].value == pytest.approx(10 / 22)
    assert first["forecast_weight"].number_format.endswith("%")


def test_a_parquet_file_is_sorted_too(with_hindsight, tmp_path):
    file = tmp_path / "forecast.parquet"
    write_frame_file(with_hindsight.reset_index(), file, "parquet", Layout("forecast_weight"))
    assert list(pd.read_parquet(file)["code"]) == ["1003", "1001", "1002"]
