"""A fund's scheduler runs `topix update` each morning, and things go wrong."""

import time

import pandas as pd
import pytest
import typer
from filelock import FileLock

from topix_pipeline.cli.update import update
from topix_pipeline.defs.home import own_instance
from topix_pipeline.defs.launch import launch
from topix_pipeline.rules import calendar
from topix_pipeline.runs.plan import RunOptions
from topix_pipeline_tests.baskets.conftest import CODES, Index
from topix_pipeline_tests.commands import Command
from topix_pipeline_tests.downloads.jquants_stand_in import Clock

pytestmark = pytest.mark.slow

ATTENTION, WELL = "TOPIX needs attention", "TOPIX is well again"


def kill_a_run(market):
    """It is killed while it waits for the writer's slot."""
    with FileLock(market.out / ".lock"):
        folders = "--data", market.data, "--out", market.out
        run = Command("run", "--restate-from", "2025-08-18", *folders)
        while not list(market.out.glob(".unattended/run_*")):
            assert run.process.is_alive(), run.stderr
            time.sleep(0.1)
        run.process.kill()
        run.wait()


def test_three_weeks(server, keyless, market, webhook, mailbox, monkeypatch):
    true = Index(market, "2025-07-28", "2025-08-22").change("1001", "2025-08-15", 1.1)
    levels = true.truth.levels(3000).round(2)
    keyless.baskets = pd.concat([true.baskets(), true.baskets(code="1308", share_of_index=0.01)])
    keyless.closes = levels.rename("close").reset_index()
    keyless.weights = true.file("2025-07-31").assign(name="架空", sector33="3650", size="core30")
    keyless.listed = pd.DataFrame({"date": "2025-07-31", "code": CODES})
    market.write(settings="[daily_files]\nfolder = 'daily'")
    folder = market.out / "daily"
    monkeypatch.setattr("topix_pipeline.downloads.service.clock", Clock())

    def morning(day, at="09:10", served=None, answer=keyless):
        """The exit code, and the text of each alert."""
        monkeypatch.setattr(calendar, "now", lambda: pd.Timestamp(f"2025-08-{day} {at}"))
        keyless.today, server.answer = f"2025-08-{served or day}", answer
        before, code = len(webhook.bodies), 0
        try:
            update(market.data, market.out)
        except typer.Exit as exit:
            code = exit.exit_code
        return code, *(body["text"] for body in webhook.bodies[before:])

    def blocked(*_):
        return 403, b"<html><body>Blocked by company policy</body></html>"

    def is_all_clear(text):
        return text.startswith("topix: All is well again")

    assert morning("04") == (0,)
    assert len(list(folder.iterdir())) == 3
    assert (market.out / "report.html").exists()

    # A basket that is late, but in before the open, needs nobody.
    assert morning("05", "08:10", served="04") == (0,)
    assert morning("05", "08:40") == (0,)

    code, alert = morning("06", answer=blocked)
    assert code == 1
    assert "1 business day behind" in alert
    assert "403" in alert
    code, alert = morning("07")
    assert (code, is_all_clear(alert)) == (0, True)
    assert morning("07", "09:40") == (0,)

    times = ("12", "09:10"), ("14", "09:10"), ("14", "09:40")
    outage = [morning(*time, answer=lambda *_: (503, b"")) for time in times]
    assert [(code, len(alerts)) for code, *alerts in outage] == [(1, 1), (1, 0), (1, 0)]
    code, alert = morning("15")
    assert (code, is_all_clear(alert)) == (0, True)

    # The desk corrects a file, and restates as the alert says.
    as_written = (folder / "next_open_2025-08-14.csv").stat().st_mtime_ns
    market.write(dividends="code,ex_date,estimated\n1002,2025-08-13,20")
    code, alert = morning("18")
    assert "topix run --restate-from 2025-08-13" in alert
    assert morning("19") == (0,)
    assert (folder / "next_open_2025-08-14.csv").stat().st_mtime_ns == as_written
    launch(market.data, market.out, RunOptions(restate_from=calendar.day("2025-08-13")))
    code, alert = morning("19", "09:40")
    assert (code, is_all_clear(alert)) == (0, True)

    kill_a_run(market)
    code, killed, clear = morning("20")
    assert (code, "It was killed" in killed, is_all_clear(clear)) == (0, True, True)
    with own_instance(market.out) as instance:
        assert all(run.is_finished for run in instance.get_runs())
    assert morning("20", "09:40") == (0,)

    assert [mail["Subject"] for mail in mailbox] == [ATTENTION, WELL] * 4
    days = calendar.business_days("2025-08-01", "2025-08-19")
    assert len(list(folder.iterdir())) == 3 * len(days)
    total_return = market.levels(variant="total_return")
    for day in days.strftime("%F"):
        close, opening, written = (
            pd.read_csv(folder / f"{table}_{day}.csv", dtype={"code": str})
            for table in ("daily_constituents", "next_open", "index_levels")
        )
        written = written.set_index("variant")["level"]
        assert written["price"] == pytest.approx(levels[day], abs=0.011)
        assert written["total_return"] == total_return[day]
        assert (close.set_index("code")["weight"] - true.weights(day)).abs().sum() < 1e-4
        following = calendar.next_day(day)
        values = true.truth.index_shares.loc[following] * true.truth.closes.loc[day]
        assert set(opening["date"]) == {f"{following:%F}"}
        gaps = opening.set_index("code")["opening_weight"] - values / values.sum()
        assert gaps.abs().sum(skipna=False) < 1e-4
