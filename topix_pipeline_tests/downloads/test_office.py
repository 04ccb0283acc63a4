"""Fetching through a firm's proxy, which opens TLS with a certificate authority of its own."""

import base64
import ssl
import threading
import traceback
from http.server import ThreadingHTTPServer

import pandas as pd
import pytest
import requests
import trustme

from topix_pipeline.downloads import baskets, edinet, jpx, jquants
from topix_pipeline.downloads.service import Service
from topix_pipeline.errors import TopixError
from topix_pipeline.rules import calendar
from topix_pipeline.rules.calendar import day
from topix_pipeline.version import RELEASE
from topix_pipeline_tests.downloads.conftest import Handler
from topix_pipeline_tests.downloads.keyless import PATHS

BLOCK_PAGE = b"<html><body>Blocked by your organisation's policy</body></html>"
CERTIFICATES = ("SSL_CERT_FILE", "SSL_CERT_DIR", "REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE")


class Proxy(Handler):
    """Answers inside the tunnel as the stand-in would, and connects to nothing."""

    def do_CONNECT(self):
        proxy = self.server
        has_login = self.headers.get("Proxy-Authorization") == proxy.login
        self.send_response(status := proxy.status if has_login else 407)
        self.end_headers()
        if status != 200:
            return
        try:
            tunnel = proxy.tls.wrap_socket(self.connection, server_side=True)
        except OSError:
            return  # the client does not trust us
        with tunnel:
            Inside(tunnel, self.client_address, proxy.behind)


class Inside(Handler):
    def do_GET(self):
        self.server.agents.add(self.headers["User-Agent"])
        super().do_GET()


@pytest.fixture
def proxy(server, monkeypatch, tmp_path_factory):
    """Every service is at an HTTPS address that only the proxy answers for."""
    authority = trustme.CA()
    with ThreadingHTTPServer(("127.0.0.1", 0), Proxy) as proxy:
        proxy.behind, proxy.status, proxy.login, server.agents = server, 200, None, set()
        proxy.tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        authority.issue_cert("127.0.0.1").configure_cert(proxy.tls)
        proxy.pem = str(tmp_path_factory.mktemp("firm") / "root.pem")
        authority.cert_pem.write_to_path(proxy.pem)
        proxy.host = f"127.0.0.1:{server.server_port}"
        for name, path in ({"EDINET": "", "EDINET_CODES": "/codes", "JQUANTS": ""} | PATHS).items():
            monkeypatch.setenv(f"TOPIX_{name}_URL", f"https://{proxy.host}{path}")
        for name in (*CERTIFICATES, "NO_PROXY", "no_proxy", "https_proxy", "TOPIX_USER_AGENT"):
            monkeypatch.delenv(name, raising=False)
        monkeypatch.setenv("HTTPS_PROXY", f"http://127.0.0.1:{proxy.server_port}")
        monkeypatch.setenv("SSL_CERT_FILE", proxy.pem)
        threading.Thread(target=proxy.serve_forever, args=[0.02], daemon=True).start()
        yield proxy
        proxy.shutdown()


def get(proxy):
    proxy.behind.failures["/file"] = [b"content"]
    return Service("ICE", "", 60).get(f"https://{proxy.host}/file").content


def test_a_fetch_works_through_the_proxy_with_only_ssl_cert_file(
    keyless, proxy, server, tmp_path, topix, monkeypatch
):
    monkeypatch.setattr(calendar, "now", lambda: pd.Timestamp("2025-11-07 08:30"))
    stock = {"date": "2025-11-07", "code": "1001", "quantity": 100.0, "price": 5.0}
    keyless.baskets = pd.DataFrame([stock | {"fund": fund} for fund in ("1306", "1308")])
    keyless.listed = pd.DataFrame({"date": "2025-10-31", "code": ["1001", "1002"]})
    keyless.weights = keyless.listed.assign(weight=[0.600001, 0.399999])
    keyless.closes = pd.DataFrame({"date": ["2025-11-06"], "close": 3000.0})
    assert topix("fetch", "--data", tmp_path).stderr.splitlines()[-1].startswith("Wrote 5 files")
    assert server.agents == {f"topix-pipeline/{RELEASE}"}
    # Other code in the process trusts what it did before.
    assert ssl.SSLContext.__module__ == "ssl"
    with pytest.raises(requests.exceptions.SSLError):
        requests.get(f"https://{proxy.host}/weights", timeout=5)


def test_jquants_and_its_bulk_files_go_the_same_way(proxy, api, server, market, monkeypatch, said):
    monkeypatch.setenv("TOPIX_USER_AGENT", "kaku-fund/1 (ops@example.com)")
    api.plan = "Light"
    paths = [f"/files/{each}/x_202503.csv.gz" for each in ("equities/bars/daily", "fins/summary")]
    server.failures["/bulk/get"] = [{"url": f"https://{proxy.host}{path}"} for path in paths]
    jquants.fetch(market.data, day("2025-04-01"), day("2025-04-01"))
    assert [len(api.asked(path)) for path in paths] == [1, 1]
    assert (server.agents, said.warnings) == ({"kaku-fund/1 (ops@example.com)"}, [])


def test_requests_ca_bundle_is_still_the_whole_of_what_is_trusted(proxy, monkeypatch, tmp_path):
    trustme.CA().cert_pem.write_to_path(other := str(tmp_path / "other.pem"))
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", other)
    with pytest.raises(TopixError, match=r"not trusted.*file that REQUESTS_CA_BUNDLE names"):
        get(proxy)
    monkeypatch.delenv("SSL_CERT_FILE")
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", proxy.pem)
    assert get(proxy) == b"content"


def test_a_certificate_for_another_host_is_refused(proxy):
    (authority := trustme.CA()).cert_pem.write_to_path(proxy.pem)
    authority.issue_cert("other.example").configure_cert(proxy.tls)
    with pytest.raises(TopixError, match=r"not trusted.*mismatch"):
        get(proxy)


@pytest.mark.parametrize(
    ("variable", "value", "words"),
    [
        ("SSL_CERT_FILE", "missing.pem", "SSL_CERT_FILE names missing.pem"),
        ("REQUESTS_CA_BUNDLE", __file__, "REQUESTS_CA_BUNDLE names .*PEM"),
        ("TOPIX_USER_AGENT", "架空", "TOPIX_USER_AGENT must be one line of ASCII"),
    ],
    ids=["missing", "no certificates", "agent"],
)
def test_a_bad_variable_is_named(proxy, monkeypatch, variable, value, words):
    monkeypatch.setenv(variable, value)
    with pytest.raises(TopixError, match=words):
        get(proxy)


def test_the_remedy_for_a_407_works(proxy, monkeypatch):
    proxy.login = "Basic " + base64.b64encode(b"me:p@ss").decode()
    monkeypatch.setenv("HTTPS_PROXY", f"http://me:wr0ng@127.0.0.1:{proxy.server_port}")
    with pytest.raises(TopixError, match="USER:PASSWORD") as error:
        get(proxy)
    assert "wr0ng" not in str(error.value)
    monkeypatch.setenv("HTTPS_PROXY", f"http://me:p%40ss@127.0.0.1:{proxy.server_port}")
    assert get(proxy) == b"content"


@pytest.mark.parametrize("source", [jpx, baskets, edinet, jquants], ids=lambda each: each.__name__)
@pytest.mark.parametrize(
    ("trouble", "words"),
    [
        ("certificate", "certificate of 127.0.0.1.* is not trusted.*set SSL_CERT_FILE"),
        (407, "wants a login.*HTTPS_PROXY"),
        (403, "proxy refuses to connect to 127.0.0.1"),
        ((407, b""), "wants a login.*HTTPS_PROXY"),
        ((403, BLOCK_PAGE), "proxy or a firewall refused.*allow downloads from 127.0.0.1"),
        ((403, {"message": "Denied by policy"}), "proxy or a firewall refused.*Denied by policy"),
        ("redirect", r"redirected to 127.0.0.1:\d+\. .*login or block page"),
    ],
    ids=["TLS", "407", "403", "407 inside", "403 inside", "403 in JSON", "redirect"],
)
def test_each_refusal_has_its_own_remedy_and_none_blames_the_key(
    proxy, server, tmp_path, monkeypatch, source, trouble, words
):
    login = f"https://127.0.0.1:{proxy.server_port}/login"
    if trouble == "certificate":
        monkeypatch.delenv("SSL_CERT_FILE")
    elif trouble == "redirect":
        away = (302, b"", {"Location": f"{login}?back={server.key}"})
        server.answer = lambda path, _: BLOCK_PAGE if path == "/login" else away
    elif isinstance(trouble, int):
        proxy.status = trouble
    else:
        server.answer = lambda *_: trouble
    with pytest.raises(TopixError, match=words) as error:
        source.fetch(tmp_path)
    assert "API_KEY" not in str(error.value)
    assert server.key not in "".join(traceback.format_exception(error.value))
