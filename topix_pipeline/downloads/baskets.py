"""TOPIX ETFs' baskets: each provider's latest, then past days from its archives, newest first."""

import gzip
import os
from collections.abc import Callable
from datetime import date
from pathlib import Path

import pandas as pd
from pydantic import TypeAdapter

from topix_pipeline.downloads.basket_providers import PROVIDERS, Client, member_of
from topix_pipeline.downloads.connection import Blocked, Unreachable
from topix_pipeline.downloads.folder import Folder, filling, named_days, span
from topix_pipeline.downloads.jpx import latest_weights_day
from topix_pipeline.downloads.parts import Failures
from topix_pipeline.downloads.progress import tracked
from topix_pipeline.downloads.service import Unanswered
from topix_pipeline.errors import TopixError
from topix_pipeline.messages import say
from topix_pipeline.rules import calendar
from topix_pipeline.rules.reviews import last_review_effective_on

# So many business days in a row without a basket are taken as the end of an archive.
ARCHIVE_END = 5
# IHS Markit keeps about this much.
ARCHIVE_LENGTH = pd.DateOffset(months=4)
# A day's archive may come late, so these last business days are asked for by every fetch.
LATE_DAYS = 3
# So many days in a row that cannot be had or kept mean that the next would fail too.
MOST_FAILURES = 3

# Each day that an archive lacked, and when it was last asked for.
_LACKING = TypeAdapter(dict[str, date])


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
    funds = []
    with filling(data, "baskets") as folder:
        for provider in PROVIDERS:
            with failures.noted(f"the baskets of {provider.fund}"):
                funds.append(fund := Baskets(Client(provider), folder, failures))
                try:
                    fund.fetch(first, last)
                finally:
                    has_closes |= fund.has_latest
                    lacking.update(fund.lacking)
        failures.raise_any(folder.written, has_closes)
        if all(fund.client.has_sent_only_pages for fund in funds):
            raise funds[-1].client.sent_a_page()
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
    """One fund's files. A day is fetched if it has no file, or if the user names it.

    No day is given up while an archive may have it: one that was lacking is asked for once a day.
    """

    def __init__(self, client: Client, folder: Folder, failures: Failures) -> None:
        self.client, self.folder, self.failures = client, folder, failures
        self.fund = client.provider.fund
        self.has_latest = False
        # The days that were asked for in vain, less those that an earlier fetch has reported.
        self.lacking: list[pd.Timestamp] = []
        self._received: set[pd.Timestamp] = set()

    def fetch(self, first: pd.Timestamp | None, last: pd.Timestamp | None) -> None:
        end = last if last and last < calendar.today() else self._keep_latest()
        needed = first_needed(self.folder.data, end)
        if first or last:
            self._fetch_named(calendar.business_days(first or needed, end), named_days(first, last))
            return
        # The start is noted, so that a later fetch fills a gap however long it has grown.
        start = min(needed, self.folder.first_done("start") or needed)
        self.folder.mark_done("start", start)
        self._fetch_missing(calendar.business_days(start, end))

    def _fetch_named(self, days: pd.DatetimeIndex, named: pd.DatetimeIndex) -> None:
        in_vain = self._walk_back(days, lambda day: day in named or not self._has(day))
        self.lacking = [day for day in in_vain if not self._has(day)]
        if kept := sorted(filter(self._has, in_vain)):
            say("baskets_not_renewed", fund=self.fund, days=kept)
        self.has_latest |= any(map(self._has, days))

    def _fetch_missing(self, days: pd.DatetimeIndex) -> None:
        note, today = f"lacking_{self.fund}.json", calendar.today()
        asked_on = self.folder.recall(note, _LACKING)

        def is_due(day: pd.Timestamp) -> bool:
            if self._has(day):
                return False
            asked = asked_on.get(f"{day:%F}")
            return not asked or (asked < today.date() and day >= today - ARCHIVE_LENGTH)

        in_vain = self._walk_back(days, is_due)
        self.lacking = [day for day in in_vain if f"{day:%F}" not in asked_on]
        if final := {f"{day:%F}": today.date() for day in in_vain if day in days[:-LATE_DAYS]}:
            self.folder.remember(note, asked_on | final)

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
        for day in (recent if self.client.listed is None else self.client.listed)[::-1]:
            # If only pages have come, a file that we have shows whether a proxy sends them.
            is_kept = self._has(day) and self.client.has_answered
            if not is_kept and (archive := self.client.archive(day)):
                with self.failures.noted(f"the basket of {self.fund} for {day:%F}"):
                    self._keep(member_of(archive, self.fund))
                is_kept = self._has(day)
            if is_kept:
                self.has_latest = True
                if failure:
                    say("basket_from_archive", fund=self.fund, error=str(failure))
                return calendar.day(day)
        raise failure or self.client.sent_a_page()

    def _walk_back(
        self, days: pd.DatetimeIndex, is_due: Callable[[pd.Timestamp], bool]
    ) -> list[pd.Timestamp]:
        """The days that the archive lacks, after asking for each that is due.

        A day that fails is not among them, and does not keep the earlier days from being fetched.
        """
        in_vain, errors = [], dict[str, TopixError | OSError]()
        absent = failed = 0
        with tracked(days[::-1], f"Baskets of {self.fund}") as newest_first:
            for day in newest_first:
                if day not in self._received and is_due(day):
                    try:
                        if archive := self.client.archive(day):
                            self._keep(member_of(archive, self.fund))
                    except (TopixError, OSError) as error:
                        errors[f"{day:%F}"] = error
                        failed += isinstance(error, Blocked | Unanswered | OSError)
                        if failed == MOST_FAILURES or isinstance(error, Unreachable):
                            break
                    else:
                        failed = 0
                        if day not in self._received:
                            in_vain.append(day)
                absent = 0 if self._has(day) else absent + 1
                if absent == ARCHIVE_END:
                    break
        self.failures.note_each(f"the basket of {self.fund} for {{}}", errors)
        return in_vain

    def _keep(self, content: bytes) -> pd.Timestamp:
        """A file is named by its own Fund Date, whichever day was asked for."""
        rows = self.folder.read("baskets", f"{self.fund}.csv", content)
        if set(rows["fund"]) != {self.fund} or rows["date"].nunique() != 1:
            raise TopixError(f"What was sent is not one basket of {self.fund}, and is not kept.")
        day = calendar.day(rows["date"].iloc[0])
        self.folder.renew(
            "baskets", _path(self.folder.data, self.fund, day).name, gzip.compress(content, mtime=0)
        )
        self._received.add(day)
        return day

    def _has(self, day: pd.Timestamp) -> bool:
        return _path(self.folder.data, self.fund, day).exists()
