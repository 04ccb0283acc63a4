"""A run that would only repeat the last is not made, and any other is."""

import os
import shutil
import subprocess
import sys

import pandas as pd
import pytest

from topix_pipeline.rules import calendar
from topix_pipeline.runs import failures, last_run
from topix_pipeline.runs.plan import RunOptions

PLAIN = RunOptions()


def set_today(monkeypatch, day):
    monkeypatch.setattr(calendar, "now", lambda: pd.Timestamp(f"{day} 09:00"))


@pytest.fixture
def recorded(pair, monkeypatch):
    """The record of a plain run. Only the database's size and time count, so it is any file."""
    set_today(monkeypatch, "2025-03-03")
    pair.out.mkdir()
    with last_run.recording(pair.data, pair.out, PLAIN):
        (pair.out / "topix.duckdb").write_text("published")
    assert last_run.has_nothing_new(pair.data, pair.out, PLAIN)
    return pair


def leave_work(market):
    (market.out / ".work").mkdir()
    (market.out / ".work" / "topix.duckdb").touch()


CHANGES = {
    "a new file": lambda market: market.events(),
    "a file of the same size": lambda market: os.utime(market.data / "prices.csv", (1, 1)),
    "a file removed": lambda market: (market.data / "shares.csv").unlink(),
    "the settings": lambda market: market.append("settings", "[runs]"),
    "no data folder": lambda market: shutil.rmtree(market.data),
    "a restored database": lambda market: (market.out / "topix.duckdb").write_text("backup"),
    "no database": lambda market: (market.out / "topix.duckdb").unlink(),
    "a writer's log": lambda market: (market.out / "topix.duckdb.wal").touch(),
    "a failure": lambda market: failures.record(market.out, "prices", "a cause"),
    "unpublished work": leave_work,
}


@pytest.mark.parametrize("change", CHANGES)
def test_any_change_to_the_folders_needs_a_run(recorded, change):
    CHANGES[change](recorded)
    assert not last_run.has_nothing_new(recorded.data, recorded.out, PLAIN)


def test_another_data_folder_or_other_options_need_a_run(recorded):
    copy = shutil.copytree(recorded.data, recorded.data.with_name("copy"))
    assert not last_run.has_nothing_new(copy, recorded.out, PLAIN)
    for options in (RunOptions(calendar.day("2025-01-31")), RunOptions(with_index=False)):
        assert not last_run.has_nothing_new(recorded.data, recorded.out, options)


def test_a_new_release_needs_a_run(recorded, monkeypatch):
    monkeypatch.setattr(last_run, "code_version", lambda: "99.0")
    assert not last_run.has_nothing_new(recorded.data, recorded.out, PLAIN)


def test_a_new_day_needs_a_run_even_if_the_last_ended_on_it(recorded, monkeypatch):
    with last_run.recording(recorded.data, recorded.out, PLAIN):
        set_today(monkeypatch, "2025-03-04")
    assert not last_run.has_nothing_new(recorded.data, recorded.out, PLAIN)


def test_a_restatement_is_always_made(recorded):
    restating = RunOptions(restate_from=calendar.day("2025-01-31"))
    with last_run.recording(recorded.data, recorded.out, restating):
        pass
    assert not last_run.has_nothing_new(recorded.data, recorded.out, restating)


def test_a_run_that_fails_is_not_recorded(recorded):
    recorded.events()
    with pytest.raises(KeyError), last_run.recording(recorded.data, recorded.out, PLAIN):
        raise KeyError
    assert not last_run.has_nothing_new(recorded.data, recorded.out, PLAIN)


SAYS_IF_DAGSTER_IS_IMPORTED = """
import atexit, sys, pandas
from topix_pipeline.cli.app import main
from topix_pipeline.rules import calendar
calendar.now = lambda: pandas.Timestamp("2025-01-07 21:00")
atexit.register(lambda: print("dagster" in sys.modules))
main()
"""


@pytest.mark.slow
def test_the_commands_repeat_their_answer_without_importing_dagster(market):
    market.stocks("2025-01-06", "2025-01-07", {"1001": (2000, 0.5, 100)})
    market.price("1001", "2025-01-07", 110)

    def imports_dagster(command):
        folders = ["--data", market.data, "--out", market.out]
        script = [sys.executable, "-c", SAYS_IF_DAGSTER_IS_IMPORTED, command, *folders]
        said = subprocess.run(script, capture_output=True, text=True, check=True).stdout
        assert "1,100.00" in said
        return said.split()[-1] == "True"

    assert [imports_dagster(each) for each in ("update", "run", "update")] == [True, False, False]
