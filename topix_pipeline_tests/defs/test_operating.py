"""What an operator does, and what Dagster then says."""

import re
from datetime import datetime
from zoneinfo import ZoneInfo

import dagster as dg
import pytest

from topix_pipeline.assets.partitions import FIRST, LAST
from topix_pipeline_tests.markets import ROOT

DAILY = dg.AssetSelection.groups("calculation")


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
    mended = operator.tick(noticed.cursor)
    assert operator.run(None, *mended.run_requests).success
    assert operator.checks("prices")["contract"] == "SUCCEEDED"
    assert operator.days() == green(*market.levels())

    bad.write_text("date,code,close\n2025-02-17,1001,110\n2025-02-17,1002,200\n")
    again = operator.tick(mended.cursor)
    operator.run(None, *again.run_requests)
    assert (market.levels()["2025-02-17"], max(operator.days())) == (1050, "2025-02-17")
    assert not operator.tick(again.cursor).run_requests


@pytest.mark.slow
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


@pytest.mark.slow
def test_one_asset_is_materialised_alone_and_published_only_with_the_rest(operator):
    market = operator.market.run("2025-02-13")
    result = operator.materialise(
        dg.AssetSelection.assets("index_prices"), partition_key="2025-02-14"
    )
    assert {event.asset_key.path[0] for event in result.get_asset_materialization_events()} == {
        "index_prices"
    }
    with pytest.raises(dg.Failure, match="market_values has not been made for 2025-02-14"):
        operator.materialise(dg.AssetSelection.assets("index_levels"), partition_key="2025-02-14")
    assert market.rows("SELECT max(date) FROM index_prices") == [("2025-02-13",)]
    operator.materialise(
        DAILY - dg.AssetSelection.assets("index_prices"), partition_key="2025-02-14"
    )
    operator.materialise(dg.AssetSelection.assets("database"))
    assert max(market.levels()) == "2025-02-14"


@pytest.mark.slow
def test_a_backfill_stops_with_the_prices_and_each_day_previews_its_own_rows(operator):
    operator.run("daily_index", tags={FIRST: "2025-02-12", LAST: "2025-02-17"})
    assert operator.days() == green(*operator.market.levels())
    for record in operator.instance.fetch_materializations(
        dg.AssetKey("constituent_weights"), 20
    ).records:
        preview = record.asset_materialization.metadata["preview"].value
        assert set(re.findall(r"2025-\d\d-\d\d", preview)) == {record.partition_key}
    with pytest.raises(dg.Failure, match="no prices for 2025-02-17 yet"):
        operator.materialise(DAILY, partition_key="2025-02-17")

    checks = operator.materialise(
        dg.AssetSelection.checks_for_assets("index_levels", "ffw_reviews") - UP_TO_DATE
    )
    found = {check.check_name: check for check in checks.get_asset_check_evaluations()}
    assert not checks.get_asset_materialization_events()
    assert found["adjustments_add_up"].metadata["levels"].value == 18
    assert all(check.passed for check in found.values())


UP_TO_DATE = dg.AssetSelection.checks(
    dg.AssetCheckKey(dg.AssetKey("index_levels"), "is_up_to_date")
)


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


def test_the_how_to_loads_tables_whole_and_by_day(operator, monkeypatch):
    market = (
        operator.market.price("1001", "2025-02-04", 110, "2025-02-04")
        .price("1002", "2025-02-05", 210)
        .run()
    )
    text = (ROOT / "docs/extending.md").read_text("utf-8")
    monkeypatch.chdir(market.data.parent)
    exec(re.findall(r"```python\n(.*?)```", text, re.S)[0], names := {})
    job = names["defs"].resolve_implicit_global_asset_job_def()

    def value(asset, **options):
        result = job.execute_in_process(asset_selection=[dg.AssetKey(asset)], **options)
        return result.output_for_node(asset)

    assert value("record_high") == 1050
    assert [value("largest_stock", partition_key=d) for d in ("2025-02-04", "2025-02-05")] == [
        "1001",
        "1002",
    ]

    elsewhere = re.findall(r"```py\n(.*?)```", text, re.S)[0].replace("/srv/topix/", "")
    exec(elsewhere, names)
    job = names["defs"].resolve_implicit_global_asset_job_def()
    assert value("record_high") == 1050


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
