"""Whatever happens to a run, topix.duckdb is the old one or the new one."""

import resource
import signal
import subprocess
import sys
import time

import duckdb
import pandas as pd
import pytest

from topix_pipeline.errors import ContractError, TopixError
from topix_pipeline.runs import working_copy
from topix_pipeline_tests.commands import TOPIX
from topix_pipeline_tests.markets import event, tables

pytestmark = pytest.mark.slow

# The real command, killed with no chance to clean up on entering or leaving a function.
KILLED = """
import os, sys
from topix_pipeline.cli.app import main
from topix_pipeline.runs.working_copy import WorkingCopy
from topix_pipeline.storage.store import Store
point = sys.argv.pop(1)
def dying(function, when):
    def wrapper(*arguments, **options):
        result = function(*arguments, **options)
        if when(*arguments):
            os.kill(os.getpid(), 9)
        return result
    return wrapper
Store.execute = dying(Store.execute, lambda store, sql, *_: sql.startswith(point))
WorkingCopy.publish = dying(WorkingCopy.publish, lambda copy: point == "published")
main()
"""


@pytest.fixture
def begun(pair):
    """January is published, and February is new."""
    pair.price("1001", "2025-02-03", 60).events(event("1001", "split", "2025-02-03", ratio=2))
    february = (pair.data / "prices.csv").read_text()
    pair.write(prices=february[: february.index("2025-02-03")]).run()
    return pair.write(prices=february)


def folders(market):
    return ["--data", str(market.data), "--out", str(market.out)]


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
            killed = subprocess.run([sys.executable, "-c", KILLED, point, "run", *folders(begun)])
            assert killed.returncode == -signal.SIGKILL
            assert (database.read_bytes() == before) == (point != "published")
        topix("run", *folders(begun))
        assert (
            str(reader.execute("SELECT max(date) FROM index_levels").fetchall()[0][0])
            == "2025-01-31"
        )
    survived, home = tables(begun.out), begun.out / "dagster"
    begun.out = tmp_path / "clean"
    assert survived == tables(begun.run().out)

    import dagster as dg

    with dg.DagsterInstance.from_config(str(home)) as instance:
        assert [run.status.name for run in instance.get_runs()] == ["SUCCESS", *["FAILURE"] * 4]
        assert "2025-02-03" in instance.get_materialized_partitions(dg.AssetKey("index_levels"))


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_run_that_is_stopped_says_so_and_loses_nothing(begun, stop):
    before = (begun.out / "topix.duckdb").read_bytes()
    script = KILLED.replace("getpid(), 9", f"getpid(), {stop.value}")
    command = [sys.executable, "-c", script, 'INSERT INTO "index_levels"', "run", *folders(begun)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, "Traceback" in done.stderr) == (1, False)
    assert "The run was stopped" in done.stderr
    assert (begun.out / "topix.duckdb").read_bytes() == before
    assert max(begun.run().levels()) == "2025-02-28"


def test_a_full_disk_leaves_the_database_as_it_was(begun, topix):
    database = begun.out / "topix.duckdb"
    before = database.read_bytes()

    def no_room():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (len(before) + 1, -1))

    assert "disk space" in topix("run", *folders(begun), fails=True, preexec_fn=no_room).stderr
    assert database.read_bytes() == before
    assert max(begun.run().levels()) == "2025-02-28"


def test_a_second_run_waits_for_the_first(begun, monkeypatch):
    monkeypatch.setattr(working_copy, "WAIT_SECONDS", 0)
    with begun.workspace():
        with (
            pytest.raises(TopixError, match="Another run"),
            begun.workspace(),
        ):
            pass
        second = subprocess.Popen(
            [TOPIX, "run", *folders(begun)], stderr=subprocess.PIPE, text=True
        )
        assert "Waiting" in second.stderr.readline()
        time.sleep(0.2)
        assert second.poll() is None
    second.communicate()
    assert max(begun.levels()) == "2025-02-28"


def test_a_writable_connection_blocks_nothing_and_its_tables_survive(begun, topix):
    with duckdb.connect(begun.out / "topix.duckdb") as analyst:
        analyst.execute("CREATE TABLE mine AS SELECT 42")
        topix("run", *folders(begun))
    assert begun.rows("SELECT *, (SELECT max(date) FROM index_levels) FROM mine") == [
        (42, "2025-02-28")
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
def test_running_out_of_memory_gets_a_message(begun, command):
    script = """
import topix_pipeline.sources.inputs as inputs
from topix_pipeline.cli.app import main
inputs.read_body = lambda *_: bytearray(2**60)
main()
"""
    arguments = folders(begun) if command == "run" else ["prices", begun.data / "prices.csv"]
    done = subprocess.run(
        [sys.executable, "-c", script, command, *arguments], capture_output=True, text=True
    )
    assert (done.returncode, "Traceback" in done.stderr) == (1, False)
    assert "not enough memory" in done.stderr
