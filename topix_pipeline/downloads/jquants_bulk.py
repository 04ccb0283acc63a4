"""A day's rows, cut from a month's bulk file where that saves requests."""

import gzip
import io
import re
import zlib
from functools import cached_property
from urllib.parse import urlsplit

import pandas as pd

from topix_pipeline.downloads.jquants_api import Client
from topix_pipeline.downloads.service import KEYLESS_ATTEMPTS, Service
from topix_pipeline.errors import TopixError
from topix_pipeline.messages import say

# A month's file costs two requests, and one more for the list.
FEWEST_DAYS = 4
LARGEST_FILE = 512 * 2**20
FILES_PER_MINUTE = 600

# The others hold one day each, and save nothing.
_MONTHLY = re.compile(r"(?<!\d)(\d{6})\.csv(\.gz)?$")


class Months:
    """Give it the days in order: it holds one month at a time."""

    def __init__(self, client: Client, path: str, dated_by: str, days: pd.DatetimeIndex) -> None:
        self.client, self.path, self.dated_by = client, path, dated_by
        counts = days.strftime("%Y%m").value_counts()
        self._wanted = set(counts.index[counts >= FEWEST_DAYS])
        self._days: dict[pd.Timestamp, pd.DataFrame] = {}

    def rows(self, day: pd.Timestamp) -> pd.DataFrame | None:
        """A day's rows, or None if no bulk file covers it.

        A day between two days that a file has, and with no rows of its own, gives an empty frame.
        """
        if (month := f"{day:%Y%m}") in self._wanted:
            self._wanted.remove(month)
            try:
                self._days = self._month(self._keys[month]) if month in self._keys else {}
            except TopixError as error:
                say("bulk_file_failed", path=self.path, error=str(error))
                self._wanted.clear()
        if self._days and min(self._days) <= day <= max(self._days):
            return self._days.get(day, pd.DataFrame())
        return None

    @cached_property
    def _keys(self) -> dict[str, str]:
        files = self.client.records("/bulk/list", {"endpoint": self.path})
        keys = (str(file.get("Key")) for file in files)
        return {found[1]: key for key in keys if (found := _MONTHLY.search(key))}

    def _month(self, key: str) -> dict[pd.Timestamp, pd.DataFrame]:
        url = self.client.bulk_url(key)
        if urlsplit(url).scheme not in ("https", urlsplit(self.client.JQUANTS_API_BASE).scheme):
            raise TopixError(f"J-Quants gave no secure address for {key}.")
        # Another host serves the file, so it is asked by a service that has no key.
        files = Service("J-Quants files", url, FILES_PER_MINUTE, attempts=KEYLESS_ATTEMPTS)
        try:
            with gzip.open(io.BytesIO(files.get(url).content)) as file:
                text = file.read(LARGEST_FILE + 1)
            if len(text) > LARGEST_FILE:
                raise TopixError(f"{key} unpacks to over {LARGEST_FILE // 2**20} MiB.")
            rows = pd.read_csv(io.BytesIO(text), dtype="str", keep_default_na=False, na_values="")
        except (OSError, EOFError, ValueError, zlib.error):
            raise TopixError(f"{key} is not a whole gzip CSV file.") from None
        return by_day(rows, self.dated_by)


def by_day(rows: pd.DataFrame, dated_by: str) -> dict[pd.Timestamp, pd.DataFrame]:
    """These rows, split by the day in the column `dated_by`."""
    if rows.empty:
        return {}
    if dated_by in rows:
        days = pd.to_datetime(rows[dated_by], format="ISO8601", errors="coerce")
        if days.notna().all():
            return dict(list(rows.groupby(days)))
    raise TopixError(f"J-Quants sent rows with no {dated_by}. Try again later.")
