"""The two services that publish TOPIX ETFs' baskets."""

import io
import zipfile
from datetime import time
from typing import NamedTuple

import pandas as pd

from topix_pipeline.downloads.service import KEYLESS_ATTEMPTS, Refused, Service, is_page
from topix_pipeline.errors import TopixError
from topix_pipeline.rules import calendar
from topix_pipeline.sources import limits
from topix_pipeline.sources.files.opening import ZIP_ERRORS
from topix_pipeline.sources.formats.etf_basket import fund_of_member

# An archive holds every fund, so this is slower than JPX's rate.
PER_MINUTE = 20
_NO_SUCH_FILE = (204, 400, 404, 410)


class Provider(NamedTuple):
    name: str
    url: str
    fund: str
    # What follows `url`, for a file's name.
    latest_path: str
    archive_path: str
    # In Tokyo, on business days.
    hours: tuple[time, time] | None = None


PROVIDERS = (
    Provider(
        "ICE",
        "https://inav.ice.com/pcf-download",
        "1306",
        "/{}",
        "/all/{}",
        (time(7, 50), time(23, 55)),
    ),
    Provider(
        "IHS Markit",
        "https://api.ebs.ihsmarkit.com/inav",
        "1308",
        "/getfile?filename={}",
        "/getfile?filename={}",
    ),
)


class Closed(TopixError):
    """It is outside the provider's service hours."""


def now() -> pd.Timestamp:
    return pd.Timestamp.now(calendar.TIME_ZONE)


class Client:
    def __init__(self, provider: Provider) -> None:
        self.provider = provider
        self._service = Service(provider.name, provider.url, PER_MINUTE, attempts=KEYLESS_ATTEMPTS)

    def latest(self) -> bytes:
        name, fund = self.provider.name, self.provider.fund
        if content := self._get(self.provider.latest_path.format(f"{fund}.csv")):
            return content
        raise TopixError(
            f"{name} sent a web page or nothing in place of the basket of {fund}, as during "
            f"maintenance. Try again later, or, if it has moved, set {self._service.url_variable}."
        )

    def archive(self, day: pd.Timestamp) -> bytes | None:
        """The ZIP of all funds, if there is one for that day."""
        return self._get(self.provider.archive_path.format(f"all_pcf_{day:%Y%m%d}.zip"))

    def _get(self, path: str) -> bytes | None:
        """A page with status 200 is how a missing file is answered, so it is not asked again."""
        try:
            reply = self._service.get(self._service.url + path)
        except Refused as error:
            if error.status in _NO_SUCH_FILE:
                return None
            raise
        if is_page(reply):
            self._raise_if_closed()
            return None
        return reply.content

    def _raise_if_closed(self) -> None:
        if not self.provider.hours:
            return
        (opens, closes), at = self.provider.hours, now()
        if not (calendar.is_business_day(at.date()) and opens <= at.time() < closes):
            raise Closed(
                f"{self.provider.name} serves baskets from {opens:%H:%M} to {closes:%H:%M} Tokyo "
                f"time on business days, and it is {at:%a %H:%M} there. Fetch again in those hours."
            )


def member_of(archive: bytes, fund: str) -> bytes:
    """Read into memory, so a member's name reaches nothing on disk."""
    try:
        with zipfile.ZipFile(io.BytesIO(archive)) as opened:
            for member in opened.infolist():
                is_small = member.file_size <= limits.MAX_BASKET_BYTES
                if fund_of_member(member.filename) == fund and is_small:
                    with opened.open(member) as file:
                        return file.read(member.file_size)
    except ZIP_ERRORS as error:
        raise TopixError(f"The archive is damaged or cut short ({error}).") from None
    raise TopixError(f"The archive holds no basket of {fund}.")
