"""What each release wrote carries on. `released.py` made the archives."""

import tarfile
from functools import cache
from pathlib import Path

import duckdb
import pandas as pd
import pytest

from topix_pipeline.api import Topix
from topix_pipeline.errors import TopixError
from topix_pipeline_tests.markets import Market
from topix_pipeline_tests.runs.snapshots import Snapshot
from topix_pipeline_tests.storage.released import keyless_index, save_baskets

LAST_DAY = "2027-01-20"
# Each archive's last published day, and the business day after it.
FORMATS = {
    "format_1": (LAST_DAY, "2027-01-21"),
    "format_2": ("2025-10-03", "2025-10-06"),
    "format_3": ("2025-02-14", "2025-02-17"),
}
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


def history(market, last_day=LAST_DAY):
    with duckdb.connect(market.out / "topix.duckdb", read_only=True) as database:
        return {
            table: database.sql(f"FROM {table} WHERE {day} <= '{last_day}' ORDER BY ALL").df()
            for table, day in PUBLISHED.items()
        }


def assert_kept(before, after):
    """The tables in `before` have their rows still, though a later format may add columns."""
    for table, rows in before.items():
        pd.testing.assert_frame_equal(after[table][rows.columns], rows, obj=table)


def test_every_published_row_stays_and_what_was_missed_is_caught_up(released, tmp_path):
    before = history(released)
    assert_kept(before, history(released.run()))

    fresh = Market(tmp_path / "fresh")
    fresh.data = released.data
    assert released.members("2027-05-31") == pytest.approx(
        fresh.run(indices=()).members("2027-05-31")
    )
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


def test_a_keyless_database_of_format_2_moves_to_the_official_scale_and_goes_on(tmp_path, caplog):
    caplog.set_level("INFO", "topix_pipeline")
    market = unpacked("format_2", tmp_path)
    before, true = history(market, "2025-10-03"), keyless_index(market)
    rows, closes = true.two_funds(), true.official_closes()

    def run(morning, restate_from=None):
        save_baskets(market, rows[rows["date"] == morning])
        is_known = (closes["date"] >= "2025-10-01") & (closes["date"] < morning)
        market.write(published_levels=closes[is_known])
        market.run(restate_from=restate_from)

    run("2025-10-07")
    said = caplog.text
    after = history(market, "2025-10-03")
    old, new = before.pop("index_levels"), after.pop("index_levels")
    assert_kept(before, after)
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

    run("2025-10-09", restate_from="2025-09-26")
    assert "--restate-from 2025-09-26" in said
    assert max(true.level_gap(), true.level_gap("total_return")) < 0.1


@pytest.mark.parametrize("name", FORMATS)
def test_each_format_has_returns_at_once_but_no_next_open(name, tmp_path):
    api = Topix(unpacked(name, tmp_path).out)
    rows = api.table("daily_constituents", index="topix").dropna(subset="opening_weight")
    returns = (rows["opening_weight"] * rows["price_return"]).groupby(rows["date"]).sum()
    levels = api.table("index_levels", index="topix").query("variant == 'price'")
    own = levels["own_level"].fillna(levels["level_exact"]) / levels["level_exact"].shift() - 1
    assert list(returns) == pytest.approx(list(own[1:]), abs=1e-9)
    with pytest.raises(TopixError, match="no rows yet"):
        api.table("next_open", day="latest")


@pytest.fixture(scope="module")
def upgraded(tmp_path_factory, topix):
    """An archive by name, after a `topix run` with no new day on the release's Dagster history."""

    @cache
    def upgrade(name):
        market, (last, _) = unpacked(name, tmp_path_factory.mktemp(name)), FORMATS[name]
        topix("run", "--data", market.data, "--out", market.out, "--through", last)
        return Snapshot(market)

    return lambda name: upgrade(name).restored()


@pytest.mark.parametrize("name", FORMATS)
def test_each_format_has_the_next_open_after_a_run(name, upgraded, tmp_path):
    last, opens = FORMATS[name]
    before = history(unpacked(name, tmp_path), last)
    with upgraded(name) as market:
        opening = Topix(market.out).table("next_open", index="topix", day="latest")
        assert (max(market.levels()), set(opening["date"])) == (last, {pd.Timestamp(opens)})
        assert opening["opening_weight"].sum() == pytest.approx(1)
        kept = ("index_shares", "constituent_weights", "adjustments")
        assert_kept({table: before[table] for table in kept}, history(market, last))


def test_format_3_keeps_its_open_warnings_before_a_run_and_after(upgraded, tmp_path, topix):
    with upgraded("format_3") as after:
        for market in (unpacked("format_3", tmp_path), after):
            # It fails as its days are long past.
            status = topix("status", "--out", market.out, fails=True).stdout
            assert "2025-01-20 1002: close 100.0 → 103.0" in status
            assert "-434.8 bp on 2025-02-14" in status


def test_format_3_keeps_its_rows_and_goes_on(upgraded, tmp_path):
    before = history(unpacked("format_3", tmp_path), "2025-02-14")
    with upgraded("format_3") as market:
        # ¥130m, ¥100m, and ¥100m that becomes ¥150m.
        query = "SELECT code, opening_weight FROM next_open WHERE index_id = 'topix'"
        opening = dict(market.rows(query))
        assert opening == pytest.approx({"1001": 13 / 38, "1002": 10 / 38, "1003": 15 / 38})

        market.append("prices", "2025-02-17,1001,65", "2025-02-17,1002,100", "2025-02-17,1003,138")
        assert market.run().levels()["2025-02-17"] == 1265  # 1,100 × (1 + 15/38 × 38%)
        assert_kept(before, history(market, "2025-02-14"))


def test_a_users_table_with_a_name_that_format_3_needs_is_not_touched(tmp_path):
    market = unpacked("format_2", tmp_path)
    with duckdb.connect(market.out / "topix.duckdb") as database:
        database.execute("CREATE TABLE basket_faults AS SELECT 42 AS mine")
    with pytest.raises(TopixError, match="table of your own named basket_faults"):
        market.run()
