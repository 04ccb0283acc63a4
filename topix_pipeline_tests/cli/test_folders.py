"""Which data folder a command takes when none is named."""

import json
from pathlib import Path

import duckdb
import pytest

from topix_pipeline.folders import data_to_fill, data_to_read, data_to_run
from topix_pipeline.storage.database import FORMAT_VERSION

REAL, FICTIONAL = False, True
CHOICES = (data_to_read, data_to_run, data_to_fill)


def data_folder(name, is_fictional):
    Path(name).mkdir()
    Path(name, "topix.toml").write_text(f"fictional = {json.dumps(is_fictional)}")
    return Path(name).resolve()


def database(out, data, is_fictional):
    Path(out).mkdir()
    state = {
        "format_version": str(FORMAT_VERSION),
        "data": str(data),
        "settings": json.dumps({"fictional": is_fictional}),
    }
    with duckdb.connect(Path(out, "topix.duckdb")) as connection:
        connection.execute("CREATE SCHEMA meta; CREATE TABLE meta.state (key TEXT, value TEXT)")
        connection.executemany("INSERT INTO meta.state VALUES (?, ?)", list(state.items()))


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("TOPIX_DATA", raising=False)


@pytest.mark.parametrize(
    ("origin", "here", "out", "read_run_fill"),
    [
        pytest.param(FICTIONAL, None, "output", "origin origin data", id="after the demo"),
        pytest.param(FICTIONAL, REAL, "output", "origin data data", id="demo, then a fetch"),
        pytest.param(FICTIONAL, REAL, "other", "origin data data", id="the same with --out"),
        pytest.param(FICTIONAL, FICTIONAL, "other", "origin origin data", id="a sample's output"),
        pytest.param(REAL, None, "output", "origin origin origin", id="data kept elsewhere"),
        pytest.param(REAL, FICTIONAL, "output", "origin origin origin", id="from a checkout"),
        pytest.param(REAL, REAL, "other", "origin origin origin", id="a second market"),
        pytest.param(REAL, REAL, "output", "origin data data", id="a copy of both folders"),
    ],
)
def test_the_folder_that_is_meant(origin, here, out, read_run_fill):
    database(out, data_folder("origin", origin), origin)
    if here is not None:
        data_folder("data", here)
    assert [choose(None, Path(out)).name for choose in CHOICES] == read_run_fill.split()
    assert {choose(Path("mine"), Path(out)) for choose in CHOICES} == {Path("mine")}


def test_a_folder_that_has_gone_is_named_unless_it_has_moved_here():
    assert {choose(None, Path("output")) for choose in CHOICES} == {Path("data")}
    database("output", Path("gone").resolve(), REAL)
    assert data_to_read(None, Path("output")).name == "gone"
    data_folder("data", REAL)
    assert {choose(None, Path("output")) for choose in CHOICES} == {Path("data")}


def test_the_demo_stays_out_of_real_results(topix):
    database("output", data_folder("data", REAL), REAL)
    assert "holds real results" in topix("demo", fails=True).stderr
    assert [path.name for path in Path("output").iterdir()] == ["topix.duckdb"]
