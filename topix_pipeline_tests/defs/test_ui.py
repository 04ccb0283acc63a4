"""The real UI, with its daemon, in a browser."""

import os
import re
import signal
import socket
import subprocess
import time
from contextlib import contextmanager

import dagster as dg
import pytest
from playwright.sync_api import expect

from topix_pipeline_tests.commands import TOPIX
from topix_pipeline_tests.defs.conftest import STOCKS

pytestmark = pytest.mark.slow

PATIENCE = 90_000


@contextmanager
def serving(command, log, **options):
    """The address of a UI with its daemon, whose schedules must find nothing to call."""
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    with log.open("w") as file:
        server = subprocess.Popen(
            [*command, "--port", str(port)],
            stdout=file,
            stderr=file,
            env=os.environ | options.pop("env", {}),
            start_new_session=True,
            **options,
        )
    try:
        deadline = time.monotonic() + PATIENCE / 1000
        while "Serving dagster-webserver" not in log.read_text():
            assert server.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.3)
        time.sleep(1)
        yield f"http://127.0.0.1:{port}"
    finally:
        os.killpg(server.pid, signal.SIGKILL)
        server.wait()


@pytest.fixture
def ui(page, market, topix):
    """`topix ui`, on a market that is calculated up to its last day but one."""
    market.stocks("2025-02-26", "2025-02-28", STOCKS).price("1001", "2025-02-28", 110)
    folders = ["--data", str(market.data), "--out", str(market.out)]
    topix("run", "--through", "2025-02-27", *folders)
    with (market.out / "dagster" / "workspace.yaml").open("a") as workspace:
        workspace.write("# mine\n")
    with serving([TOPIX, "ui", *folders], market.out / "ui.log") as address:
        yield address


def test_follow_the_lineage_materialise_check_and_restate(ui, page, market):
    page.set_default_timeout(PATIENCE)
    [link] = re.findall(r"index levels: (\S+)", (market.out / "ui.log").read_text())
    page.goto(link)
    for stage in ("non_free_float", "ffw", "liquidity", "weights", "levels"):
        expect(page.get_by_text(stage, exact=True).last).to_be_in_viewport(timeout=PATIENCE)
    expect(page.get_by_text("downloads", exact=True)).to_have_count(0)

    page.goto(f"{ui}/assets/holdings")
    for table in (
        *("checked_holdings", "non_free_float", "ffw_reviews", "ffw_history", "index_shares"),
        *("constituent_weights", "adjustments", "index_levels"),
    ):
        page.locator(f'a[href^="/assets/{table}"]', has_text=table).last.click()
        page.wait_for_url(f"**/assets/{table}*")
    expect(page.get_by_text("Two decimals, half up.")).to_be_visible(timeout=PATIENCE)

    def wait_until(is_done):
        deadline = time.monotonic() + PATIENCE / 1000
        while not is_done() and time.monotonic() < deadline:
            page.wait_for_timeout(500)
        assert is_done()

    page.goto(f"{ui}/locations/topix/jobs/daily_index?partition=2025-02-28")
    page.get_by_role("button", name="Materialize all").click()
    page.get_by_role("button", name="Launch 1 run").click()
    wait_until(lambda: market.levels().get("2025-02-28") == 1050)
    page.goto(f"{ui}/assets/index_levels?view=partitions&partition=2025-02-28")
    expect(page.get_by_role("cell", name="1050", exact=True).first).to_be_visible(timeout=PATIENCE)

    page.goto(f"{ui}/assets/ffw_reviews?view=checks")
    with dg.DagsterInstance.from_config(str(market.out / "dagster")) as instance:
        page.get_by_role("button", name="Execute all").click()
        wait_until(lambda: len(runs := instance.get_runs()) == 3 and runs[0].is_finished)
        assert instance.get_runs()[0].is_success

        page.goto(f"{ui}/locations/topix/jobs/quarterly_review?partition=2025-01")
        page.get_by_role("button", name="Materialize all").click()
        page.get_by_role("button", name="Launch 1 run").click()
        wait_until(lambda: len(runs := instance.get_runs()) == 4 and runs[0].is_finished)
        assert instance.get_materialized_partitions(dg.AssetKey("ffw_reviews")) == {"2025-01"}

    page.goto(f"{ui}/locations/topix/jobs/restatement")
    page.get_by_text("Launchpad", exact=True).click()
    page.get_by_text("YYYY-MM-DD").first.wait_for()
    market.price("1001", "2025-02-27", 120, "2025-02-27")
    page.evaluate(
        "document.querySelector('.CodeMirror').CodeMirror.setValue("
        "'ops: {restate: {config: {from_date: \"2025-02-27\"}}}')"
    )
    page.get_by_role("button", name="Launch Run").click()
    wait_until(lambda: market.levels()["2025-02-27"] == 1100)
    assert (market.out / "dagster" / "workspace.yaml").read_text().endswith("# mine\n")


def test_a_stale_index_alerts_under_the_ui(pair, webhook):
    """Its last close is of January 2025, which is behind on any day that this runs."""
    pair.write(dividends="code,ex_date,estimated\n1001,2025-01-07,2").run("2025-01-08")
    command = [TOPIX, "ui", "--data", str(pair.data), "--out", str(pair.out)]
    with serving(command, log := pair.out / "ui.log"):
        deadline = time.monotonic() + 2 * PATIENCE / 1000
        while not webhook.bodies:
            assert time.monotonic() < deadline, log.read_text()
            time.sleep(0.3)
    assert "business days behind. Its last close is of 2025-01-08" in webhook.bodies[0]["text"]
