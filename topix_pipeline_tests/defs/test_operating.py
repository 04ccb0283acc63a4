"""What an operator does, and what Dagster then says."""

import re
from datetime import datetime, timedelta

import dagster as dg
import pytest

from topix_pipeline.defs import run_history
from topix_pipeline.defs.build import build_defs
from topix_pipeline.defs.partitions import BY_DAY, FIRST, LAST
from topix_pipeline.rules import calendar
from topix_pipeline_tests.defs.conftest import february
from topix_pipeline_tests.markets import event, filings, owned, tables

DAILY = dg.AssetSelection.assets(*BY_DAY)


def green(*days):
    return dict.fromkeys(days, "MATERIALIZED")


def test_a_bad_row_fails_its_own_input_and_the_mend_clears_it(running):
    market = running.market
    cursor = running.tick().cursor
    (market.data / "prices").mkdir()
    bad = market.data / "prices" / "bad.csv"
    bad.write_text("date,code,close\n2025-02-17,1001,110\n2025-02-17,1002,abc\n")

    noticed = running.tick(cursor)
    result = running.run(None, *noticed.run_requests, raise_on_error=False)
    [failed] = [check for check in result.get_asset_check_evaluations() if not check.passed]
    assert (failed.asset_key.path, failed.check_name) == (["prices"], "contract")
    assert re.search(r"(?s)bad\.csv.*row 3", failed.description)
    assert not result.is_node_success("closes")
    assert running.days() == green(*market.levels())
    assert set(running.checks("index_levels").values()) == {"SUCCEEDED"}

    bad.unlink()
    fixed = running.tick(noticed.cursor)
    assert running.run(None, *fixed.run_requests).success
    assert running.checks("prices")["contract"] == "SUCCEEDED"
    assert running.days() == green(*market.levels())

    bad.write_text("date,code,close\n2025-02-17,1001,110\n2025-02-17,1002,200\n")
    again = running.tick(fixed.cursor)
    running.run(None, *again.run_requests)
    assert (market.levels()["2025-02-17"], max(running.days())) == (1050, "2025-02-17")
    assert not running.tick(again.cursor).run_requests


def test_a_corrected_day_points_to_the_restatement_which_recomputes_it(newcomer):
    market = newcomer.market.price("1001", "2025-02-12", 110, "2025-02-12")
    for launch in (
        lambda **o: newcomer.materialise(DAILY, **o),
        lambda **o: newcomer.run("daily_index", **o),
    ):
        with pytest.raises(dg.Failure, match="job `restatement` with from_date 2025-02-12"):
            launch(partition_key="2025-02-12")
    with pytest.raises(dg.Failure, match="from_date in the launchpad"):
        newcomer.run("restatement")
    config = {"ops": {"restate": {"config": {"from_date": "2025-02-12"}}}}
    newcomer.run("restatement", run_config=config)
    assert market.levels()["2025-02-12"] == 1050
    assert newcomer.days() == green(*market.levels())
    assert newcomer.checks("index_levels")["history_is_unchanged"] == "SUCCEEDED"


def test_one_asset_is_materialised_alone_and_published_only_with_the_rest(newcomer):
    market = newcomer.market
    result = newcomer.materialise(
        dg.AssetSelection.assets("index_prices"), partition_key="2025-02-14"
    )
    made = {event.asset_key.path[0] for event in result.get_asset_materialization_events()}
    assert made == {"index_prices"}
    newcomer.materialise(dg.AssetSelection.assets("database"))
    assert market.rows("SELECT max(date) FROM index_prices") == [("2025-02-13",)]
    # It builds the stale tables that it is made from, and reports them.
    newcomer.materialise(dg.AssetSelection.assets("index_levels"), partition_key="2025-02-14")
    assert "2025-02-14" in newcomer.days("market_values")
    newcomer.materialise(dg.AssetSelection.assets("database"))
    assert max(market.levels()) == "2025-02-14"


def test_a_backfill_stops_with_the_prices_and_each_day_previews_its_own_rows(operator):
    february(operator.market, "2025-02-10")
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
    result = operator.run("daily_index", partition_key="2025-02-10")
    assert len(result.get_step_success_events()) == 11
    with_dagster, market.out = tables(market.out), tmp_path / "plain"
    assert with_dagster == tables(market.run("2025-02-10").out)
    assert with_dagster["ffw_reviews"] and with_dagster["weight_gaps"]


def test_old_runs_are_removed_only_if_asked_and_only_our_own(running, monkeypatch):
    [ours] = (run.run_id for run in running.instance.get_runs())
    theirs = dg.materialize([dg.asset(name="orders")(lambda: 1)], instance=running.instance).run_id

    class NextMonth(datetime):
        @classmethod
        def now(cls, tz=None):
            return datetime.now(tz) + timedelta(days=31)

    monkeypatch.setattr(run_history, "datetime", NextMonth)
    running.materialise(dg.AssetSelection.assets("database"))
    assert running.instance.get_run_by_id(ours)
    running.market.append("settings", "[runs]\nkeep_days = 30")
    running.materialise(dg.AssetSelection.assets("database"))
    kept = [running.instance.get_run_by_id(run) is not None for run in (ours, theirs)]
    assert kept == [False, True]
    running.run("daily_index", partition_key="2025-02-14")
    assert running.days() == green(*running.market.levels())


def test_freshness_goes_by_the_last_day_and_not_by_the_last_run(first_run, monkeypatch):
    defs = build_defs(first_run.data, first_run.out)
    found = {}
    for today in ("2025-02-14", "2025-02-28"):
        monkeypatch.setattr(calendar, "today", lambda day=today: calendar.day(day))
        result = defs.asset_checks[-1].op.compute_fn.decorated_fn(defs.resources["topix"])
        found[today] = result.passed, result.metadata["business_days_behind"].value
    assert found == {"2025-02-14": (True, 1), "2025-02-28": (False, 10)}
