import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import pandas as pd
import pytest

from topix_pipeline.downloads import jquants
from topix_pipeline.rules import calendar
from topix_pipeline_tests.downloads.jquants_stand_in import Clock, JQuants
from topix_pipeline_tests.downloads.keyless import PATHS, Keyless, weights_file
from topix_pipeline_tests.downloads.november import CODES, JPX_FILES, weights


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        address = urlsplit(self.path)
        query = dict(parse_qsl(address.query))
        if "key" in query:
            query["file"] = query["key"]
        query["key"] = self.headers.get("x-api-key")
        self.server.asked.append((address.path, query, time.monotonic()))
        failures = self.server.failures.get(address.path)
        reply = failures.pop(0) if failures else self.server.answer(address.path, query)
        status, body, *headers = reply if isinstance(reply, tuple) else (200, reply)
        body = body if isinstance(body, bytes) else json.dumps(body).encode()
        self.send_response(status)
        for name, value in ({"Content-Length": len(body)} | dict(*headers)).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    """Stands in for every service. It gives a path's `failures` in turn, and then `answer`."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as service:
        service.asked, service.failures, service.key = [], {}, "s3cret-key"
        service.answer = Keyless()
        for name, path in ({"EDINET": "", "EDINET_CODES": "/codes", "JQUANTS": ""} | PATHS).items():
            monkeypatch.setenv(f"TOPIX_{name}_URL", f"http://127.0.0.1:{service.server_port}{path}")
            monkeypatch.setenv(f"TOPIX_{name}_PER_MINUTE", "600000")
        for name in ("EDINET_API_KEY", "JQUANTS_API_KEY"):
            monkeypatch.setenv(name, service.key)
        for name in ("TOPIX_FETCH_JPX", "TOPIX_FETCH_BASKETS"):
            monkeypatch.delenv(name, raising=False)
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        threading.Thread(target=service.serve_forever, args=[0.02], daemon=True).start()
        yield service
        service.shutdown()


@pytest.fixture
def keyless(server, monkeypatch):
    """The providers that need no key, for a user who has none. Give it data to serve."""
    for name in ("EDINET_API_KEY", "JQUANTS_API_KEY"):
        monkeypatch.delenv(name)
    return server.answer


@pytest.fixture
def api(server, monkeypatch):
    """J-Quants on the Premium plan, at its real rates on a clock that only sleeping moves."""
    stand_in = JQuants(server, Clock())
    server.answer = stand_in
    monkeypatch.delenv("TOPIX_JQUANTS_PER_MINUTE")
    monkeypatch.setattr("topix_pipeline.downloads.service.clock", stand_in.clock)
    monkeypatch.setattr(calendar, "now", lambda: pd.Timestamp(f"{stand_in.today} {stand_in.time}"))
    for lead in ("LEAD", "DIVIDEND_LEAD", "STAKES_LEAD"):
        monkeypatch.setattr(jquants, lead, pd.Timedelta(days=7))
    return stand_in


@pytest.fixture
def at(monkeypatch):
    def at(time):
        monkeypatch.setattr(calendar, "now", lambda: pd.Timestamp(time))

    return at


@pytest.fixture
def web(keyless, at):
    """The providers on the morning of 7 November 2025, with two stocks in three funds."""
    days = calendar.business_days("2025-10-27", "2025-11-12")
    index = pd.MultiIndex.from_product([days, ["1306", "1308", "1348"], CODES])
    held = index.to_frame(index=False, name=["date", "fund", "code"])
    keyless.baskets = held.assign(quantity=100.0, price=held["date"].dt.day + 0.5)
    keyless.weights = weights()
    keyless.listed = pd.DataFrame({"date": "2025-10-31", "code": CODES})
    keyless.closes = pd.DataFrame({"date": days, "close": 3000.0 + days.day})
    keyless.today = "2025-11-07"
    at("2025-11-07 08:30")
    return keyless


@pytest.fixture
def data(web, tmp_path):
    """A folder that has JPX's latest weights."""
    (tmp_path / "published_weights").mkdir()
    (tmp_path / "published_weights" / JPX_FILES[2]).write_bytes(weights_file(weights()))
    return tmp_path
