import json
import os
import threading
from datetime import datetime
from http.server import BaseHTTPRequestHandler, HTTPServer
from itertools import takewhile
from zoneinfo import ZoneInfo

import dagster as dg
import pandas as pd
import pytest
from dagster._utils.schedules import cron_string_iterator

from topix_pipeline.defs.build import build_defs
from topix_pipeline.rules import calendar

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


@pytest.fixture
def instance():
    with dg.instance_for_test(overrides={"telemetry": {"enabled": False}}) as instance:
        yield instance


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


def test_a_year_of_ticks_gives_exactly_the_right_runs(pair, monkeypatch):
    defs = build_defs(pair.data, pair.out)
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


def execute(market, instance, job, request=None, **options):
    job = build_defs(market.data, market.out).resolve_job_def(job)
    return job.execute_in_process(instance=instance, tags=request and request.tags, **options)


def partitions_of(instance, table):
    return sorted(instance.get_materialized_partitions(dg.AssetKey(table)))


def stored_since(market, first):
    return [day for day in market.levels() if day >= first]


def test_missed_days_are_caught_up_in_one_run(pair, instance):
    execute(pair, instance, "daily_index", partition_key="2025-02-07")
    # Twenty business days back from the last price. Earlier days came with the first partition.
    assert partitions_of(instance, "index_levels") == stored_since(pair, "2025-01-30")
    [request] = requests_at(
        build_defs(pair.data, pair.out), "daily_close", datetime(2025, 2, 13, 19, tzinfo=TOKYO)
    )
    assert request.tags["dagster/asset_partition_range_start"] == "2025-02-10"
    execute(pair, instance, "daily_index", request)
    assert max(pair.levels()) == "2025-02-13"
    assert partitions_of(instance, "constituent_weights") == stored_since(pair, "2025-01-30")


def test_a_new_database_wipes_our_own_history_and_no_one_elses(pair, instance):
    theirs = [dg.AssetKey("orders"), dg.AssetKey("restated_rows")]
    dg.materialize([dg.asset(key=key)(lambda: 1) for key in theirs], instance=instance)
    execute(pair, instance, "daily_index", partition_key="2025-02-07")
    (pair.out / "topix.duckdb").unlink()
    execute(pair, instance, "daily_index", partition_key="2025-02-03")
    assert partitions_of(instance, "index_levels")[-1] == "2025-02-03"
    assert all(instance.get_latest_materialization_event(key) for key in theirs)


def age(folder):
    for path in folder.iterdir():
        os.utime(path, (path.stat().st_mtime - 60,) * 2)


def test_the_sensor_runs_once_for_a_changed_file(pair, instance):
    age(pair.data)
    execute(pair, instance, "daily_index", partition_key="2025-02-28")
    defs = build_defs(pair.data, pair.out)

    def tick(cursor):
        context = dg.build_sensor_context(instance, cursor, definitions=defs)
        return defs.resolve_sensor_def("changed_inputs").evaluate_tick(context)

    quiet = tick(None)
    assert not quiet.run_requests
    pair.append("prices", "2025-03-03,1001,110", "2025-03-03,1002,200")
    assert "still changing" in tick(quiet.cursor).skip_message
    age(pair.data)
    noticed = tick(quiet.cursor)
    execute(pair, instance, "daily_index", *noticed.run_requests)
    assert pair.levels()["2025-03-03"] == 1050
    assert partitions_of(instance, "index_levels")[-1] == "2025-03-03"
    assert not tick(noticed.cursor).run_requests


@pytest.fixture
def webhook(monkeypatch):
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            server.bodies.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(server.status)
            self.end_headers()

    server = HTTPServer(("127.0.0.1", 0), Handler)
    server.bodies, server.status = [], 200
    threading.Thread(target=server.serve_forever, daemon=True).start()
    monkeypatch.setenv("TOPIX_WEBHOOK_URL", f"http://127.0.0.1:{server.server_port}/hush")
    yield server
    server.shutdown()


def test_a_failed_run_shows_its_check_and_calls_the_webhook(pair, instance, webhook):
    pair.price("1001", "2025-02-05", None, "2025-02-05").price(
        "1002", "2025-02-05", None, "2025-02-05"
    )
    result = execute(
        pair, instance, "daily_index", partition_key="2025-02-07", raise_on_error=False
    )
    [check] = result.get_asset_check_evaluations()
    assert (check.check_name, check.passed) == ("prices_are_complete", False)
    assert not result.get_asset_materialization_events()

    sensor = build_defs(pair.data, pair.out).resolve_sensor_def("failure_webhook")
    context = dg.build_run_status_sensor_context(
        "failure_webhook", result.get_run_failure_event(), instance, result.dagster_run
    ).for_run_failure()
    sensor(context)
    assert "on 2025-02-05, 2 of TOPIX's 2 stocks" in webhook.bodies[0]["text"]
    webhook.status = 500
    with pytest.raises(dg.Failure) as raised:
        sensor(context)
    assert "hush" not in str(raised.value)
    assert raised.value.__context__ is None


def test_a_day_without_prices_yet_fails_and_claims_nothing(pair, instance):
    day = f"{calendar.day(calendar.after('2025-02-28')):%F}"
    with pytest.raises(dg.Failure, match="no prices for 2025-03-03 yet"):
        execute(pair, instance, "daily_index", partition_key=day)
    assert partitions_of(instance, "index_levels") == []
