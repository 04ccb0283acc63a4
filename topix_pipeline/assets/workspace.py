"""The working database as the assets see it: its tables, the settings, and the days to do."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple
from uuid import uuid4

import pandas as pd

from topix_pipeline.errors import InputError
from topix_pipeline.history import changes, restatement
from topix_pipeline.history.progress import Progress
from topix_pipeline.loading.files import InputFiles
from topix_pipeline.rules import calendar
from topix_pipeline.rules.start import Openings, Start, start_of
from topix_pipeline.sources.settings import read_settings
from topix_pipeline.storage import closes
from topix_pipeline.storage.publishing import FileError, WorkingCopy, file_errors


class Goal(NamedTuple):
    # Default: the last day with prices, or for FFWs alone today.
    through: pd.Timestamp | None = None
    with_index: bool = True
    restate_from: pd.Timestamp | None = None
    # Go on past the last prices, as if they stood still. Never publish this.
    is_projected: bool = False
    # Let the latest figures stand in for those that a decision lacks. Never publish this either.
    is_forecast: bool = False


class Rows(NamedTuple):
    """A frame, or SQL for rows that are already checked, and the stored rows that they replace."""

    new: pd.DataFrame | str
    where: str = "true"
    values: Sequence[Any] = ()


@dataclass
class Built:
    """A table's row in `meta.tables`. Its `version` changes when its rows do."""

    version: str = "empty"
    built_from: str | None = None
    warnings: dict[str, list[str]] = field(default_factory=dict)


class Workspace:
    def __init__(
        self, data: Path, out: Path, goal: Goal, run_id: str, config: dict[str, Any]
    ) -> None:
        self.data, self.out, self.goal, self.run_id = data, out, goal, run_id
        self.settings = read_settings(data)
        self.copy = WorkingCopy(out, run_id, self.settings.fictional, config)
        self.store, self.is_open = self.copy.store, True
        # A restatement is whole or not at all.
        self._is_worth_keeping = goal.restate_from is None
        try:
            self._begin()
        except BaseException:
            self.copy.close(keep=False)
            raise

    def _begin(self) -> None:
        self.progress = Progress.read(self.store)
        stored = self.store.execute("FROM meta.tables")
        self.built = {
            name: Built(version, made, json.loads(said)) for name, version, made, said in stored
        }
        if self.goal.restate_from:
            restatement.withdraw(self.store, self.progress, self.goal.restate_from)
        if (
            changes.watch_settings(self.store, self.progress, self.settings)
            or self.goal.restate_from
        ):
            self.copy.is_changed = True
            for built in self.built.values():
                built.built_from = None

    def write(self, table: str, rows: Rows) -> None:
        """The contract first, then one transaction."""
        with changes.watching(self.store, self.progress, table, rows.where, rows.values):
            if self.store.write(table, *rows):
                self.touch(table)

    def touch(self, table: str) -> None:
        self.built.setdefault(table, Built()).version = uuid4().hex[:16]
        self.copy.is_changed = True
        if table in ("prices", "baskets", "published_weights", "published_levels"):
            for derived in ("start", "last_priced_day", "gaps", "days"):
                vars(self).pop(derived, None)

    @contextmanager
    def guarded(self) -> Iterator[None]:
        try:
            with file_errors(self.out):
                yield
        except FileError:
            self._is_worth_keeping = False
            raise
        except InputError:
            # Kept, so that the sensor knows that a run is due when the file is mended or removed.
            self.copy.is_changed = True
            raise

    def publish(self) -> None:
        if self.copy.is_changed:
            self._save()
            self.copy.publish()
        self._is_worth_keeping = False
        self.close()

    def close(self) -> None:
        if self.is_open:
            self.is_open, keep = False, False
            try:
                if self._is_worth_keeping and self.copy.is_changed:
                    self._save()
                    keep = True
            finally:
                self.copy.close(keep)

    def _save(self) -> None:
        self.progress.write(self.store)
        rows = [
            (name, b.version, b.built_from, json.dumps(b.warnings))
            for name, b in self.built.items()
        ]
        self.store.execute("DELETE FROM meta.tables")
        if rows:
            self.store.execute(
                "INSERT INTO meta.tables FROM built", built=pd.DataFrame(rows, dtype="str")
            )

    @cached_property
    def files(self) -> InputFiles:
        return InputFiles(self.store, self.data)

    @cached_property
    def start(self) -> Start | None:
        weights = closes.days_of(self.store, "published_weights")
        baskets = pd.Series(calendar.before(closes.days_of(self.store, "baskets")))
        priced = closes.days_of(
            self.store, "prices WHERE date IN (SELECT date FROM published_weights)"
        )
        levels = "published_levels WHERE index_id = 'topix' AND variant = 'price'"
        priced_weights = weights[weights.isin(priced) | weights.isin(baskets)]
        days = Openings(weights, priced_weights, baskets, closes.days_of(self.store, levels))
        opened_on = changes.opened_on(self.store, self.progress)
        return changes.same_opening(opened_on, start_of(self.settings, days, opened_on))

    @cached_property
    def last_priced_day(self) -> pd.Timestamp | None:
        return closes.last_priced_day(self.store)

    @cached_property
    def gaps(self) -> pd.DatetimeIndex:
        return closes.gaps(self.store)

    @cached_property
    def days(self) -> pd.DatetimeIndex:
        """The business days still to calculate. The last is never a gap."""
        start, last, through = self.start, self.last_priced_day, self.goal.through
        if not start:
            raise InputError(
                f"{self.data} does not say where the index opens. Put [start] with date and level "
                "in topix.toml, add published_weights and published_levels, or get baskets with "
                "`topix fetch`. For FFWs alone, use `topix ffw`."
            )
        if not last or last < start.day:
            raise InputError(
                f"{self.data} has no prices from the opening day, {start.day:%F}. Add them, get "
                "closes with `topix fetch baskets`, or open earlier with [start]."
            )
        if through and through < start.day:
            raise InputError(f"The index opens on {start.day:%F}, after {through:%F}.")
        days = calendar.business_days(
            start.day, through if self.goal.is_projected else min(through or last, last)
        )
        days = days[days > self.progress.calculated_through]
        return days[days <= days.difference(self.gaps).max()]

    @property
    def through(self) -> pd.Timestamp:
        """Decisions announced by this day are made."""
        has_index = self.goal.with_index and self.start and self.last_priced_day
        asked = self.days[-1:] if has_index else [self.goal.through or calendar.today()]
        return max([self.progress.calculated_through, self.progress.reviewed_through, *asked])
