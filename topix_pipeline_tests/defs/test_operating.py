"""What an operator does, and what Dagster then says."""

import os
import re
import runpy
import subprocess
import sys
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import dagster as dg
import pytest

from topix_pipeline.defs import run_history
from topix_pipeline.defs.build import build_defs
from topix_pipeline.defs.partitions import BY_DAY, FIRST, LAST
from topix_pipeline_tests.markets import ROOT, event, filings, owned, tables

pytestmark = pytest.mark.slow

DAILY = dg.AssetSelection.assets(*BY_DAY)


def green(*days):
    return dict.fromkeys(days, "MATERIALIZED")


def test_a_bad_row_fails_its_own_input_and_the_mend_clears_it(operator):
    market = operator.market
    cursor = operator.tick().cursor
    operator.run("daily_index", partition_key="2025-02-14")
    (market.data / "prices").mkdir()
    bad = market.data / "prices" / "bad.csv"
    bad.write_text("date,code,close\n2025-02-17,1001,110\n2025-02-17,1002,abc\n")

    noticed = operator.tick(cursor)
    result = operator.run(None, *noticed.run_requests, raise_on_error=False)
    [failed] = [check for check in result.get_asset_check_evaluations() if not check.passed]
    assert (failed.asset_key.path, failed.check_name) == (["prices"], "contract")
    assert re.search(r"(?s)bad\.csv.*row 3", failed.description)
    assert not result.is_node_success("closes")
    assert operator.days() == green(*market.levels())
    assert set(operator.checks("index_levels").values()) == {"SUCCEEDED"}

    bad.unlink()
    fixed = operator.tick(noticed.cursor)
    assert operator.run(None, *fixed.run_requests).success
    assert operator.checks("prices")["contract"] == "SUCCEEDED"
    assert operator.days() == green(*market.levels())

    bad.write_text("date,code,close\n2025-02-17,1001,110\n2025-02-17,1002,200\n")
    again = operator.tick(fixed.cursor)
    operator.run(None, *again.run_requests)
    assert (market.levels()["2025-02-17"], max(operator.days())) == (1050, "2025-02-17")
    assert not operator.tick(again.cursor).run_requests


def test_a_corrected_day_points_to_the_restatement_which_recomputes_it(operator):
    market = operator.market.run().price("1001", "2025-02-12", 110, "2025-02-12")
    for launch in (
        lambda **o: operator.materialise(DAILY, **o),
        lambda **o: operator.run("daily_index", **o),
    ):
        with pytest.raises(dg.Failure, match="job `restatement` with from_date 2025-02-12"):
            launch(partition_key="2025-02-12")
    with pytest.raises(dg.Failure, match="from_date in the launchpad"):
        operator.run("restatement")
    config = {"ops": {"restate": {"config": {"from_date": "2025-02-12"}}}}
    operator.run("restatement", run_config=config)
    assert market.levels()["2025-02-12"] == 1050
    assert operator.days() == green(*market.levels())
    assert operator.checks("index_levels")["history_is_unchanged"] == "SUCCEEDED"


def test_one_asset_is_materialised_alone_and_published_only_with_the_rest(operator):
    market = operator.market.run("2025-02-13")
    result = operator.materialise(
        dg.AssetSelection.assets("index_prices"), partition_key="2025-02-14"
    )
    made = {event.asset_key.path[0] for event in result.get_asset_materialization_events()}
    assert made == {"index_prices"}
    operator.materialise(dg.AssetSelection.assets("database"))
    assert market.rows("SELECT max(date) FROM index_prices") == [("2025-02-13",)]
    # It builds the stale tables that it is made from, and reports them.
    operator.materialise(dg.AssetSelection.assets("index_levels"), partition_key="2025-02-14")
    assert "2025-02-14" in operator.days("market_values")
    operator.materialise(dg.AssetSelection.assets("database"))
    assert max(market.levels()) == "2025-02-14"


def test_a_backfill_stops_with_the_prices_and_each_day_previews_its_own_rows(operator):
    operator.run("daily_index", tags={FIRST: "2025-02-12", LAST: "2025-02-17"})
    assert operator.days() == green(*operator.market.levels())
    for record in operator.instance.fetch_materializations(
        dg.AssetKey("constituent_weights"), 20
    ).records:
        preview = record.asset_materialization.metadata["preview"].value
        assert set(re.findall(r"2025-\d\d-\d\d", preview)) == {record.partition_key}
    skipped = operator.run("daily_index", partition_key="2025-02-17")
    [reason] = (each.description for each in skipped.asset_observations_for_node("index_prices"))
    assert (skipped.success, reason) == (True, "Skipped, as there are no closes for 2025-02-17.")
    assert operator.days() == green(*operator.market.levels())

    checks = operator.materialise(
        dg.AssetSelection.checks_for_assets("index_levels", "ffw_reviews")
    )
    found = {check.check_name: check for check in checks.get_asset_check_evaluations()}
    assert not checks.get_asset_materialization_events()
    assert found["adjustments_add_up"].metadata["levels"].value == 18
    assert all(check.passed for check in found.values())


@pytest.mark.parametrize(
    ("now", "last"),
    [("2025-02-09 12:00", "07"), ("2025-02-11 20:00", "10"), ("2025-02-12 19:00", "12")],
)
def test_a_day_is_offered_only_once_its_market_has_closed(operator, now, last):
    days = operator.defs().resolve_asset_graph().get(dg.AssetKey("index_levels")).partitions_def
    at = datetime.fromisoformat(now).replace(tzinfo=ZoneInfo("Asia/Tokyo"))
    assert days.get_partition_keys(at)[-1] == f"2025-02-{last}"


def test_freshness_goes_by_the_last_day_and_not_by_the_last_run(operator, monkeypatch):
    from topix_pipeline.rules import calendar

    operator.market.run()
    check = operator.defs().asset_checks[-1]
    found = {}
    for today in ("2025-02-17", "2025-03-03"):
        monkeypatch.setattr(calendar, "today", lambda day=today: calendar.day(day))
        result = check.op.compute_fn.decorated_fn(operator.defs().resources["topix"])
        found[today] = result.passed, result.metadata["business_days_behind"].value
    assert found == {"2025-02-17": (True, 1), "2025-03-03": (False, 10)}


@pytest.mark.parametrize(
    ("now", "last"),
    [
        ("2025-02-09 12:00", "06"),
        ("2025-02-10 07:59", "06"),
        ("2025-02-10 08:01", "07"),
        ("2025-02-11 20:00", "07"),
        ("2025-02-12 19:00", "10"),
    ],
)
def test_with_no_key_a_day_is_offered_only_with_the_next_mornings_basket(operator, now, last):
    (operator.market.data / "prices.csv").unlink()
    operator.market.write(baskets="date,fund,code,quantity,price\n2025-02-04,1306,1001,100,100")
    days = operator.defs().resolve_asset_graph().get(dg.AssetKey("index_levels")).partitions_def
    at = datetime.fromisoformat(now).replace(tzinfo=ZoneInfo("Asia/Tokyo"))
    assert days.get_partition_keys(at)[-1] == f"2025-02-{last}"


def test_every_example_of_the_how_to_loads_and_reads_our_tables(operator, monkeypatch):
    market = operator.market.price("1001", "2025-02-04", 110, "2025-02-04")
    market.price("1002", "2025-02-05", 210).run()
    monkeypatch.chdir(market.data.parent)
    text = (ROOT / "docs/extending.md").read_text("utf-8").replace("/srv/topix/", "")
    loaded = []
    for number, code in enumerate(re.findall(r"```py(?:thon)?\n(.*?)```", text, re.S)):
        Path(file := f"example_{number}.py").write_text(code)
        command = [sys.executable, "-m", "dagster", "definitions", "validate", "-f", file]
        done = subprocess.run(command, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        loaded.append(runpy.run_path(file)["defs"].resolve_implicit_global_asset_job_def())

    def value(job, asset, **options):
        result = job.execute_in_process(asset_selection=[dg.AssetKey(asset)], **options)
        return result.output_for_node(asset)

    assert [value(job, "record_high") for job in loaded] == [1050, 1050]
    days = ("2025-02-04", "2025-02-05")
    assert [value(loaded[0], "largest_stock", partition_key=day) for day in days] == [
        "1001",
        "1002",
    ]


def test_a_new_database_wipes_our_own_history_and_no_one_elses(operator):
    theirs = [dg.AssetKey("orders"), dg.AssetKey("index_members")]
    dg.materialize([dg.asset(key=key)(lambda: 1) for key in theirs], instance=operator.instance)
    ours = dg.AssetSelection.assets("prices", "events")
    operator.materialise(ours | dg.AssetSelection.assets("database"))
    (operator.market.out / "topix.duckdb").unlink()
    operator.materialise(dg.AssetSelection.assets("prices"))
    latest = operator.instance.get_latest_materialization_event
    assert latest(dg.AssetKey("events")) is None
    assert all(latest(key) for key in theirs)


def test_dagster_and_the_plain_build_give_the_same_tables(operator, tmp_path):
    market = operator.market.price("1001", "2025-02-05", 55).write(
        **filings(("D", "1001", "2024-06-30", "2024-09-25", owned(300_000))),
        published_weights="date,code,weight\n2025-02-07,1001,0.5\n2025-02-07,1002,0.5",
    )
    market.events(event("1001", "split", "2025-02-05", ratio=2))
    result = operator.run("daily_index", partition_key="2025-02-14")
    assert len(result.get_step_success_events()) == 11
    with_dagster, market.out = tables(market.out), tmp_path / "plain"
    assert with_dagster == tables(market.run().out)
    assert with_dagster["ffw_reviews"] and with_dagster["weight_gaps"]


def everything_in_many_processes():
    defs = build_defs(Path(os.environ["TOPIX_DATA"]), Path(os.environ["TOPIX_OUT"]))
    job = dg.define_asset_job("many", DAILY | dg.AssetSelection.assets("prices", "database"))
    many = dg.Definitions(jobs=[job], executor=dg.multiprocess_executor)
    return dg.Definitions.merge(defs, many).resolve_job_def("many")


@pytest.mark.long
def test_a_whole_run_works_under_the_multiprocess_executor(operator, monkeypatch, tmp_path):
    market = operator.market.price("1001", "2025-02-14", 110)
    monkeypatch.setenv("TOPIX_DATA", str(market.data))
    monkeypatch.setenv("TOPIX_OUT", str(market.out))
    job = dg.reconstructable(everything_in_many_processes)
    tags = {"dagster/partition": "2025-02-14"}
    with dg.execute_job(job, operator.instance, tags=tags) as result:
        assert result.success
    in_many, market.out = tables(market.out), tmp_path / "plain"
    assert in_many == tables(market.run().out)


def test_old_runs_are_removed_only_if_asked_and_only_our_own(operator, monkeypatch):
    ours = operator.run("daily_index", partition_key="2025-02-13").run_id
    theirs = dg.materialize([dg.asset(name="orders")(lambda: 1)], instance=operator.instance).run_id

    class NextMonth(datetime):
        @classmethod
        def now(cls, tz=None):
            return datetime.now(tz) + timedelta(days=31)

    monkeypatch.setattr(run_history, "datetime", NextMonth)
    operator.materialise(dg.AssetSelection.assets("database"))
    assert operator.instance.get_run_by_id(ours)
    operator.market.append("settings", "[runs]\nkeep_days = 30")
    operator.materialise(dg.AssetSelection.assets("database"))
    kept = [operator.instance.get_run_by_id(run) is not None for run in (ours, theirs)]
    assert kept == [False, True]
    operator.run("daily_index", partition_key="2025-02-14")
    assert operator.days() == green(*operator.market.levels())
