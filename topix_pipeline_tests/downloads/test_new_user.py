"""The README's recipe and every answer, with no key, at any hour and with a provider down."""

import logging
import sys

import pandas as pd
import pytest

from topix_pipeline.cli.app import ToStandardError, main
from topix_pipeline.cli.summary import index_summary, notes_so_far
from topix_pipeline.rules import calendar
from topix_pipeline_tests.baskets.conftest import CODES, Index
from topix_pipeline_tests.downloads.keyless import PATHS, settlement_file

pytestmark = pytest.mark.slow


@pytest.fixture
def user(keyless, market, monkeypatch, capsys, caplog):
    """Types a command at a time in Tokyo, and gets its exit status and all that it printed."""
    true = Index(market, "2026-10-26", "2026-11-09").change("1001", "2026-11-04", 1.1)
    keyless.baskets = true.two_funds()
    keyless.closes = true.truth.levels(3000).round(2).rename("close").reset_index()
    keyless.weights = true.file("2026-10-30").assign(size="core30")
    keyless.listed = pd.DataFrame({"date": "2026-10-30", "code": CODES, "size": "core30"})
    keyless.ice_keeps = 6
    monkeypatch.chdir(market.data.parent)
    # The command sets up the whole process's logging, which the next test must not inherit.
    package = logging.getLogger("topix_pipeline")
    for name in ("propagate", "level", "handlers"):
        monkeypatch.setattr(package, name, getattr(package, name))

    def type_in(time, *arguments):
        now = pd.Timestamp(time)
        monkeypatch.setattr(calendar, "now", lambda: now)
        keyless.today = now.normalize()
        keyless.is_ice_open = bool(calendar.is_business_day(now.normalize()))
        monkeypatch.setattr(sys, "argv", ["topix", *arguments])
        package.handlers = []
        with pytest.raises(SystemExit) as end:
            main()
        return end.value.code or 0, "".join(capsys.readouterr())

    def run_without_dagster():
        """What `topix run` would print now, at a third of its cost."""
        package.handlers, known = [ToStandardError()], notes_so_far(market.out)
        print(index_summary(market.run().out, known))
        return "".join(capsys.readouterr())

    type_in.run_without_dagster = run_without_dagster
    type_in.true, type_in.levels = true, keyless.closes.set_index("date")["close"]
    return type_in


def check_the_forecasts(said, out):
    """These commands are costly, so one case with the official scale and one without ask them."""
    forecast = said("forecast")
    assert "unknown which companies are due" in forecast
    assert "0 companies" not in forecast
    assert "can be judged yet" in said("backtest")
    said("report")
    page = (out / "report.html").read_text()
    assert "KAKU 1001" in page
    assert "with estimated free-float" not in page
    assert "Re-evaluation is announced" in page
    said("report", "--lang", "ja", "--date", "2026-11-02")


@pytest.mark.parametrize(
    ("time", "down", "close", "following", "forecasts"),
    [
        ("2026-11-05 08:30", None, "2026-11-04", "Friday 2026-11-06", True),
        ("2026-11-05 21:00", None, "2026-11-04", "Friday 2026-11-06", False),
        ("2026-11-08 12:00", None, "2026-11-05", "Monday 2026-11-09", False),
        ("2026-11-05 08:30", "ICE", "2026-11-04", "Friday 2026-11-06", False),
        ("2026-11-05 08:30", "IHS_MARKIT", "2026-11-04", "Friday 2026-11-06", False),
        ("2026-11-05 08:30", "JPX", "2026-11-04", "Friday 2026-11-06", True),
    ],
    ids=["morning", "evening", "Sunday", "no ICE", "no IHS Markit", "no JPX"],
)
def test_every_command_gives_a_true_answer(
    user, keyless, server, market, time, down, close, following, forecasts
):
    if down:
        paths = tuple(path for name, path in PATHS.items() if name.startswith(down))
        server.answer = lambda path, query: (
            (503, b"") if path.startswith(paths) else keyless(path, query)
        )
    if time.endswith("21:00"):  # then, as on a Sunday, JPX is a day ahead of the baskets
        keyless.closes = settlement_file("2026-11-05", {"topix": user.levels["2026-11-05"]})
    has_scale = down != "JPX" and time.endswith("08:30")

    def said(*arguments):
        status, text = user(time, *arguments)
        assert status == 0, text
        return text

    assert ("Warning" in said("fetch")) == bool(down)
    # Neither the hour nor a provider makes a difference to Dagster, so one case goes through it.
    run = said("run") if has_scale and not down else user.run_without_dagster()
    assert "Warning" not in run
    assert f"TOPIX on {close}, 40 constituents" in run
    assert f"baskets on {following}" in run
    assert (f"price{user.levels[close]:22,.2f}\n" in run) == has_scale
    assert ("moves to the official scale by itself" in run) != has_scale
    assert user.true.distance(close) < 0.3

    status = said("status")
    assert "no open warnings" in status
    assert "EDINET_API_KEY" in status
    next_run = index_summary(market.out, notes_so_far(market.out))
    assert ["no annual reports" in text for text in (run, status, next_run)] == [True, True, False]
    export = said(
        "export", "constituent_weights", "--index", "topix", "--date", "latest", "-o", "w.csv"
    )
    assert export == f"Wrote 40 rows of constituent_weights for {close} to w.csv.\n"
    stock = said("explain", "kaku 1001")
    assert "only in proportion" in stock
    assert "share change" in stock
    assert "999,999" not in stock + said("explain", "--date", "2026-11-04")
    assert "without share counts" in said("reconcile")
    if forecasts:
        check_the_forecasts(said, market.out)

    if down:
        assert user(time, "fetch", "jpx" if down == "JPX" else "baskets")[0] == 1
    status, text = user("2026-11-10 09:30", "status")
    assert status == 1
    assert "the close of 2026-11-09 should be out" in text
