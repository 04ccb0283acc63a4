"""The official J-Quants client, paced and retried like the other services."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd
import requests
from jquantsapi import ClientV2

from topix_pipeline.downloads.service import Busy, Pace, Refused, Service, json_of, key_in
from topix_pipeline.errors import TopixError
from topix_pipeline.rules import calendar

KEY = "JQUANTS_API_KEY"
BARS, SUMMARIES = "/equities/bars/daily", "/fins/summary"
INDICES, DIVIDENDS = "/indices/bars/daily", "/fins/dividend"
# Requests a minute. The slowest holds until the plan is known.
SLOWEST, FASTEST = 5, 500
SUMMARIES_PER_MINUTE = 60
# A 429 names no wait. Six of these outlast a block of five minutes.
COOL_OFF = 61

_OWN_REFUSAL = re.compile(r"subscription|api.?key|invalid or expired|endpoint does not exist", re.I)
_WINDOW = re.compile(r"covers the following dates:\s*(\d{4}-\d\d-\d\d)\s*~\s*(\d{4}-\d\d-\d\d)?")


def is_configured() -> bool:
    """Whether a key for J-Quants is set."""
    return bool(os.environ.get(KEY))


class NotInPlan(TopixError):
    """The user's plan lacks a dataset."""


class OutsideWindow(TopixError):
    """The user's plan lacks a day. Only the Free plan's window has a last day."""

    def __init__(self, message: str, first: str, last: str | None) -> None:
        super().__init__(message)
        self.first, self.last = calendar.day(first), calendar.day(last) if last else None


class Client(ClientV2):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(key := key_in(KEY))
        self._service = Service("J-Quants", self.JQUANTS_API_BASE, SLOWEST, key, is_own=_is_own)
        self.JQUANTS_API_BASE: str = self._service.url
        # A rate above every plan's is a mirror's, and the other limits scale with it.
        speed = max(1.0, self.per_minute / FASTEST)
        self._summaries = Pace(SUMMARIES_PER_MINUTE * speed)
        self._service.cool_off = COOL_OFF / speed

    @property
    def per_minute(self) -> float:
        return self._service.pace.per_minute

    def allow(self, per_minute: int) -> None:
        """A rate that the user has set stands."""
        if not self._service.is_rate_given:
            self._service.pace.per_minute = per_minute

    def records(self, path: str, params: dict[str, str]) -> list[dict[str, Any]]:
        """Every page, with the fields as they were sent."""
        with self._explained():
            return list(self._get_paginated(path, params))

    def rows(self, path: str, params: dict[str, str]) -> pd.DataFrame:
        """All the pages of one request, as a frame."""
        return pd.DataFrame(self.records(path, params), dtype=object)

    def bulk_url(self, key: str) -> str:
        """The address of a bulk file, which is good for five minutes."""
        with self._explained():
            url = f"{self.JQUANTS_API_BASE}/bulk/get"
            reply = self._service.get(url, {"key": key}, self._base_headers())
        return str(json_of(reply).get("url", ""))

    def _base_headers(self) -> dict[str, str]:
        """Without the client's own User-Agent, which would replace ours."""
        headers: dict[str, str] = super()._base_headers()
        return {name: value for name, value in headers.items() if name != "User-Agent"}

    def _get(self, url: str, params: dict[str, Any] | None = None) -> requests.Response:
        if url.endswith(SUMMARIES):
            self._summaries.wait()
        return self._service.get(url, params, self._base_headers(), _expect_data)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except Refused as error:
            raise _meaning(error, self._service.url_variable) from None


def _is_own(body: dict[str, Any]) -> bool:
    return bool(_OWN_REFUSAL.search(str(body.get("message", ""))))


def _meaning(error: Refused, url_variable: str) -> TopixError:
    message = str(error).lower()
    if window := _WINDOW.search(message):
        return OutsideWindow(str(error), window[1], window[2])
    if "no active subscription" in message:
        return TopixError(
            "Your J-Quants plan has lapsed, as the Free plan does after a year. Subscribe again, "
            f"or unset {KEY} to go on from baskets alone. What was fetched is kept. {error}"
        )
    if "not available on your subscription" in message:
        return NotInPlan(str(error))
    if "endpoint does not exist" in message:
        return Refused(error.status, f"{error} Check {url_variable}, or upgrade topix-pipeline.")
    return Refused(error.status, f"{error} Check {KEY}.") if error.status in (401, 403) else error


def _expect_data(reply: requests.Response) -> None:
    """The client itself would take a reply without `data` for a day without rows."""
    body = json_of(reply)
    if "message" in body and "data" not in body:
        raise Refused(400, f"J-Quants answered: {body['message']}")
    if not isinstance(body.get("data"), list):
        raise Busy("a page in place of the data, as during maintenance")
