"""What each release wrote carries on. `released.py` made the archives."""

import tarfile
from pathlib import Path

import duckdb
import pandas as pd
import pytest

from topix_pipeline.api import Topix
from topix_pipeline.errors import TopixError
from topix_pipeline_tests.markets import Market
from topix_pipeline_tests.storage.released import keyless_index, save_baskets

pytestmark = pytest.mark.slow

LAST_DAY = "2027-01-20"
PUBLISHED = {
    **dict.fromkeys(("index_prices", "index_shares", "market_values"), "date"),
    **dict.fromkeys(("constituent_weights", "adjustments", "index_levels"), "date"),
    **dict.fromkeys(("non_free_float", "ffw_reviews"), "announced_on"),
    **dict.fromkeys(("selections", "liquidity_lists", "cap_ratios", "ftse_float"), "effective_on"),
}


def unpacked(name, tmp_path):
    with tarfile.open(Path(__file__).with_name(f"{name}.tar.xz")) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(tmp_path)
    return Market(tmp_path)


@pytest.fixture
def released(tmp_path):
    return unpacked("format_1", tmp_path)


def published(market, last_day=LAST_DAY):
    with duckdb.connect(market.out / "topix.duckdb", read_only=True) as database:
        return {
            table: database.sql(f"FROM {table} WHERE {day} <= '{last_day}' ORDER BY ALL").df()
            for table, day in PUBLISHED.items()
        }


def test_every_published_row_stays_and_what_was_missed_is_caught_up(released, topix, tmp_path):
    before = published(released)
    topix("run", "--data", released.data, "--out", released.out)
    for table, rows in published(released).items():
        pd.testing.assert_frame_equal(rows[before[table].columns], before[table], obj=table)

    fresh = Market(tmp_path / "fresh")
    fresh.data = released.data
    assert released.members("2027-05-31") == pytest.approx(fresh.run().members("2027-05-31"))
    income = (
        each.levels(variant="total_return")["2027-05-31"] / each.levels()["2027-05-31"]
        for each in (released, fresh)
    )
    assert next(income) == pytest.approx(next(income), rel=2e-4)
    assert released.rows("FROM observations") == [("2027-01-18", "2026-09-30", "published_weights")]
    columns = (
        "SELECT table_name, column_name, data_type FROM duckdb_columns() ORDER BY 1, column_index"
    )
    assert released.rows(columns) == fresh.rows(columns)


def test_it_is_read_before_any_run_and_left_as_it_is(released):
    before = (released.out / "topix.duckdb").read_bytes()
    assert Topix(released.out).explain("1001")["weight"]["cap_ratio"] < 1
    assert len(Topix(released.out).reconcile()["weights"]) == 1
    assert (released.out / "topix.duckdb").read_bytes() == before


def test_a_users_table_with_a_name_that_is_now_ours_is_not_touched(released):
    with duckdb.connect(released.out / "topix.duckdb") as database:
        database.execute("CREATE TABLE summaries AS SELECT 42 AS mine")
    with pytest.raises(TopixError, match="table of your own named summaries"):
        released.run()


def test_a_keyless_database_of_format_2_moves_to_the_official_scale_and_goes_on(tmp_path, topix):
    market = unpacked("format_2", tmp_path)
    before, true = published(market, "2025-10-03"), keyless_index(market)
    rows, closes = true.two_funds(), true.official_closes()

    def run(morning, *options):
        save_baskets(market, rows[rows["date"] == morning])
        is_known = (closes["date"] >= "2025-10-01") & (closes["date"] < morning)
        market.write(published_levels=closes[is_known])
        return topix("run", "--data", market.data, "--out", market.out, *options).stderr

    said = run("2025-10-07")
    after = published(market, "2025-10-03")
    old, new = before.pop("index_levels"), after.pop("index_levels")
    for table, kept in after.items():
        pd.testing.assert_frame_equal(kept[before[table].columns], before[table], obj=table)
    factor = new["level_exact"] / old["level_exact"]
    assert (factor.min(), factor.iloc[0] > 5) == (pytest.approx(factor.max()), True)
    assert len(market.rows("FROM restated_levels")) == len(old)
    official = closes.set_index(closes["date"].dt.strftime("%F"))["close"]
    assert [market.levels()[day] for day in ("2025-10-01", "2025-10-06")] == list(
        official[["2025-10-01", "2025-10-06"]]
    )
    assert "official scale" in said
    assert "without dividends that the baskets show for 2025-09-29" in said
    run("2025-10-08")
    assert market.warned("changed_input", "late_closes") == []
    assert len(market.warned("published_without_dividends")) == 1
    assert len(market.rows("FROM restated_levels")) == len(old)

    run("2025-10-09", "--restate-from", "2025-09-26")
    assert "--restate-from 2025-09-26" in said
    assert max(true.level_gap(), true.level_gap("total_return")) < 0.1


@pytest.mark.parametrize(
    ("name", "last", "opens"),
    [
        ("format_1", LAST_DAY, "2027-01-21"),
        ("format_2", "2025-10-03", "2025-10-06"),
        ("format_3", "2025-02-14", "2025-02-17"),
    ],
)
def test_each_format_has_returns_at_once_and_the_next_open_after_a_run(name, last, opens, tmp_path):
    market = unpacked(name, tmp_path)
    before, api = published(market, last), Topix(market.out)
    rows = api.table("daily_constituents", index="topix").dropna(subset="opening_weight")
    returns = (rows["opening_weight"] * rows["price_return"]).groupby(rows["date"]).sum()
    levels = api.table("index_levels", index="topix").query("variant == 'price'")
    own = levels["own_level"].fillna(levels["level_exact"]) / levels["level_exact"].shift() - 1
    assert list(returns) == pytest.approx(list(own[1:]), abs=1e-9)
    with pytest.raises(TopixError, match="no rows yet"):
        api.table("next_open", day="latest")

    market.run(through=last)
    opening = api.table("next_open", index="topix", day="latest")
    assert (max(market.levels()), set(opening["date"])) == (last, {pd.Timestamp(opens)})
    assert opening["opening_weight"].sum() == pytest.approx(1)
    after = published(market, last)
    for table in ("index_shares", "constituent_weights", "adjustments"):
        pd.testing.assert_frame_equal(after[table][before[table].columns], before[table], obj=table)


def test_format_3_keeps_its_rows_and_open_warnings_and_goes_on(tmp_path, topix):
    market = unpacked("format_3", tmp_path)
    before = published(market, "2025-02-14")
    warnings = ("2025-01-20 1002: close 100.0 → 103.0", "-434.8 bp on 2025-02-14")

    def status():
        return topix("status", "--out", market.out, fails=True).stdout  # its days are long past

    assert [warning for warning in warnings if warning not in status()] == []
    topix("run", "--data", market.data, "--out", market.out)
    assert [warning for warning in warnings if warning not in status()] == []
    # ¥130m, ¥100m, and ¥100m that becomes ¥150m.
    opening = dict(
        market.rows("SELECT code, opening_weight FROM next_open WHERE index_id = 'topix'")
    )
    assert opening == pytest.approx({"1001": 13 / 38, "1002": 10 / 38, "1003": 15 / 38})

    market.append("prices", "2025-02-17,1001,65", "2025-02-17,1002,100", "2025-02-17,1003,138")
    assert market.run().levels()["2025-02-17"] == 1265  # 1,100 × (1 + 15/38 × 38%)
    for table, rows in published(market, "2025-02-14").items():
        pd.testing.assert_frame_equal(rows[before[table].columns], before[table], obj=table)


def test_a_users_table_with_a_name_that_format_3_needs_is_not_touched(tmp_path):
    market = unpacked("format_2", tmp_path)
    with duckdb.connect(market.out / "topix.duckdb") as database:
        database.execute("CREATE TABLE basket_faults AS SELECT 42 AS mine")
    with pytest.raises(TopixError, match="table of your own named basket_faults"):
        market.run()
