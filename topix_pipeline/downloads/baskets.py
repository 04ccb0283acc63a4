"""TOPIX ETFs' baskets: each provider's latest, then past days from its archives, newest first."""

import gzip
import os
from functools import cached_property
from pathlib import Path

import pandas as pd

from topix_pipeline.downloads.basket_providers import PROVIDERS, Client, member_of
from topix_pipeline.downloads.folder import Folder, filling, span
from topix_pipeline.downloads.jpx import latest_weights_day
from topix_pipeline.downloads.parts import Failures
from topix_pipeline.downloads.progress import tracked
from topix_pipeline.downloads.service import Unreachable
from topix_pipeline.errors import TopixError
from topix_pipeline.messages import say
from topix_pipeline.rules import calendar
from topix_pipeline.rules.reviews import last_review_effective_on

# So many business days in a row without a basket are taken as the end of an archive.
ARCHIVE_END = 5
# IHS Markit keeps about this much.
ARCHIVE_LENGTH = pd.DateOffset(months=4)
# A day's archive may come late, so these last business days are asked for again.
LATE_DAYS = 3


def is_configured() -> bool:
    """Whether a plain fetch asks for baskets."""
    return os.environ.get("TOPIX_FETCH_BASKETS") != "0"


def fetch(
    data: Path, first: pd.Timestamp | None = None, last: pd.Timestamp | None = None
) -> list[Path]:
    """The files written, after fetching each fund's baskets. One's failure loses no other's."""
    span(first, last, calendar.FIRST_DAY)  # refuses days in the wrong order, before any request
    failures, has_closes = Failures(), False
    lacking: set[pd.Timestamp] = set()
    is_first = not (first or last or (data / "baskets").exists())
    with filling(data, "baskets") as folder:
        for provider in PROVIDERS:
            with failures.noted(f"the baskets of {provider.fund}"):
                fund = Baskets(Client(provider), folder, failures)
                try:
                    fund.fetch(first, last)
                finally:
                    has_closes |= fund.has_latest
                    lacking.update(fund.lacking)
        failures.raise_any(folder.written, has_closes)
        _say_what_no_fund_has(data, sorted(lacking), first, last)
        since = calendar.today() - ARCHIVE_LENGTH
        if is_first and since < first_needed(data, calendar.today()):
            say("archive_goes_further", day=since)
        return folder.written


def _path(data: Path, fund: str, day: pd.Timestamp) -> Path:
    return data / "baskets" / f"{fund}_{day:%Y%m%d}.csv.gz"


def _say_what_no_fund_has(
    data: Path, lacking: list[pd.Timestamp], first: pd.Timestamp | None, last: pd.Timestamp | None
) -> None:
    """One fund's basket is enough for a day, and every archive ends somewhere."""

    def is_fetched(day: pd.Timestamp) -> bool:
        return any(_path(data, provider.fund, day).exists() for provider in PROVIDERS)

    if not (missing := [day for day in lacking if not is_fetched(day)]):
        return
    end = min(last or calendar.today(), calendar.today())
    since = first or calendar.before(missing[0], ARCHIVE_END)
    fetched = [day for day in calendar.business_days(since, end) if is_fetched(day)]
    if not fetched:
        if first or last:
            raise TopixError(
                f"No provider has a basket of those days, to {end:%F}. Choose later days."
            )
        return
    if holes := [day for day in missing if fetched[0] < day < fetched[-1]]:
        say("no_provider_gave_basket", days=holes)
    if first and missing[0] < fetched[0]:
        say("archives_begin", day=fetched[0])


def first_needed(data: Path, last: pd.Timestamp) -> pd.Timestamp:
    """Early enough to see the latest review take effect, and to compare with JPX's weights."""
    review = last_review_effective_on(pd.Series([last])).iloc[0]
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
        self.has_latest = False
        # The days that were asked for in vain.
        self.lacking: list[pd.Timestamp] = []

    def fetch(self, first: pd.Timestamp | None, last: pd.Timestamp | None) -> None:
        end = last if last and last < calendar.today() else self._keep_latest()
        needed = first_needed(self.folder.data, end)
        if first or last:
            # Days that the user names are asked for even if they were given up.
            days = calendar.business_days(first or needed, end)
            self._walk_back(days, days, days[:0])
            self.has_latest |= any(map(self._has, days))
            return
        # The start is noted, so that a later fetch fills a gap however long it has grown.
        start = min(needed, self.folder.first_done("start") or needed)
        self.folder.mark_done("start", start)
        days = calendar.business_days(start, end)
        self._walk_back(days, self.folder.pending(self.given_up, days), days[:-LATE_DAYS])

    @cached_property
    def _listed(self) -> pd.DatetimeIndex | None:
        return self.client.archived_days()

    def _keep_latest(self) -> pd.Timestamp:
        """The latest basket's day. It comes from the archives if the fund's own file fails."""
        failure = None
        try:
            if content := self.client.latest():
                day = self._keep(content)
                self.has_latest = True
                return day
        except Unreachable:
            raise
        except TopixError as error:
            failure = error
        # A provider can have the next business day's basket by the night before.
        following = calendar.after(calendar.today())
        recent = calendar.business_days(calendar.before(following, LATE_DAYS), following)
        for day in (recent if self._listed is None else self._listed)[::-1]:
            if self._has(day) or self._keep_archived(day):
                self.has_latest = True
                if failure:
                    say("basket_from_archive", fund=self.fund, error=str(failure))
                return calendar.day(day)
        raise failure or TopixError(
            f"{self.client.provider.name} sent a web page or nothing, as during maintenance. Try "
            f"again later, or, if it has moved, set {self.client.url_variable}."
        )

    def _walk_back(
        self, days: pd.DatetimeIndex, to_ask: pd.DatetimeIndex, final: pd.DatetimeIndex
    ) -> None:
        """A day of `final` that fails is given up, so that it is not asked for every morning."""
        in_a_row = 0
        with tracked(days[::-1], f"Baskets of {self.fund}") as newest_first:
            for day in newest_first:
                if day in to_ask and not self._has(day) and not self._keep_archived(day):
                    self.lacking.append(day)
                    if day in final:
                        self.folder.mark_done(self.given_up, day)
                in_a_row = 0 if self._has(day) else in_a_row + 1
                if in_a_row == ARCHIVE_END:
                    break

    def _keep_archived(self, day: pd.Timestamp) -> bool:
        is_kept_there = self._listed is None or day in self._listed
        if is_kept_there and (archive := self.client.archive(day)):
            with self.failures.noted(f"the basket of {self.fund} for {day:%F}"):
                self._keep(member_of(archive, self.fund))
        return self._has(day)

    def _keep(self, content: bytes) -> pd.Timestamp:
        """A file is named by its own Fund Date, whichever day was asked for."""
        rows = self.folder.read("baskets", f"{self.fund}.csv", content)
        if set(rows["fund"]) != {self.fund} or rows["date"].nunique() != 1:
            raise TopixError(f"What was sent is not one basket of {self.fund}, and is not kept.")
        day = calendar.day(rows["date"].iloc[0])
        self.folder.renew(
            "baskets", _path(self.folder.data, self.fund, day).name, gzip.compress(content, mtime=0)
        )
        return day

    def _has(self, day: pd.Timestamp) -> bool:
        return _path(self.folder.data, self.fund, day).exists()
