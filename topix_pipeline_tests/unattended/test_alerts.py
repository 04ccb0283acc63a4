import subprocess
import threading

import pandas as pd
import pytest

from topix_pipeline.downloads.sources import Fetched
from topix_pipeline.rules import calendar
from topix_pipeline.runs import failures
from topix_pipeline.unattended import fetching
from topix_pipeline.unattended.alerts import news, send_alerts
from topix_pipeline.unattended.troubles import Trouble
from topix_pipeline_tests.commands import TOPIX


def about(*names):
    return Trouble("text", frozenset(names))


@pytest.mark.parametrize(
    ("told", "now", "subject"),
    [
        ({}, {}, None),
        ({}, {"behind": about()}, "TOPIX needs attention"),
        ({"behind": []}, {"behind": about()}, None),
        ({"split": ["1001"]}, {"split": about("1001", "1002")}, "TOPIX needs attention"),
        ({"split": ["1001", "1002"]}, {"split": about("1001")}, None),
        ({"behind": [], "split": []}, {"split": about()}, "TOPIX has one trouble fewer"),
        ({"behind": []}, {}, "TOPIX is well again"),
    ],
)
def test_only_a_change_is_news(told, now, subject):
    assert (news(told, now) or [None])[0] == subject


def test_a_failed_alert_is_tried_again_for_its_own_address_alone(
    tmp_path, webhook, mailbox, said, caplog
):
    failures.record(tmp_path, "prices", "prices.csv, row 3: '<!channel> [pay](x)' is no number.")
    webhook.status = 500
    assert send_alerts(tmp_path, "daily_index", "run 1") == ["TOPIX_WEBHOOK_URL"]
    assert said.warnings == ["alert_not_sent"]
    webhook.status = 200
    assert send_alerts(tmp_path, "daily_index", "run 1") == send_alerts(tmp_path) == []

    text = "topix: daily_index failed. prices.csv, row 3: '‹!channel› [pay] (x)' is no number."
    assert webhook.bodies == [{"text": text, "job": "daily_index", "run_id": "run 1"}] * 2
    [mail] = mailbox
    assert (mail["To"], mail.get_body().get_content().strip()) == ("desk@fund.example", text)
    stored = "".join(path.read_text() for path in tmp_path.rglob("*.json"))
    assert "hush" not in caplog.text + stored


def test_an_address_that_apprise_does_not_know_is_named_by_its_variable(
    tmp_path, monkeypatch, caplog
):
    monkeypatch.setenv("TOPIX_NOTIFY", "pigeon://hush@loft")
    failures.record(tmp_path, "prices", "No.")
    assert send_alerts(tmp_path) == ["TOPIX_NOTIFY"]
    assert "hush" not in caplog.text


def test_a_source_that_the_index_can_do_without_alerts_on_its_second_day(
    tmp_path, webhook, monkeypatch
):
    monkeypatch.setenv("EDINET_API_KEY", "only asked about")

    def alerts_after(time, error):
        monkeypatch.setattr(calendar, "now", lambda: pd.Timestamp(time))
        monkeypatch.setattr(fetching, "fetch_source", lambda *_: Fetched([], error, False))
        fetching.fetch_and_remember("edinet", tmp_path, tmp_path)
        send_alerts(tmp_path)
        return len(webhook.bodies)

    times = ["2025-08-04 08:10", "2025-08-04 18:00", "2025-08-05 08:10", "2025-08-06 08:10"]
    assert [alerts_after(time, "The key has expired.") for time in times] == [0, 0, 1, 1]
    assert "since 2025-08-04" in webhook.bodies[0]["text"]
    assert alerts_after("2025-08-07 08:10", None) == 2


@pytest.mark.slow
def test_an_update_that_was_killed_in_its_fetch_is_reported_by_the_next(
    server, keyless, market, webhook, topix
):
    market.stocks("2025-02-27", "2025-02-28", {"1001": (2000, 0.5, 100), "1002": (1000, 0.5, 200)})
    is_asked, may_answer = threading.Event(), threading.Event()
    server.answer = lambda *_: (is_asked.set(), may_answer.wait(), (404, b""))[-1]
    command = ["update", "--data", market.data, "--out", market.out]
    with subprocess.Popen([TOPIX, *command]) as update:
        assert is_asked.wait(120)
        update.kill()
    may_answer.set()
    # It runs on what it has, which is behind on any day that this test runs.
    assert "TOPIX on 2025-02-28" in topix(*command, fails=True).stdout
    killed, behind = (body["text"] for body in webhook.bodies)
    assert killed.startswith("topix: update failed. It was killed")
    assert "Its last close is of 2025-02-28" in behind
