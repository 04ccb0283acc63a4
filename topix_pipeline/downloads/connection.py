"""The way out of a firm's network: its certificates, its proxy, and what to do when they refuse."""

import os
import re
import ssl
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import requests
import truststore
from requests.adapters import HTTPAdapter

from topix_pipeline.errors import TopixError
from topix_pipeline.version import RELEASE

USER_AGENT = "TOPIX_USER_AGENT"
CERT_FILE = "SSL_CERT_FILE"
# requests trusts the first of these that is set, and nothing else.
BUNDLES = ("REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE")

# Python gives a proxy's answer to CONNECT only in this text.
_TUNNEL = re.compile(r"Tunnel connection failed: (\d{3})")


class Unreachable(TopixError):
    """No connection could be made. The host's other addresses need not be tried."""

    def __init__(self, host: str, message: str) -> None:
        super().__init__(message)
        self.host = host


class Blocked(TopixError):
    """Something other than the service's own answer came. It says nothing of the file or key."""


class SystemTrust(HTTPAdapter):
    """Adds the system's certificates and SSL_CERT_FILE's to those that requests comes with.

    `truststore.inject_into_ssl` would do so for all of the user's own code in the process too.
    """

    @cached_property
    def _context(self) -> ssl.SSLContext:
        context = truststore.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        # On Windows and macOS truststore does not read the variable itself.
        if os.environ.get(CERT_FILE):
            _load(context, CERT_FILE)
        return context

    def build_connection_pool_key_attributes(
        self, request: requests.PreparedRequest, verify: Any, cert: Any = None
    ) -> Any:
        host, pool = super().build_connection_pool_key_attributes(request, verify, cert)
        if host["scheme"] != "https":
            return host, pool
        if bundle := _bundle():
            # requests would name no variable if the file were missing or damaged.
            _load(ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), bundle)
            return host, pool
        return host, {**pool, "ssl_context": self._context}

    def proxy_manager_for(self, proxy: str, **options: Any) -> Any:
        if proxy.lower().startswith("https:") and not _bundle():
            options["proxy_ssl_context"] = self._context
        return super().proxy_manager_for(proxy, **options)


def _bundle() -> str | None:
    return next(filter(os.environ.get, BUNDLES), None)


def _load(context: ssl.SSLContext, variable: str) -> None:
    path = os.environ[variable]
    try:
        context.load_verify_locations(*((None, path) if Path(path).is_dir() else (path,)))
    except OSError:
        raise Unreachable(
            "",
            f"{variable} names {path}, which is not a readable file of certificates in PEM form. "
            "Correct it, or unset it.",
        ) from None


def new_session() -> requests.Session:
    """A session that names the product and trusts what the system trusts."""
    agent = os.environ.get(USER_AGENT, "").strip() or f"topix-pipeline/{RELEASE}"
    if not (agent.isascii() and agent.isprintable()):
        raise TopixError(f"{USER_AGENT} must be one line of ASCII text. Correct it, or unset it.")
    session = requests.Session()
    session.headers["User-Agent"] = agent
    session.mount("https://", SystemTrust())
    return session


def host_of(url: str) -> str:
    """The host and port, without any user name or password."""
    return urlsplit(url).netloc.rpartition("@")[2] or url


def ask_to_allow(host: str) -> str:
    """The remedy for a proxy that blocks a host, or its files."""
    return f"If you are behind a proxy, ask its administrator to allow downloads from {host}."


def needs_login(host: str) -> Unreachable:
    """The error for a proxy's 407."""
    return Unreachable(
        host,
        f"The proxy wants a login before it connects to {host} (407). Set HTTPS_PROXY to "
        "http://USER:PASSWORD@HOST:PORT, with any special characters percent-encoded. A proxy "
        "that takes only a Windows login (NTLM or Kerberos) needs a local relay, such as Px.",
    )


def lasting_failure(error: requests.RequestException, host: str) -> Unreachable | None:
    """Why a connection failed, if trying again would not help. The error's text can hold a key."""
    for cause in _causes(error):
        if isinstance(cause, ssl.SSLCertVerificationError):
            remedy = (
                f"add your firm's root certificate to the file that {bundle} names, or unset that"
                if (bundle := _bundle())
                else f"install your firm's root certificate on this system, or set {CERT_FILE} to "
                "a PEM file of it"
            )
            reason = getattr(cause, "verify_message", "not verified")
            return Unreachable(
                host,
                f"The TLS certificate of {host} is not trusted ({reason}). If a proxy inspects "
                f"HTTPS, {remedy}. If none does, check this computer's clock.",
            )
    status = found[1] if (found := _TUNNEL.search(str(error))) else None
    if status == "407":
        return needs_login(host)
    if status and status < "500" and status != "429":
        return Unreachable(
            host,
            f"The proxy refuses to connect to {host} ({status}). Ask its administrator to allow "
            "that host.",
        )
    return None


def _causes(error: BaseException) -> Iterator[BaseException]:
    """The error and those that it wraps, which urllib3 keeps in `reason` or in `args`."""
    yield error
    for inner in (getattr(error, "reason", None), *error.args):
        if isinstance(inner, BaseException):
            yield from _causes(inner)
