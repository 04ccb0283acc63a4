"""However the days are split into runs, the tables come out the same to the last bit."""

import os
import shutil

import pandas as pd
import pytest

from topix_pipeline.rules import calendar
from topix_pipeline.runs import plan
from topix_pipeline.storage.reading import reading
from topix_pipeline_tests.markets import ROOT, Market, event, tables
from topix_pipeline_tests.runs.snapshots import Snapshot, two_stocks

# The fictional market stops between an FFW review's announcement and its day, and on the eve
# of the second-stage rules. `make test-all` stops it twice more.
CUTS = ["2022-10-12", "2026-10-29"]
if int(os.environ.get("TOPIX_EXAMPLES", "1")) > 1:
    CUTS += ["2022-04-01", "2024-06-28"]


@pytest.fixture(scope="module")
def after_one_run(tmp_path_factory):
    """Something happens on each of 7 to 10 January. 1001 splits between two of its trades."""
    pair = two_stocks(tmp_path_factory.mktemp("busy"))
    pair.price("1001", "2025-01-07", 103).price("1001", "2025-01-08", None)
    pair.price("1001", "2025-01-10", 52.3).price("1002", "2025-01-09", 197)
    pair.price("1003", "2025-01-06", 31).price("1003", "2025-01-09", 33)
    pair.append("securities", "1003,架空,7050,prime").append("shares", "1003,2025-01-06,7001")
    pair.append("published_ffw", "1003,2025-01-06,0.35")
    pair.append("settings", "[indices.even]\nformula = 'equal'")
    pair.write(dividends="code,ex_date,estimated\n1002,2025-01-09,3.3")
    pair.events(
        event("1001", "split", "2025-01-09", ratio=2),
        event("1002", "ffw_change", "2025-01-07", ffw=0.65),
        event("1003", "delisting", "2025-01-10"),
    )
    return Snapshot(pair.run())


@pytest.fixture
def busy(after_one_run):
    with after_one_run.restored() as market:
        yield market


def test_day_by_day_gives_the_same_tables_as_one_run(busy, tmp_path):
    busy.out = tmp_path / "whole"
    whole = tables(busy.run("2025-01-10").out)
    busy.out = tmp_path / "daily"
    for day in calendar.business_days("2025-01-06", "2025-01-10"):
        busy.run(day)
    assert tables(busy.out) == whole


def test_a_second_run_changes_nothing(busy):
    database = busy.out / "topix.duckdb"
    before = database.read_bytes()
    busy.run()
    assert database.read_bytes() == before


def test_a_long_history_taken_in_windows_is_the_same(busy, tmp_path, monkeypatch):
    whole = tables(busy.out)
    monkeypatch.setattr(plan, "WINDOW_CELLS", 30)  # ten days
    busy.out = tmp_path / "windows"
    assert tables(busy.run().out) == whole


def digests(out):
    """Each table's number of rows, and a hash of them. There are too many to fetch."""
    with reading(out) as connection:
        names = [name for (name,) in connection.execute("SHOW TABLES").fetchall()]
        query = "SELECT count(*), sum(hash(t)) FROM {} t"
        return {name: connection.execute(query.format(name)).fetchall() for name in names}


@pytest.mark.slow
def test_the_fictional_market_in_pieces_with_only_what_was_known(demo, tmp_path, said):
    """Each run sees the prices, reports and dividends of its own day, and no later ones."""
    market = Market(tmp_path)
    shutil.copytree(ROOT / "data", market.data, dirs_exist_ok=True)
    shutil.rmtree(market.data / "prices")
    baskets = (market.data / "baskets").rename(tmp_path / "baskets")
    read = {"dtype": str, "keep_default_na": False}
    prices = pd.concat(
        pd.read_csv(file, **read) for file in sorted((ROOT / "data/prices").iterdir())
    )
    reports, dividends = (
        pd.read_csv(ROOT / f"data/{name}.csv", **read) for name in ("reports", "dividends")
    )
    for day in (*sorted(CUTS), "2028-12-29"):
        if day == "2028-12-29":
            baskets.rename(market.data / "baskets")
        unannounced = (dividends["announced_on"] > day) & (day < "2028-12-29")
        market.write(
            prices=prices[prices["date"] <= day],
            reports=reports[(reports["filed_on"] <= day) | (day == "2028-12-29")],
            dividends=dividends.assign(
                actual=dividends["actual"].mask(unannounced, ""),
                announced_on=dividends["announced_on"].mask(unannounced, ""),
            ),
        ).run()
    assert said("changed_input") == []
    pieces, whole = digests(market.out), digests(demo.out)
    assert [name for name in whole if pieces[name] != whole[name]] == []
