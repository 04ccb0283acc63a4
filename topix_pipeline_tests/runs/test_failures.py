"""A run that fails publishes nothing, then or later, and its failure stands until it is mended."""

import shutil

import pandas as pd
import pytest

from topix_pipeline.errors import ContractError, InputError, TopixError
from topix_pipeline_tests.runs.snapshots import Snapshot, status_of


@pytest.fixture(scope="module")
def after_a_refusal(first_days):
    with first_days.restored() as market:
        market.closes = market.closes[:"2025-01-09"]
        market.save_prices().append("prices", "2025-01-10,1001,150")
        with pytest.raises(ContractError, match="--through 2025-01-09"):
            market.run()
        return Snapshot(market)


@pytest.fixture
def refused(after_a_refusal):
    """A blocking check has refused 10 January, on which only one of the two stocks has a price."""
    with after_a_refusal.restored() as market:
        yield market


@pytest.mark.parametrize("remedy", ["remove the file", "stop before it"])
def test_a_day_that_a_blocking_check_refused_is_never_published(refused, remedy):
    if remedy == "remove the file":
        refused.save_prices().run()
    else:
        refused.run("2025-01-09")
    for table in ("index_prices", "market_values", "constituent_weights", "index_levels"):
        assert refused.rows(f"SELECT max(date) FROM {table}") == [("2025-01-09",)], table


def test_status_names_a_failed_check_until_a_run_succeeds(refused):
    assert "have no price" in status_of(refused)["failure"]
    refused.append("prices", "2025-01-10,1002,200").run()
    assert status_of(refused)["failure"] is None


def test_a_failure_stands_until_its_table_is_built(published):
    closes = published.closes
    published.closes = closes.drop(pd.Timestamp("2025-01-10"))
    with pytest.raises(TopixError):
        published.save_prices().run()
    assert "2025-01-10" in status_of(published.ffw("2025-01-31"))["failure"]
    published.closes = closes
    assert status_of(published.save_prices().run())["failure"] is None


def test_a_price_file_that_was_absent_for_one_run_leaves_no_changes_behind(published):
    (published.data / "prices.csv").unlink()
    with pytest.raises(InputError, match="no prices"):
        published.run()
    published.save_prices().run("2025-01-09")
    assert published.rows("SELECT count(*) FROM meta.input_changes") == [(0,)]


def test_a_restored_backup_is_not_overwritten_by_the_work_that_a_failed_run_left(
    published, tmp_path
):
    database = published.out / "topix.duckdb"
    backup = shutil.copy(database, tmp_path / "backup")
    published.price("1001", "2025-01-10", 120).price("1002", "2025-01-14", None).run("2025-01-10")
    with pytest.raises(ContractError):
        published.run()
    shutil.copy(backup, database)
    # The backup has no 10 January, so that day is calculated from today's prices.
    published.price("1001", "2025-01-10", 140).build("index_levels", through="2025-01-10")
    assert published.levels()["2025-01-10"] == 1200


def test_a_failed_restatement_leaves_nothing_for_the_next_run_to_publish(published):
    published.price("1001", "2025-01-07", 120).price("1002", "2025-01-10", None)
    with pytest.raises(ContractError):
        published.run(restate_from="2025-01-07")
    assert list(published.run("2025-01-09").levels().values()) == [1000] * 4
