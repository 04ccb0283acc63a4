"""TOPIX ETFs' baskets: each provider's latest, then past days from its archives, newest first."""

import gzip
import logging
import os
from pathlib import Path

import pandas as pd

from topix_pipeline.downloads.basket_providers import PROVIDERS, Client, Closed, member_of
from topix_pipeline.downloads.folder import Folder, filling, span
from topix_pipeline.downloads.jpx import latest_weights_day
from topix_pipeline.downloads.parts import Failures
from topix_pipeline.downloads.progress import tracked
from topix_pipeline.errors import TopixError, some
from topix_pipeline.rules import calendar
from topix_pipeline.rules.reviews import last_review_morning

log = logging.getLogger(__name__)

# So many business days in a row without a basket are taken as the end of an archive.
ARCHIVE_END = 5
# A day's archive may come late, so these last business days are asked for again.
LATE_DAYS = 3


def is_configured() -> bool:
    return os.environ.get("TOPIX_FETCH_BASKETS") != "0"


def fetch(
    data: Path, first: pd.Timestamp | None = None, last: pd.Timestamp | None = None
) -> list[Path]:
    span(first, last, calendar.FIRST_DAY)  # refuses days in the wrong order, before any request
    failures, closed = Failures(), []
    with filling(data, "baskets") as folder:
        for provider in PROVIDERS:
            with failures.noted(f"the baskets of {provider.fund}"):
                try:
                    Baskets(Client(provider), folder, failures).fetch(first, last)
                except Closed as error:
                    closed.append(f"No baskets of {provider.fund} were fetched. {error}")
        # Closing time is no fault, so long as the other fund stands in.
        if failures.messages:
            failures.messages += closed
        failures.raise_any(folder.written)
        for message in closed:
            log.warning(message)
        return folder.written


def first_needed(data: Path, last: pd.Timestamp) -> pd.Timestamp:
    """Early enough to see the latest review take effect, and to compare with JPX's weights."""
    review = last_review_morning(pd.Series([last])).iloc[0]
    # JPX's file is of a month's end, and comes at the end of the next month.
    weights = latest_weights_day(data)
    if weights is None or weights > last:
        weights = calendar.day(calendar.month_end(last, -2))
    # Two days, as a fund may show a change a day early.
    return min(calendar.day(calendar.before(review, 2)), weights)


class Baskets:
    """One fund's files. A day is fetched if it has no file, and was not given up before."""

    def __init__(self, client: Client, folder: Folder, failures: Failures) -> None:
        self.client, self.folder, self.failures = client, folder, failures
        self.fund = client.provider.fund
        self.given_up = f"{self.fund} given up"

    def fetch(self, first: pd.Timestamp | None, last: pd.Timestamp | None) -> None:
        if first or last:
            self._fetch_chosen(first, last)
            return
        latest = self._keep_latest()
        # The start is noted, so that a later fetch fills a gap however long it has grown.
        needed = first_needed(self.folder.data, latest)
        start = min(needed, self.folder.first_done("start") or needed)
        self.folder.mark_done("start", start)
        days = calendar.business_days(start, latest)
        self._walk_back(days, self.folder.pending(self.given_up, days), days[:-LATE_DAYS])

    def _fetch_chosen(self, first: pd.Timestamp | None, last: pd.Timestamp | None) -> None:
        """Days that the user names are asked for even if they were given up."""
        end = last if last and last < calendar.today() else self._keep_latest()
        days = calendar.business_days(first or first_needed(self.folder.data, end), end)
        self._walk_back(days, days, days[:0])
        if len(days) and not any(map(self._has, days)):
            raise TopixError(
                f"{self.client.provider.name} has none from {days[0]:%F} to {days[-1]:%F}. "
                "Choose later days."
            )

    def _keep_latest(self) -> pd.Timestamp:
        """The day to go back from. A bad file does not keep us from the archives."""
        content = self.client.latest()
        with self.failures.noted(f"the latest basket of {self.fund}"):
            return self._keep(content)
        return calendar.today()

    def _walk_back(
        self, days: pd.DatetimeIndex, to_ask: pd.DatetimeIndex, final: pd.DatetimeIndex
    ) -> None:
        """A day of `final` that fails is given up, so that it is not asked for every morning."""
        lacking, in_a_row = [], 0
        with tracked(days[::-1], f"Baskets of {self.fund}") as newest_first:
            for day in newest_first:
                if day in to_ask and not self._has(day) and not self._keep_archived(day):
                    lacking.append(day)
                    if day in final:
                        self.folder.mark_done(self.given_up, day)
                in_a_row = 0 if self._has(day) else in_a_row + 1
                if in_a_row == ARCHIVE_END:
                    break
        if lacking:
            ended = f" Its archive seems to end there, so no day before {day:%F} was asked for."
            log.warning(
                f"{self.client.provider.name} gave no basket of {self.fund} for "
                f"{some(f'{day:%F}' for day in lacking)}.{ended * (in_a_row == ARCHIVE_END)} "
                "To ask again, name the days with --from and --to."
            )

    def _keep_archived(self, day: pd.Timestamp) -> bool:
        if archive := self.client.archive(day):
            with self.failures.noted(f"the basket of {self.fund} for {day:%F}"):
                self._keep(member_of(archive, self.fund))
        return self._has(day)

    def _keep(self, content: bytes) -> pd.Timestamp:
        """A file is named by its own Fund Date, whichever day was asked for."""
        rows = self.folder.read("baskets", f"{self.fund}.csv", content)
        if set(rows["fund"]) != {self.fund} or rows["date"].nunique() != 1:
            raise TopixError(f"What was sent is not one basket of {self.fund}, and is not kept.")
        day = calendar.day(rows["date"].iloc[0])
        self.folder.renew("baskets", self._name(day), gzip.compress(content, mtime=0))
        return day

    def _has(self, day: pd.Timestamp) -> bool:
        return (self.folder.data / "baskets" / self._name(day)).exists()

    def _name(self, day: pd.Timestamp) -> str:
        return f"{self.fund}_{day:%Y%m%d}.csv.gz"
