"""Whatever happens to a run, topix.duckdb is the old one or the new one."""

import signal
import time
from functools import partial

import dagster as dg
import duckdb
import pandas as pd
import pytest

from topix_pipeline.errors import ContractError, TopixError
from topix_pipeline.runs import working_copy
from topix_pipeline.unattended.memory import has_unfinished_runs
from topix_pipeline_tests.commands import Command
from topix_pipeline_tests.markets import event, tables
from topix_pipeline_tests.storage import faults


@pytest.fixture
def begun(published):
    """10 January is new, and has a split."""
    published.closes = published.closes[:"2025-01-10"].copy()
    published.price("1001", "2025-01-10", 60)
    return published.events(event("1001", "split", "2025-01-10", ratio=2))


def folders(market):
    return ["--data", str(market.data), "--out", str(market.out)]


@pytest.mark.slow
def test_killed_runs_with_a_reader_attached_end_like_a_clean_one(begun, topix, tmp_path):
    database = begun.out / "topix.duckdb"
    before = database.read_bytes()
    with duckdb.connect(database, read_only=True) as reader:
        for point in (
            'DELETE FROM "prices"',
            'INSERT INTO "index_levels"',
            "CHECKPOINT",
            "published",
        ):
            killed = Command("run", *folders(begun), prepare=partial(faults.signal_after, point))
            assert killed.wait().returncode == -signal.SIGKILL
            assert (database.read_bytes() == before) == (point != "published")
        topix("run", *folders(begun))
        assert (
            str(reader.execute("SELECT max(date) FROM index_levels").fetchall()[0][0])
            == "2025-01-09"
        )
    assert not has_unfinished_runs(begun.out)
    survived, home = tables(begun.out), begun.out / "dagster"
    begun.out = tmp_path / "clean"
    assert survived == tables(begun.run().out)

    with dg.DagsterInstance.from_config(str(home)) as instance:
        assert [run.status.name for run in instance.get_runs()] == ["SUCCESS", *["FAILURE"] * 4]
        assert "2025-01-10" in instance.get_materialized_partitions(dg.AssetKey("index_levels"))


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_run_that_is_stopped_says_so_and_loses_nothing(begun, topix, stop):
    before = (begun.out / "topix.duckdb").read_bytes()
    stopping = partial(faults.signal_after, 'INSERT INTO "index_levels"', stop)
    done = topix("run", *folders(begun), fails=True, prepare=stopping)
    assert done.returncode == 1
    assert "The run was stopped" in done.stderr
    assert (begun.out / "topix.duckdb").read_bytes() == before
    assert max(begun.run().levels()) == "2025-01-10"


@pytest.mark.slow
def test_a_full_disk_leaves_the_database_as_it_was(begun, topix):
    database = begun.out / "topix.duckdb"
    before = database.read_bytes()
    no_room = partial(faults.limit_files_to, len(before) + 1)
    assert "disk space" in topix("run", *folders(begun), fails=True, prepare=no_room).stderr
    assert database.read_bytes() == before
    assert max(begun.run().levels()) == "2025-01-10"


@pytest.mark.slow
def test_a_second_run_waits_for_the_first(begun, monkeypatch):
    monkeypatch.setattr(working_copy, "WAIT_SECONDS", 0)
    with begun.workspace():
        with (
            pytest.raises(TopixError, match="Another run"),
            begun.workspace(),
        ):
            pass
        second = Command("run", *folders(begun))
        while "Waiting" not in second.stderr:
            assert second.process.is_alive(), second.stderr
            time.sleep(0.05)
        time.sleep(0.2)
        assert second.process.is_alive()
    second.wait()
    assert max(begun.levels()) == "2025-01-10"


@pytest.mark.slow
def test_a_writable_connection_blocks_nothing_and_its_tables_survive(begun, topix):
    with duckdb.connect(begun.out / "topix.duckdb") as analyst:
        analyst.execute("CREATE TABLE mine AS SELECT 42")
        topix("run", *folders(begun))
    assert begun.rows("SELECT *, (SELECT max(date) FROM index_levels) FROM mine") == [
        (42, "2025-01-10")
    ]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ({"ffw": [0.35, 1.5]}, "less_than_or_equal_to"),
        ({"code": "1001"}, "uniqueness"),
        ({"ffw": "high"}, "types"),
    ],
)
def test_rows_that_break_their_contract_never_replace_good_ones(begun, rows, message):
    good = {"ffw": [0.35, 1], "date": pd.Timestamp("2025-01-06"), "code": ["1001", "1002"]}
    with begun.workspace() as work:
        store = work.store
        store.write("published_ffw", pd.DataFrame(good))
        with pytest.raises(ContractError, match=message):
            store.write("published_ffw", pd.DataFrame(good | rows))
        assert store.execute("SELECT code, ffw FROM published_ffw") == [("1001", 0.35), ("1002", 1)]


def test_a_newer_format_is_refused(begun):
    with duckdb.connect(begun.out / "topix.duckdb") as connection:
        connection.execute("UPDATE meta.state SET value = '99' WHERE key = 'format_version'")
    for use in (begun.run, begun.levels):
        with pytest.raises(TopixError, match="format 99"):
            use()


@pytest.mark.parametrize("command", ["run", "read"])
def test_running_out_of_memory_gets_a_message(begun, topix, command):
    arguments = folders(begun) if command == "run" else ["prices", begun.data / "prices.csv"]
    done = topix(command, *arguments, fails=True, prepare=faults.exhaust_memory_on_reading)
    assert done.returncode == 1
    assert "not enough memory" in done.stderr
