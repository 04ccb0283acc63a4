"""What commit ca039ac wrote, in format 1, carries on. `released.py` made the archive."""

import tarfile
from pathlib import Path

import duckdb
import pandas as pd
import pytest

from topix_pipeline.api import Topix
from topix_pipeline.errors import TopixError
from topix_pipeline_tests.markets import Market

LAST_DAY = "2027-01-20"
PUBLISHED = {
    **dict.fromkeys(("index_prices", "index_shares", "market_values"), "date"),
    **dict.fromkeys(("constituent_weights", "adjustments", "index_levels"), "date"),
    **dict.fromkeys(("non_free_float", "ffw_reviews"), "announced_on"),
    **dict.fromkeys(("selections", "liquidity_lists", "cap_ratios", "ftse_float"), "effective_on"),
}


@pytest.fixture
def released(tmp_path):
    with tarfile.open(Path(__file__).with_name("format_1.tar.xz")) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(tmp_path)
    return Market(tmp_path)


def published(market):
    with duckdb.connect(market.out / "topix.duckdb", read_only=True) as database:
        return {
            table: database.sql(f"FROM {table} WHERE {day} <= '{LAST_DAY}' ORDER BY ALL").df()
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
