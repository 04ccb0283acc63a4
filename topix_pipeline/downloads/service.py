"""Requests to one outside service: paced, retried, and with its key kept out of every message."""

import codecs
import logging
import math
import os
import time
from collections.abc import Callable, Mapping
from typing import Any
from urllib.parse import quote_plus, urljoin, urlsplit

import requests
import tenacity

from topix_pipeline.downloads.connection import (
    USER_AGENT,
    Blocked,
    Unreachable,
    ask_to_allow,
    host_of,
    lasting_failure,
    needs_login,
    new_session,
)
from topix_pipeline.errors import TopixError, counted
from topix_pipeline.messages import say

ATTEMPTS = 7
# A bare `topix fetch` asks five such addresses in turn, and must not hang for long on any.
KEYLESS_ATTEMPTS = 3
# A host that has never answered is tried only this often, as the error is then usually ours.
UNREACHABLE_ATTEMPTS = 2
LONGEST_WAIT = 120
CONNECT_TIMEOUT, READ_TIMEOUT = 4, 60
# A little slower than allowed, as the service counts arrivals and they come unevenly.
MARGIN = 1.02
_CAUSES: dict[type, str] = {
    requests.exceptions.ProxyError: "the proxy gave no connection",
    requests.exceptions.SSLError: "the TLS connection broke off",
}

# Every wait goes through this, so that a test can put its own in its place.
clock = time


class Refused(TopixError):
    """The service said no. Asking again would not help."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


class Unanswered(TopixError):
    """One request failed each time it was tried. Others may yet succeed."""


class Busy(Exception):
    """The service may answer if it is asked again."""

    def __init__(self, message: str, retry_after: float = 0, status: int = 0) -> None:
        super().__init__(message)
        self.retry_after, self.status = retry_after, status


class NoConnection(Busy):
    """The service has not answered once, and this request did not reach it either."""


# Raises for an error that came with HTTP 200.
Inspection = Callable[[requests.Response], None]


class Pace:
    """Spaces requests evenly. The rate can be changed between two of them."""

    def __init__(self, per_minute: float) -> None:
        self.per_minute, self._last = per_minute, -math.inf

    def wait(self) -> None:
        clock.sleep(max(0.0, self._last + MARGIN * 60 / self.per_minute - clock.monotonic()))
        self._last = clock.monotonic()


class Service:
    """`TOPIX_<NAME>_URL` moves it, and `TOPIX_<NAME>_PER_MINUTE` sets its rate.

    `is_own` tells the service's own 401 or 403, by its JSON, from a proxy's.
    """

    def __init__(
        self,
        name: str,
        url: str,
        per_minute: float,
        key: str = "",
        attempts: int = ATTEMPTS,
        is_own: Callable[[dict[str, Any]], bool] = lambda body: False,
    ) -> None:
        self.name, self._key, self._attempts, self._is_own = name, key, attempts, is_own
        prefix = "TOPIX_" + name.upper().replace("-", "").replace(" ", "_")
        self.url_variable = f"{prefix}_URL"
        self.url = os.environ.get(self.url_variable, url).rstrip("/")
        rate = os.environ.get(f"{prefix}_PER_MINUTE", str(per_minute))
        if not rate.isdecimal() or not int(rate):
            raise TopixError(f"{prefix}_PER_MINUTE is '{rate}'. Give a whole number, such as 60.")
        self.pace, self.is_rate_given = Pace(int(rate)), f"{prefix}_PER_MINUTE" in os.environ
        # Seconds to wait at least after a 429.
        self.cool_off = 0.0
        self._has_answered = False
        self._session = new_session()
        for logger in ("urllib3.connectionpool", "urllib3.connection") if key else ():
            logging.getLogger(logger).addFilter(self._redact_record)

    def get(
        self,
        url: str,
        params: Mapping[str, Any] | None = None,
        headers: Mapping[str, str] | None = None,
        inspect: Inspection = lambda reply: None,
        attempts: int | None = None,
    ) -> requests.Response:
        """The reply to a request, which is repeated while the service is busy."""
        attempts, host = attempts or self._attempts, host_of(url)
        retrying = tenacity.Retrying(
            retry=tenacity.retry_if_exception_type(Busy),
            stop=lambda state: _is_last_try(state, attempts),
            before_sleep=self._say_retry,
            wait=self._wait,
            sleep=clock.sleep,
            reraise=True,
        )
        try:
            return retrying(self._once, url, params, headers, inspect)
        except NoConnection as error:
            failure: TopixError = Unreachable(
                host,
                f"{self.name} cannot be reached at {host} ({error}). Check the network, "
                f"and the proxy settings HTTPS_PROXY and NO_PROXY. If it has moved, set "
                f"{self.url_variable}.",
            )
        except Busy as error:
            # Too many requests are too many whatever is asked for next.
            failure = (TopixError if error.status == 429 else Unanswered)(
                f"{self.name} did not answer in {counted(attempts, 'try', 'tries')} "
                f"({self._redact(str(error))}). Try again later: what was fetched is kept."
                + ("" if error.status else f" {ask_to_allow(host)}")
            )
        except Refused as error:
            failure = Refused(error.status, self._redact(str(error)))
        # Raised out here, so that no error with the key in it is in the chain.
        raise failure

    def _once(
        self,
        url: str,
        params: Mapping[str, Any] | None,
        headers: Mapping[str, str] | None,
        inspect: Inspection,
    ) -> requests.Response:
        self.pace.wait()
        reply = self._send(url, params, headers)
        self._has_answered = True
        # A 304 comes only to a request that names the copy we have.
        if reply.status_code not in (200, 304):
            self._raise_for(reply, url)
        try:
            inspect(reply)
        except Busy:
            self.refuse_redirect(reply)
            raise
        return reply

    def _send(
        self, url: str, params: Mapping[str, Any] | None, headers: Mapping[str, str] | None
    ) -> requests.Response:
        failure: Exception
        try:
            # A redirect would take the key to another host.
            return self._session.get(
                url,
                params=params,
                headers=headers,
                timeout=(CONNECT_TIMEOUT, READ_TIMEOUT),
                allow_redirects=not self._key,
            )
        except requests.TooManyRedirects:
            failure = self._redirected(url, "itself, without end")
        except requests.RequestException as error:
            # A ValueError is an address that cannot be opened at all.
            is_offline = isinstance(error, requests.ConnectionError | ValueError)
            kind = NoConnection if is_offline and not self._has_answered else Busy
            cause = _CAUSES.get(type(error), type(error).__name__)
            failure = lasting_failure(error, host_of(url)) or kind(cause)
        raise failure

    def _raise_for(self, reply: requests.Response, url: str) -> None:
        status, host, body = reply.status_code, host_of(url), json_of(reply)
        message = self._redact(str(body.get("message") or reply.reason))
        if status == 407:
            raise needs_login(host)
        if reply.is_redirect:
            raise self._redirected(url, host_of(urljoin(url, reply.headers["Location"])))
        if is_page(reply) and reply.content:
            self.refuse_redirect(reply)
        if status in (401, 403, 451) and not self._is_own(body):
            raise Blocked(
                f"A proxy or a firewall refused the request to {self.name} ({status} {message}). "
                f"{ask_to_allow(host)} If you are not, the site may refuse this program: set "
                f"{USER_AGENT} to a name of your own, with a contact address."
            )
        if status in (404, 410):
            message += f", for {host}{urlsplit(url).path}. If it has moved, set "
            message += f"{self.url_variable}."
        wait = reply.headers.get("Retry-After", "")
        self.fail(status, message, int(wait) if wait.isdecimal() else 0)

    def refuse_redirect(self, reply: requests.Response) -> None:
        """For a reply that is not what was asked for: raises if another host sent it."""
        if reply.history and host_of(asked := reply.history[0].url) != host_of(reply.url):
            raise self._redirected(asked, host_of(reply.url))

    def _redirected(self, url: str, target: str) -> Blocked:
        return Blocked(
            f"The request to {self.name} was redirected to {self._redact(target)}. If that is a "
            f"proxy's login or block page, ask its administrator to allow {host_of(url)} without "
            f"a login. If {self.name} has moved, set {self.url_variable}."
        )

    def fail(self, status: int, message: str, retry_after: float = 0) -> None:
        if status == 429:
            retry_after = max(retry_after, self.cool_off)
        if status == 429 or status >= 500:
            raise Busy(f"{status} {message}", retry_after, status)
        raise Refused(status, f"{self.name} answered {status}: {message}")

    def _say_retry(self, state: tenacity.RetryCallState) -> None:
        if state.attempt_number == 1:
            cause = self._redact(str(_error_of(state)))
            say("trying_again", service=self.name, cause=cause)

    def _wait(self, state: tenacity.RetryCallState) -> float:
        if isinstance(error := _error_of(state), NoConnection):
            return 0
        backoff: float = 60 / self.pace.per_minute * 4 * 2**state.attempt_number
        return min(max(backoff, error.retry_after if isinstance(error, Busy) else 0), LONGEST_WAIT)

    def _redact(self, text: str) -> str:
        for secret in filter(None, (self._key, quote_plus(self._key))):
            text = text.replace(secret, "(key)")
        return text

    def _redact_record(self, record: logging.LogRecord) -> bool:
        record.msg, record.args = self._redact(record.getMessage()), None
        return True


def _error_of(state: tenacity.RetryCallState) -> BaseException | None:
    return state.outcome.exception() if state.outcome else None


def _is_last_try(state: tenacity.RetryCallState, attempts: int) -> bool:
    is_offline = isinstance(_error_of(state), NoConnection)
    return state.attempt_number >= (UNREACHABLE_ATTEMPTS if is_offline else attempts)


def json_of(reply: requests.Response) -> dict[str, Any]:
    """A reply's JSON object. It is empty if the reply is none, such as a maintenance page."""
    try:
        body = reply.json()
    except ValueError:
        return {}
    return body if isinstance(body, dict) else {}


def is_page(reply: requests.Response) -> bool:
    """A web page, or nothing, in place of a file."""
    return reply.content.removeprefix(codecs.BOM_UTF8).lstrip()[:1] in (b"", b"<")


def key_in(variable: str) -> str:
    """The key in that environment variable. A missing or damaged one is an error."""
    if not (key := os.environ.get(variable, "").strip()):
        raise TopixError(f"{variable} is not set. Put your key in that environment variable.")
    if not (key.isascii() and key.isprintable()):
        raise TopixError(f"{variable} holds characters that no key has. Copy the key again.")
    return key
