"""The two services that publish TOPIX ETFs' baskets."""

import io
import re
import zipfile
from typing import NamedTuple

import pandas as pd
import requests

from topix_pipeline.downloads.service import KEYLESS_ATTEMPTS, Refused, Service, is_page
from topix_pipeline.errors import TopixError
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
        self.url_variable = self._service.url_variable

    def latest(self) -> bytes | None:
        """The fund's own file. ICE serves it only from 07:50 to 23:55 on business days."""
        return self._file(self.provider.latest_path.format(f"{self.provider.fund}.csv"))

    def archive(self, day: pd.Timestamp) -> bytes | None:
        """The ZIP of all funds, if there is one for that day."""
        return self._file(self.provider.archive_path.format(f"all_pcf_{day:%Y%m%d}.zip"))

    def archived_days(self) -> pd.DatetimeIndex | None:
        """The days whose ZIPs the provider lists. None if it lists none."""
        reply = self._get(self.provider.list_path) if self.provider.list_path else None
        # The list's layout is not documented, so only the files' names are relied on.
        named = re.findall(r"all_pcf_(\d{8})", reply.text) if reply else []
        days = pd.to_datetime(sorted(set(named)), format="%Y%m%d", errors="coerce").dropna()
        return days if len(days) else None

    def _file(self, path: str) -> bytes | None:
        """A page with status 200 is how a missing file is answered, so it is not asked again."""
        reply = self._get(path)
        return None if reply is None or is_page(reply) else reply.content

    def _get(self, path: str) -> requests.Response | None:
        try:
            return self._service.get(self._service.url + path)
        except Refused as error:
            if error.status in _NO_SUCH_FILE:
                return None
            raise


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
