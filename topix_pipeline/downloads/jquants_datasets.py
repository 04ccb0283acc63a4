"""Each J-Quants dataset, kept as a file a day however it was asked for."""

import io
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import pandas as pd

from topix_pipeline.downloads.folder import Folder, Unusable, is_over
from topix_pipeline.downloads.jquants_api import BARS, DIVIDENDS, INDICES, SUMMARIES, Client
from topix_pipeline.downloads.jquants_bulk import Months, by_day
from topix_pipeline.downloads.jquants_plans import Plan
from topix_pipeline.downloads.jquants_stakes import stakes_of
from topix_pipeline.errors import InputError
from topix_pipeline.messages import say
from topix_pipeline.rules import calendar
from topix_pipeline.sources.formats.jquants_indices import INDEX_IDS
from topix_pipeline.sources.inputs import read_input

MASTER = "/equities/master"
MOST_DELISTINGS = 0.05

# Fetches one day of a dataset, and says whether that day is complete.
Fetcher = Callable[[pd.Timestamp], bool]


class Datasets:
    """Each method takes the days that are lacking, and gives the function that fetches one."""

    def __init__(self, client: Client, folder: Folder, plan: Plan) -> None:
        self.client, self.folder, self.plan = client, folder, plan

    def bars(self, days: pd.DatetimeIndex) -> Fetcher:
        rows = self._reader(BARS, days)
        return lambda day: self._save("prices", day, rows(day))

    def master(self, days: pd.DatetimeIndex) -> Fetcher:
        rows = self._reader(MASTER, days)
        return lambda day: self._save_master(day, rows(day))

    def summaries(self, days: pd.DatetimeIndex) -> Fetcher:
        return self._notices("summaries", self._reader(SUMMARIES, days, "DiscDate"))

    def dividends(self, days: pd.DatetimeIndex) -> Fetcher:
        return self._notices("dividends", self._reader(DIVIDENDS, days, "PubDate"))

    def stakes(self, days: pd.DatetimeIndex) -> Fetcher:
        return self._notices("stakes", self._stakes)

    def indices(self, days: pd.DatetimeIndex) -> Fetcher:
        rows = self._reader(INDICES, days)
        return lambda day: self._save("published_levels", day, _known_indices(rows(day)))

    def topix(self, days: pd.DatetimeIndex) -> Fetcher:
        whole = {"from": f"{days[0]:%F}", "to": f"{days[-1]:%F}"}
        closes = by_day(self.client.rows(f"{INDICES}/topix", whole), "Date")
        none = pd.DataFrame()
        return lambda day: self._save("published_levels", day, closes.get(day, none), "topix_")

    def _reader(
        self, path: str, days: pd.DatetimeIndex, dated_by: str = "Date"
    ) -> Callable[[pd.Timestamp], pd.DataFrame]:
        months = Months(self.client, path, dated_by, days if self.plan.is_paid else days[:0])
        # A day can pass with no notice, but not with no prices.
        can_be_empty = path in (SUMMARIES, DIVIDENDS)

        def rows(day: pd.Timestamp) -> pd.DataFrame:
            found = months.rows(day)
            if found is not None and (len(found) or can_be_empty):
                return found
            return self.client.rows(path, {"date": f"{day:%F}"})

        return rows

    def _notices(self, table: str, rows: Callable[[pd.Timestamp], pd.DataFrame]) -> Fetcher:
        def fetch_day(day: pd.Timestamp) -> bool:
            is_whole = is_over(day)  # before the request, which can wait for minutes
            self._save(table, day, rows(day), is_final=self.folder.is_done(table, day))
            return is_whole

        return fetch_day

    def _path(self, table: str, day: pd.Timestamp, name: str = "") -> Path:
        return self.folder.data / table / f"jquants_{name}{day:%F}.csv"

    def _save(
        self,
        table: str,
        day: pd.Timestamp,
        rows: pd.DataFrame,
        name: str = "",
        is_final: bool = True,
    ) -> bool:
        if len(rows):
            path, content = self._path(table, day, name), rows.to_csv(index=False).encode()
            if not _has_rows(path, table, self.folder.read(table, path.name, content)):
                self.folder.save(table, path.name, content, is_final)
        return len(rows) > 0 or day in calendar.DAYS_WITHOUT_TRADING

    def _save_master(self, day: pd.Timestamp, rows: pd.DataFrame) -> bool:
        """Only what changed since the day before. A stock that is gone was delisted that day."""
        if rows.empty:
            return False
        whole = rows.to_csv(index=False)
        changed = rows = pd.read_csv(io.StringIO(whole), dtype="str")
        before = self.folder.notes / f"master_{calendar.previous_day(day):%F}.csv"
        was = self._master_before(day, before)
        if was is not None:
            gone = was.loc[~was["Code"].isin(rows["Code"]), "Code"]
            if len(gone) > max(10, MOST_DELISTINGS * len(was)):
                raise Unusable(
                    f"The master of {day:%F} lacks {len(gone):,} stocks. Try again later."
                )
            delistings = pd.DataFrame({"code": gone, "type": "delisting", "date": day})
            self._save_changes("events", day, delistings)
            changed = rows.merge(was[was.columns.intersection(rows.columns)], how="left_anti")
        if was is None or self._path("securities", day, "whole_").exists():
            self._save("securities", day, rows, "whole_")
        else:
            self._save_changes("securities", day, changed)
        self.folder.note(f"master_{day:%F}.csv", whole.encode())
        self.folder.mark_done("master", day)
        before.unlink(missing_ok=True)
        return True

    def _master_before(self, day: pd.Timestamp, note: Path) -> pd.DataFrame | None:
        """The previous day's whole list, if that day was fetched. Only the latest is noted."""
        with suppress(FileNotFoundError, ValueError, KeyError):
            return pd.read_csv(note, dtype="str").drop(columns="Date")
        previous = calendar.previous_day(day)
        if previous < self.plan.first or not self.folder.is_done("master", previous):
            return None
        if (rows := self.client.rows(MASTER, {"date": f"{previous:%F}"})).empty:
            return None
        return pd.read_csv(io.StringIO(rows.to_csv(index=False)), dtype="str").drop(columns="Date")

    def _save_changes(self, table: str, day: pd.Timestamp, rows: pd.DataFrame) -> None:
        """A corrected master can leave a day with no change after all."""
        if rows.empty and (path := self._path(table, day)).exists():
            self.folder.withdraw(path)
        self._save(table, day, rows)

    def _stakes(self, day: pd.Timestamp) -> pd.DataFrame:
        filings = self.client.records("/edinet/cross-shareholdings", {"date": f"{day:%F}"})
        return self._usable([rows for rows in map(stakes_of, filings) if len(rows)])

    def _usable(self, filings: list[pd.DataFrame]) -> pd.DataFrame:
        """A bad filing is found by halving, as a day can have 700, and is set aside."""
        if not filings:
            return pd.DataFrame()
        rows, half = pd.concat(filings), len(filings) // 2
        try:
            self.folder.read("stakes", "stakes.csv", rows.to_csv(index=False).encode())
        except Unusable as error:
            if half:
                return pd.concat([self._usable(filings[:half]), self._usable(filings[half:])])
            say("stakes_set_aside", doc_id=rows["doc_id"].iloc[0], error=str(error))
            return pd.DataFrame()
        return rows


def _has_rows(path: Path, table: str, rows: pd.DataFrame) -> bool:
    """Whether a file reads as these rows. A bulk file and a day's reply spell them differently."""
    if not path.exists():
        return False
    try:
        kept = read_input(table, [path])
    except InputError:
        return False
    return _lines(kept) == _lines(rows)


def _lines(rows: pd.DataFrame) -> list[str]:
    return sorted(rows.to_csv(index=False).splitlines())


def _known_indices(rows: pd.DataFrame) -> pd.DataFrame:
    """A run would name the others, such as the REIT indices, in a warning for each file."""
    return rows[rows["Code"].isin(INDEX_IDS) & rows["C"].notna()] if len(rows) else rows
