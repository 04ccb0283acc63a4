"""The official J-Quants client, paced and retried like the other services."""

import os
from typing import Any

import pandas as pd
import requests
from jquantsapi import ClientV2

from topix_pipeline.downloads.service import Busy, Refused, Service, json_of, key_in
from topix_pipeline.errors import TopixError

KEY = "JQUANTS_API_KEY"
# The free plan's. The others allow 60 to 500.
PER_MINUTE = 5


def is_configured() -> bool:
    return bool(os.environ.get(KEY))


class NotInPlan(TopixError):
    """The user's plan lacks a dataset, or that day of it."""


class Client(ClientV2):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(key := key_in(KEY))
        self._service = Service("J-Quants", self.JQUANTS_API_BASE, PER_MINUTE, key)
        self.JQUANTS_API_BASE: str = self._service.url

    def rows(self, path: str, params: dict[str, str]) -> pd.DataFrame:
        """Every page, with the fields as they were sent."""
        try:
            return pd.DataFrame(self._get_paginated(path, params), dtype=object)
        except Refused as error:
            said = str(error).lower()
            if "plan" in said or "subscription" in said:
                raise NotInPlan(str(error)) from None
            remedy = f" Check {KEY}." if error.status in (401, 403) else ""
            raise TopixError(f"{error}{remedy}") from None

    def _get(self, url: str, params: dict[str, Any] | None = None) -> requests.Response:
        return self._service.get(url, params, self._base_headers(), _expect_data)


def _expect_data(reply: requests.Response) -> None:
    """The client itself would take a reply without `data` for a day without rows."""
    body = json_of(reply)
    if "message" in body and "data" not in body:
        raise Refused(400, f"J-Quants answered: {body['message']}")
    if not isinstance(body.get("data"), list):
        raise Busy("a page in place of the data, as during maintenance")
