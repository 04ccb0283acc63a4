"""Bars, the master, share counts, dividends and index closes from J-Quants, a file a day."""

import io
import logging
import re
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from topix_pipeline.downloads.folder import Folder, filling, span
from topix_pipeline.downloads.jquants_api import Client, NotInPlan, is_configured
from topix_pipeline.errors import TopixError
from topix_pipeline.rules import calendar
from topix_pipeline.sources.formats.jquants_indices import INDEX_IDS
from topix_pipeline.sources.settings import read_settings

__all__ = ["fetch", "is_configured"]

log = logging.getLogger(__name__)

# Far enough back for every company's last summary, with the bars that show splits since.
LEAD = pd.Timedelta(days=150)
# A dividend is forecast up to a year before its ex-date.
DIVIDEND_LEAD = pd.Timedelta(days=400)
MOST_DELISTINGS = 0.05

# Fetches one day of a dataset, and says whether that day is complete.
Fetcher = Callable[[pd.Timestamp], bool]


def fetch(
    data: Path, first: pd.Timestamp | None = None, last: pd.Timestamp | None = None
) -> list[Path]:
    client = Client()
    with filling(data, "jquants") as folder:
        start = read_settings(data).start
        opening = calendar.day(start.day) if start else calendar.today()
        first, last = span(first, last, folder.first_done("bars") or opening - LEAD)
        days, get = calendar.business_days(first, last), Datasets(client, folder)
        if not _each_day(folder, "bars", days, get.bars) and not folder.first_done("bars"):
            raise TopixError(f"Your J-Quants plan has no bars from {first:%F} to {last:%F}.")
        days = days.difference(folder.pending("bars", days))
        _each_day(folder, "master", days, get.master)
        _fetch_summaries(folder, pd.date_range(first, last), get.summaries)
        if not _each_day(folder, "index closes", days, get.indices):
            _each_day(folder, "TOPIX closes", days, get.topix)
        _each_day(folder, "dividends", pd.date_range(first - DIVIDEND_LEAD, last), get.dividends)
        return folder.written


def _fetch_summaries(folder: Folder, days: pd.DatetimeIndex, fetch_day: Fetcher) -> None:
    """Counts that were kept without their period end are fetched again, and then put away."""
    undated = sorted((folder.data / "shares").glob("jquants_????-??-??.csv"))
    for path in undated:
        used_from = calendar.day(path.stem.removeprefix("jquants_"))
        days = days.union(pd.date_range(calendar.day(calendar.before(used_from)), used_from))
    _each_day(folder, "summaries", days, fetch_day)
    for path in undated:
        folder.put_away(path)


def _each_day(folder: Folder, dataset: str, days: pd.DatetimeIndex, fetch_day: Fetcher) -> bool:
    """False if the plan lacks some of the days."""
    pending, is_covered = list(folder.pending(dataset, days)), True
    while pending:
        day = pending.pop(0)
        try:
            if fetch_day(day):
                folder.mark_done(dataset, day)
                log.info(f"{day:%F} {dataset}")
        except NotInPlan as error:
            log.warning(f"Your J-Quants plan lacks {dataset} for {day:%F}. {error}")
            # The refusal of a day names the days that the plan covers.
            covered = re.findall(r"\d{4}-\d\d-\d\d", str(error))
            since = calendar.day(covered[0]) if covered else day
            pending = [later for later in pending if day < since <= later]
            is_covered = False
    return is_covered


class Datasets:
    def __init__(self, client: Client, folder: Folder) -> None:
        self.client, self.folder = client, folder

    def _rows(self, path: str, day: pd.Timestamp) -> pd.DataFrame:
        return self.client.rows(path, {"date": f"{day:%F}"})

    def _save(self, table: str, day: pd.Timestamp, rows: pd.DataFrame, name: str = "") -> bool:
        if len(rows):
            file, content = f"jquants_{name}{day:%F}.csv", rows.to_csv(index=False).encode()
            self.folder.read(table, file, content)
            self.folder.save(table, file, content)
        return len(rows) > 0 or day in calendar.DAYS_WITHOUT_TRADING

    def bars(self, day: pd.Timestamp) -> bool:
        return self._save("prices", day, self._rows("/equities/bars/daily", day))

    def master(self, day: pd.Timestamp) -> bool:
        """Only what changed since the day before. A stock that is gone was delisted that day."""
        rows = self._rows("/equities/master", day)
        if rows.empty:
            return False
        whole = rows.to_csv(index=False)
        rows = pd.read_csv(io.StringIO(whole), dtype="str")
        before = self.folder.notes / f"master_{calendar.day(calendar.before(day)):%F}.csv"
        if before.exists():
            was = pd.read_csv(before, dtype="str").drop(columns="Date")
            gone = was.loc[~was["Code"].isin(rows["Code"]), "Code"]
            if len(gone) > max(10, MOST_DELISTINGS * len(was)):
                raise TopixError(
                    f"The master of {day:%F} lacks {len(gone):,} stocks. Try again later."
                )
            self._save(
                "events", day, pd.DataFrame({"code": gone, "type": "delisting", "date": day})
            )
            rows = rows.merge(was, how="left_anti")
        self._save("securities", day, rows, "" if before.exists() else "whole_")
        self.folder.note(f"master_{day:%F}.csv", whole.encode())
        self.folder.mark_done("master", day)
        before.unlink(missing_ok=True)
        return True

    def summaries(self, day: pd.Timestamp) -> bool:
        self._save("summaries", day, self._rows("/fins/summary", day))
        return bool(day < calendar.today())  # disclosures come until the evening

    def indices(self, day: pd.Timestamp) -> bool:
        rows = self._rows("/indices/bars/daily", day)
        known = rows[rows["Code"].isin(INDEX_IDS) & rows["C"].notna()] if len(rows) else rows
        return self._save("published_levels", day, known)

    def topix(self, day: pd.Timestamp) -> bool:
        rows = self.client.rows(
            "/indices/bars/daily/topix", {"from": f"{day:%F}", "to": f"{day:%F}"}
        )
        return self._save("published_levels", day, rows, "topix_")

    def dividends(self, day: pd.Timestamp) -> bool:
        self._save("dividends", day, self._rows("/fins/dividend", day))
        return bool(day < calendar.today())  # notices come until the evening
