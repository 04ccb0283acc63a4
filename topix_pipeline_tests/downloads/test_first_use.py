"""The README's two commands in an empty folder with no key, and the next morning's schedule."""

import subprocess
from datetime import datetime
from zoneinfo import ZoneInfo

import dagster as dg
import pandas as pd
import pytest

from topix_pipeline.defs.build import build_defs
from topix_pipeline.defs.home import own_instance
from topix_pipeline_tests.baskets.conftest import CODES, Index
from topix_pipeline_tests.commands import TOPIX

pytestmark = pytest.mark.slow


def installed(command, folder):
    """What the installed command prints. Unlike a forked one, it imports all that it needs."""
    done = subprocess.run([TOPIX, command], cwd=folder, capture_output=True, encoding="utf-8")
    assert (done.returncode, "Traceback" in done.stderr) == (0, False), done.stderr
    return done.stdout


def test_fetch_and_run_give_weights_and_a_level_and_so_does_the_schedule(keyless, market, topix):
    true = Index(market, "2025-07-28", "2025-08-06").change("1001", "2025-08-06", 1.1)
    levels = true.truth.levels(3000).round(2)
    keyless.baskets = pd.concat([true.baskets(), true.baskets(code="1308", share_of_index=0.01)])
    keyless.closes = levels.rename("close").reset_index()
    keyless.weights = true.file("2025-07-31").assign(name="架空", sector33="3650", size="core30")
    keyless.listed = pd.DataFrame({"date": "2025-07-31", "code": CODES})
    keyless.today = "2025-08-06"
    market.data.rmdir()

    installed("fetch", market.data.parent)
    assert f"{levels['2025-08-05']:,.2f}" in installed("run", market.data.parent)
    assert true.distance("2025-08-05") < 0.3
    assert market.levels("topix_core30")
    layout = topix("export", "constituent_weights", "--jpx-layout", "--out", market.out).stdout
    assert "20250805,架空" in layout

    keyless.today = "2025-08-07"
    defs = build_defs(market.data, market.out)
    schedule = defs.resolve_schedule_def("morning_update")
    context = dg.build_schedule_context(
        scheduled_execution_time=datetime(2025, 8, 7, 8, 10, tzinfo=ZoneInfo("Asia/Tokyo")),
        repository_def=defs.get_repository_def(),
    )
    [request] = schedule.evaluate_tick(context).run_requests
    with own_instance(market.out) as instance:
        defs.resolve_job_def(schedule.job_name).execute_in_process(
            instance=instance, tags=request.tags
        )
    assert market.levels()["2025-08-06"] == pytest.approx(levels["2025-08-06"], abs=0.011)
    assert true.moves() == [("2025-08-06", "1001", "inferred_share_change")]
