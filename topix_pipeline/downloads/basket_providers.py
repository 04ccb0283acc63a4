"""The two services that publish TOPIX ETFs' baskets.

A provider can answer for a missing file with a web page and status 200, and so does a proxy that
blocks a file. A page in place of an archive is believed only if the provider does not list that
archive, and the page has the words of the provider's own for a fund that it does not serve.
"""

import io
import re
import zipfile
from functools import cached_property
from typing import NamedTuple

import pandas as pd
import requests

from topix_pipeline.downloads.connection import Blocked, ask_to_allow, host_of
from topix_pipeline.downloads.service import KEYLESS_ATTEMPTS, Refused, Service, is_page
from topix_pipeline.errors import TopixError
from topix_pipeline.sources import limits
from topix_pipeline.sources.files.opening import ZIP_ERRORS
from topix_pipeline.sources.formats.etf_basket import fund_of_member

# An archive holds every fund, so this is slower than JPX's rate.
PER_MINUTE = 20
_NO_SUCH_FILE = (204, 400, 404, 410)
_NO_SUCH_FUND = "0000"
# Scripts, tags, and words with digits, such as a file's name or a time.
_NOT_WORDS = re.compile(rb"<(script|style)\b.*?</\1>|<[^<>]*>|[\w.-]{0,80}\d[\w.-]*", re.I | re.S)
_WORDS_WITHIN = 2**16


class Provider(NamedTuple):
    name: str
    url: str
    fund: str
    # What follows `url`, for a file's name.
    latest_path: str
    archive_path: str
    # The list of the archives that it still keeps, if it has one.
    list_path: str | None = None


PROVIDERS = (
    Provider(
        "ICE",
        "https://inav.ice.com/pcf-download",
        "1306",
        "/{}",
        "/all/{}",
        "/listOfZips",
    ),
    Provider(
        "IHS Markit",
        "https://api.ebs.ihsmarkit.com/inav",
        "1308",
        "/getfile?filename={}",
        "/getfile?filename={}",
    ),
)


class Client:
    def __init__(self, provider: Provider) -> None:
        self.provider = provider
        self._service = Service(provider.name, provider.url, PER_MINUTE, attempts=KEYLESS_ATTEMPTS)
        # It has sent something other than a page, so the way to it is open.
        self.has_answered = False
        self._missing_file_words: list[bytes] | None = None

    @property
    def has_sent_only_pages(self) -> bool:
        return self._missing_file_words is not None and not self.has_answered

    def latest(self) -> bytes | None:
        """The fund's own file. ICE serves it only from 07:50 to 23:55 on business days."""
        return self._own_file(self.provider.fund)

    def archive(self, day: pd.Timestamp) -> bytes | None:
        """The ZIP of all funds, or None if the provider has none for that day."""
        if self.listed is not None and day not in self.listed:
            return None
        reply = self._get(self.provider.archive_path.format(f"all_pcf_{day:%Y%m%d}.zip"))
        if reply is None or not is_page(reply):
            return None if reply is None else reply.content
        if self.listed is None:
            if self._missing_file_words is None:
                self._own_file(_NO_SUCH_FUND)
            if _words(reply) == self._missing_file_words:
                return None
        raise self.sent_a_page()

    @cached_property
    def listed(self) -> pd.DatetimeIndex | None:
        """The days whose ZIPs the provider lists. None if it lists none."""
        reply = self._get(self.provider.list_path) if self.provider.list_path else None
        # The list's layout is not documented, so only the files' names are relied on.
        named = re.findall(r"all_pcf_(\d{8})", reply.text) if reply else []
        days = pd.to_datetime(sorted(set(named)), format="%Y%m%d", errors="coerce").dropna()
        self.has_answered |= len(days) > 0
        return days if len(days) else None

    def sent_a_page(self) -> Blocked:
        return Blocked(
            f"{self.provider.name} sent a web page or nothing in place of the file, as during "
            "maintenance or when a proxy blocks it. The next fetch asks again. "
            f"{ask_to_allow(host_of(self._service.url))} If {self.provider.name} has moved, set "
            f"{self._service.url_variable}."
        )

    def _own_file(self, fund: str) -> bytes | None:
        reply = self._get(self.provider.latest_path.format(f"{fund}.csv"))
        if reply is not None and is_page(reply):
            self._missing_file_words = _words(reply)
            return None
        return None if reply is None else reply.content

    def _get(self, path: str) -> requests.Response | None:
        try:
            reply = self._service.get(self._service.url + path)
        except Refused as error:
            if error.status not in _NO_SUCH_FILE:
                raise
            self.has_answered = True
            return None
        if is_page(reply):
            self._service.refuse_redirect(reply)
        else:
            self.has_answered = True
        return reply


def _words(page: requests.Response) -> list[bytes]:
    return _NOT_WORDS.sub(b" ", page.content[:_WORDS_WITHIN]).split()


def member_of(archive: bytes, fund: str) -> bytes:
    """One fund's file from a ZIP. It is read into memory, so its name reaches nothing on disk."""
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
