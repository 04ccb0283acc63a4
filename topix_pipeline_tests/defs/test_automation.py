import shutil
from datetime import datetime, timedelta
from itertools import takewhile
from zoneinfo import ZoneInfo

import dagster as dg
import pandas as pd
import pytest
from dagster._core.test_utils import create_run_for_test
from dagster._utils.schedules import cron_string_iterator

from topix_pipeline.defs.build import build_defs
from topix_pipeline.defs.failures import OURS
from topix_pipeline.defs.killed_runs import alive
from topix_pipeline.defs.partitions import FIRST, LAST
from topix_pipeline.rules import calendar
from topix_pipeline.runs import failures
from topix_pipeline.unattended.daily_files import write_daily_files
from topix_pipeline_tests.defs.conftest import operating
from topix_pipeline_tests.markets import Market, filings, owned

TOKYO = ZoneInfo("Asia/Tokyo")
# The weekdays from June 2025 to May 2026 on which the TSE is closed.
HOLIDAYS = [
    *("2025-07-21", "2025-08-11", "2025-09-15", "2025-09-23", "2025-10-13", "2025-11-03"),
    *("2025-11-24", "2025-12-31", "2026-01-01", "2026-01-02", "2026-01-12", "2026-02-11"),
    *("2026-02-23", "2026-03-20", "2026-04-29", "2026-05-04", "2026-05-05", "2026-05-06"),
]
OPEN_DAYS = [
    f"{day:%F}" for day in pd.bdate_range("2025-06-01", "2026-05-31") if f"{day:%F}" not in HOLIDAYS
]


def requests_at(defs, name, time):
    context = dg.build_schedule_context(
        scheduled_execution_time=time, repository_def=defs.get_repository_def()
    )
    return defs.resolve_schedule_def(name).evaluate_tick(context).run_requests


def a_year_of(defs, name):
    """The Tokyo time and partition of each run that the schedule's own cron ticks ask for."""
    schedule = defs.resolve_schedule_def(name)
    start, end = datetime(2025, 6, 1, tzinfo=TOKYO), datetime(2026, 6, 1, tzinfo=TOKYO)
    ticks = cron_string_iterator(
        start.timestamp(), schedule.cron_schedule, schedule.execution_timezone
    )
    return [
        (f"{tick.astimezone(TOKYO):%F %H:%M}", request.partition_key)
        for tick in takewhile(lambda tick: tick < end, ticks)
        for request in requests_at(defs, name, tick)
    ]


def test_a_year_of_ticks_gives_exactly_the_right_runs(market, monkeypatch):
    market.write(prices="date,code,close\n2025-01-06,1001,100")  # each tick checks every file
    defs = build_defs(market.data, market.out)
    assert a_year_of(defs, "daily_close") == [(f"{day} 19:00", day) for day in OPEN_DAYS]
    assert a_year_of(defs, "ffw_review") == [
        ("2025-07-07 08:00", "2025-07"),
        ("2025-10-07 08:00", "2025-10"),
        ("2026-01-09 08:00", "2026-01"),
        ("2026-04-07 08:00", "2026-04"),
    ]
    assert a_year_of(defs, "october_selection") == [("2025-10-07 08:30", "2025-10")]
    assert a_year_of(defs, "evening_report") == [(f"{day} 20:00", None) for day in OPEN_DAYS]
    for name in ("EDINET_API_KEY", "JQUANTS_API_KEY"):
        monkeypatch.delenv(name, raising=False)
    assert a_year_of(defs, "evening_download") == []
    monkeypatch.setenv("JQUANTS_API_KEY", "only asked about")
    assert a_year_of(defs, "evening_download") == [(f"{day} 18:00", None) for day in OPEN_DAYS]


def test_missed_days_are_caught_up_in_one_run(newcomer, market):
    market.append(
        "prices", *(f"2025-02-{day},{row}" for day in (17, 18) for row in ("1001,100", "1002,200"))
    )
    [request] = requests_at(newcomer.defs(), "daily_close", datetime(2025, 2, 17, 19, tzinfo=TOKYO))
    assert request.tags["dagster/asset_partition_range_start"] == "2025-02-14"
    newcomer.run("daily_index", request)
    assert max(market.levels()) == "2025-02-17"
    assert list(newcomer.days("constituent_weights")) == list(market.levels())


def test_the_sensor_waits_for_files_to_settle(operator):
    defs = operator.defs()
    context = dg.build_sensor_context(operator.instance, definitions=defs)
    assert (
        "still changing"
        in defs.resolve_sensor_def("changed_inputs").evaluate_tick(context).skip_message
    )


def test_a_review_job_publishes_that_review(operator):
    operator.market.write(**filings(("D", "1001", "2024-06-30", "2024-09-25", owned(300_000))))
    operator.run("quarterly_review", partition_key="2025-01")
    assert operator.market.rows("SELECT announced_on, base_ffw FROM ffw_reviews") == [
        ("2025-01-10", 0.7)
    ]


def test_reviews_are_backfilled_each_with_its_ffws_up_down_and_unchanged(operator):
    reports = [
        (f"{code}{year}", code, f"{year}-06-30", f"{year}-09-25", owned(shares))
        for code, held in {"2001": (3e5, 2e5), "2002": (3e5, 4e5), "2003": (3e5, 3e5)}.items()
        for year, shares in zip((2023, 2024), map(int, held), strict=True)
    ]
    operator.market.write(**filings(*reports))
    operator.run("quarterly_review", tags={FIRST: "2024-01", LAST: "2025-01"})
    records = operator.instance.fetch_materializations(dg.AssetKey("ffw_reviews"), 50).records
    found = {each.partition_key: each.asset_materialization.metadata for each in records}
    counts = {
        key: [found[key][name].value for name in ("up", "down", "unchanged", "first")]
        for key in ("2024-01", "2025-01")
    }
    assert counts == {"2024-01": [0, 0, 0, 3], "2025-01": [1, 1, 1, 0]}
    assert "up" not in found["2024-04"]


@pytest.fixture(scope="module")
def one_basket(tmp_path_factory):
    """An index of 3 February 2025 alone, from the next morning's basket."""
    market = Market(tmp_path_factory.mktemp("one_basket"))
    return market.write(baskets="date,fund,code,quantity,price\n2025-02-04,1306,1001,100,100").run()


@pytest.fixture
def keyless_operator(one_basket, market):
    shutil.copytree(one_basket.data.parent, market.data.parent, dirs_exist_ok=True)
    with operating(market) as operator:
        yield operator


@pytest.mark.parametrize("job", ["quarterly_review", "constituent_selection"])
def test_a_quarter_from_before_a_keyless_index_opened_can_be_run(keyless_operator, job):
    assert keyless_operator.run(job, partition_key="2024-10").success
    assert list(keyless_operator.market.levels()) == ["2025-02-03"]


def test_a_failed_check_stops_what_follows_and_calls_the_webhook(operator, webhook):
    pair, instance = operator.market, operator.instance
    pair.closes.loc["2025-02-05"] = None
    pair.save_prices()
    result = operator.run("daily_index", partition_key="2025-02-07", raise_on_error=False)
    [check] = [check for check in result.get_asset_check_evaluations() if not check.passed]
    assert (check.check_name, check.blocking) == ("prices_are_complete", True)
    assert check.metadata["most_unpriced_stocks"].value == 2
    assert not result.is_node_success("index_levels")
    assert not (pair.out / "topix.duckdb").exists()

    sensor = build_defs(pair.data, pair.out).resolve_sensor_def("failure_webhook")
    context = dg.build_run_status_sensor_context(
        "failure_webhook", result.get_run_failure_event(), instance, result.dagster_run
    ).for_run_failure()
    sensor(context)
    assert webhook.bodies[0]["text"].startswith(
        "topix: daily_index failed. prices: on 2025-02-05, 2 of TOPIX's 2 stocks"
    )
    sensor(context)
    assert len(webhook.bodies) == 1
    webhook.status = 500
    failures.record(pair.out, "events", "Another cause.")
    with pytest.raises(dg.Failure) as raised:
        sensor(context)
    assert "hush" not in str(raised.value)
    assert raised.value.__context__ is None


def sense(operator, name, cursor=None):
    defs = operator.defs()
    context = dg.build_sensor_context(operator.instance, cursor, definitions=defs)
    return defs.resolve_sensor_def(name).evaluate_tick(context)


def test_a_late_close_is_fetched_every_ten_minutes_and_then_every_hour(
    keyless_operator, market, monkeypatch
):
    market.append("settings", "[daily_files]", "folder = 'daily'")
    monkeypatch.delenv("TOPIX_FETCH_BASKETS")
    cursor, asked = None, {}
    for time in ("08:15", "08:20", "08:25", "08:30", "09:55", "10:30", "10:55"):
        monkeypatch.setattr(calendar, "now", lambda time=time: pd.Timestamp(f"2025-02-05 {time}"))
        tick = sense(keyless_operator, "catch_up", cursor)
        cursor = tick.cursor
        for request in tick.run_requests:
            asked[time] = request.job_name
        write_daily_files(market.data, market.out)
    retries = dict.fromkeys(["08:20", "08:30", "09:55", "10:55"], "fetch_and_run")
    assert asked == {"08:15": "html_report"} | retries


def test_only_our_own_dead_runs_are_ended(operator, webhook, monkeypatch):
    monkeypatch.setattr("topix_pipeline.defs.killed_runs.START_UP", timedelta(0))
    instance, out = operator.instance, operator.market.out.resolve()
    tags = {"dead": {}, "alive": {OURS: str(out)}, "theirs": {OURS: "elsewhere"}}
    runs = {
        name: create_run_for_test(
            instance, name, status=dg.DagsterRunStatus.STARTED, tags=tags[name]
        )
        for name in tags
    }
    with alive(out, runs["alive"].run_id):
        (out / ".unattended" / f"run_{runs['dead'].run_id}").touch()
        sense(operator, "alerts")
    assert [run.job_name for run in instance.get_runs() if run.is_finished] == ["dead"]
    [alert] = webhook.bodies
    assert (alert["run_id"], "killed" in alert["text"]) == (runs["dead"].run_id, True)
