import gc
import json
import logging
import os
import shutil
import threading
from contextlib import ExitStack, closing
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest
from hypothesis import settings

from topix_pipeline.messages import Message
from topix_pipeline_tests.commands import Command
from topix_pipeline_tests.markets import ROOT, Market, known_kinds

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# As the command does: the libraries' million lasting objects need no searching.
gc.set_threshold(200_000, 20, 100)

SERVICES = (
    "EDINET",
    "EDINET_CODES",
    "JQUANTS",
    "JPX",
    "JPX_SETTLEMENT",
    "JPX_LISTED",
    "ICE",
    "IHS_MARKIT",
)


@pytest.fixture(scope="session", autouse=True)
def offline():
    """No test reaches a real service, even one that switches a download on again."""
    with pytest.MonkeyPatch.context() as patch:
        for name in ("TOPIX_FETCH_JPX", "TOPIX_FETCH_BASKETS"):
            patch.setenv(name, "0")
        for name in ("EDINET_API_KEY", "JQUANTS_API_KEY", "TOPIX_NOTIFY", "TOPIX_WEBHOOK_URL"):
            patch.delenv(name, raising=False)
        for name in SERVICES:
            patch.setenv(f"TOPIX_{name}_URL", "offline:")  # no client can open this scheme
            patch.setenv(f"TOPIX_{name}_PER_MINUTE", "600000")
        yield


@pytest.fixture(scope="session")
def real():
    """The folder of third-party files, which are read in place."""
    if not (folder := os.environ.get("TOPIX_REAL_DATA")):
        pytest.skip("no real data: set TOPIX_REAL_DATA")
    return Path(folder).resolve(strict=True)


@pytest.fixture(scope="session")
def topix():
    """Run the command as a user would."""

    def run(*arguments, fails=False, **options):
        done = Command(*arguments, **options).wait()
        assert "Traceback" not in done.stderr, done.stderr
        assert (done.returncode != 0) == fails, done.stderr
        return done

    return run


class Said:
    """The messages logged since the test began, or since `caplog.clear()`."""

    def __init__(self, caplog):
        self.caplog = caplog

    def __call__(self, *wanted):
        """The values of each message of those kinds."""
        wanted = known_kinds(*wanted)
        messages = (record.msg for record in self.caplog.records)
        return [m.values for m in messages if isinstance(m, Message) and m.kind in wanted]

    @property
    def warnings(self):
        """The kind of each warning, or the text of one that a library logged."""
        records = (record for record in self.caplog.records if record.levelno >= logging.WARNING)
        return [getattr(record.msg, "kind", record.getMessage()) for record in records]


@pytest.fixture
def said(caplog):
    caplog.set_level(logging.INFO, "topix_pipeline")
    return Said(caplog)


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
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    yield server
    server.shutdown()


@pytest.fixture
def market(tmp_path):
    with closing(Market(tmp_path)) as market:
        yield market


@pytest.fixture(scope="module")
def new_market(tmp_path_factory):
    """Make a market that lasts for the module, so that its tests can share one build."""
    with ExitStack() as made:
        yield lambda: made.enter_context(closing(Market(tmp_path_factory.mktemp("market"))))


@pytest.fixture
def pair(market):
    """Two stocks of ¥100,000 float market value each, steady through January and February 2025."""
    return market.stocks(
        "2025-01-06", "2025-02-28", {"1001": (2000, 0.5, 100), "1002": (1000, 0.5, 200)}
    )


@pytest.fixture
def page():
    """A tab in the system's headless Chromium, which can reach only files and loopback."""
    from playwright.sync_api import sync_playwright

    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("no Chromium is installed")
    offline = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=[offline])
        yield browser.new_page(viewport={"width": 1500, "height": 950})
        browser.close()


def _shared_run(tmp_path_factory, name, run):
    """Run once for all test processes."""
    from filelock import FileLock

    base = tmp_path_factory.getbasetemp()
    market = Market((base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / name)
    with FileLock(market.data.parent / "lock"):
        if not (market.out / "topix.duckdb").exists():
            run(market)
    return market


@pytest.fixture(scope="session")
def demo(tmp_path_factory, topix):
    """The fictional market after `topix demo`, from a folder with no data. Do not write to it."""
    market = _shared_run(tmp_path_factory, "demo", lambda m: topix("demo", cwd=m.out.parent))
    market.data = ROOT / "data"
    return market


@pytest.fixture(scope="session")
def real_market(tmp_path_factory, topix, real):
    data = real / "market"
    market = _shared_run(
        tmp_path_factory, "market", lambda m: topix("run", "--data", data, "--out", m.out)
    )
    market.data = data
    return market
