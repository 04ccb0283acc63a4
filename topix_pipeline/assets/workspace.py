"""The working database of a run, and the one writer of its tables. No asset ever sees it."""

import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple
from uuid import uuid4

import pandas as pd

from topix_pipeline.assets.plan import PLAN_SOURCES, Plan, RunOptions, find_start, make_plan
from topix_pipeline.contracts.inputs import INPUTS
from topix_pipeline.errors import ContractError, InputError
from topix_pipeline.history import restatement, watch
from topix_pipeline.history.watermarks import NEVER, Watermarks
from topix_pipeline.loading.files import InputFiles
from topix_pipeline.rules.start import Start
from topix_pipeline.sources.settings import read_settings
from topix_pipeline.storage.publishing import WorkingCopy, file_errors, note_failure
from topix_pipeline.storage.store import Store
from topix_pipeline.storage.stored import Stored, Where

NO_ROWS = Where("false")


class Rows(NamedTuple):
    """A frame, or SQL for rows that are already checked, with the stored rows that they replace."""

    new: pd.DataFrame | str
    replaces: Where


def at_least_one(parts: Iterable[pd.DataFrame | Rows]) -> Iterator[pd.DataFrame | Rows]:
    """These parts, or an empty one if there are none: what a refused run left must go."""
    is_empty = True
    for part in parts:
        is_empty = False
        yield part
        del part  # it can be large, and the next is made before this name is bound again
    if is_empty:
        yield pd.DataFrame()


@dataclass
class CacheEntry:
    """A table's row in `meta.tables`."""

    # It changes when the rows do.
    version: str = "empty"
    # Digests of the sources and of the plan that it was built from. None if it must be built.
    built_from: str | None = None
    # Each check's messages.
    warnings: dict[str, list[str]] = field(default_factory=dict)
    planned_through: pd.Timestamp | None = None


class Workspace:
    def __init__(
        self, data: Path, out: Path, options: RunOptions, run_id: str, config: dict[str, Any]
    ) -> None:
        self.data, self.out, self.options, self.run_id = data, out, options, run_id
        self.settings = read_settings(data)
        self.copy = WorkingCopy(out, run_id, self.settings.fictional, config)
        self.store: Store = self.copy.store
        self.is_open, self.has_failed = True, False
        # A restatement is whole or not at all.
        self._is_worth_keeping = options.restate_from is None
        try:
            self._begin()
        except BaseException:
            self.copy.close(keep=False)
            raise

    def _begin(self) -> None:
        self.watermarks = Watermarks.read(self.store)
        self.cache = {
            name: CacheEntry(
                version, built_from, json.loads(messages), through and pd.Timestamp(through)
            )
            for name, version, built_from, messages, through in self.store.execute(
                "FROM meta.tables"
            )
        }
        if first := self.options.restate_from:
            if not self.options.is_forecast:
                restatement.check_days(self.watermarks, first, self.options.through)
            self.watermarks = restatement.roll_back(self.store, self.watermarks, first)
        have_changed, changes_history = watch.watch_settings(
            self.store, self.watermarks, self.settings
        )
        if changes_history:
            self.watermarks = replace(self.watermarks, revised_from=NEVER)
        if have_changed or first:
            self.copy.is_changed = True
            # An input is still what its files say, so only the tables made from it are stale.
            for name in self.cache.keys() - INPUTS.keys():
                self.cache[name].built_from = None

    def entry(self, table: str) -> CacheEntry:
        """What is known of how a table was last built."""
        return self.cache.setdefault(table, CacheEntry())

    def stored(self, table: str) -> Stored:
        """A handle on a table, which knows its published rows from the rest."""
        watermarks = self.watermarks
        return Stored(
            self.store, table, watermarks.final_through(table), watermarks.unpublished(table)
        )

    @cached_property
    def earlier_warnings(self) -> set[str]:
        """The warnings of the runs that published the days which this run goes on from."""
        query = """
            SELECT DISTINCT message FROM meta.warnings JOIN meta.runs USING (run_id)
            WHERE calculated_through <= ?
        """
        return {
            messages
            for (messages,) in self.store.execute(query, [self.watermarks.calculated_through])
        }

    @cached_property
    def files(self) -> InputFiles:
        return InputFiles(self.store, self.data)

    @cached_property
    def start(self) -> Start | None:
        return find_start(self.store, self.settings, self.watermarks)

    @cached_property
    def plan(self) -> Plan:
        """The run's plan. It stays as it is, unless one of its own sources is written."""
        return make_plan(
            self.store, self.data, self.options, self.settings, self.watermarks, self.start
        )

    def change_options(self, options: RunOptions) -> None:
        """For a dry run that learns from the inputs what it is to do."""
        self.options = options
        vars(self).pop("plan", None)

    def replace(self, table: str, parts: Iterable[pd.DataFrame | Rows]) -> None:
        """Put these in place of the table's unpublished rows, even if there are none.

        A part that is `Rows` says for itself what it replaces.
        """
        replaces = self.watermarks.unpublished(table)
        for part in at_least_one(parts):
            self.write(table, part if isinstance(part, Rows) else Rows(part, replaces))
            replaces = NO_ROWS
            del part

    def write(self, table: str, rows: Rows) -> None:
        """The contract first, then one transaction. What changes for published days is recorded."""
        if rows.replaces is NO_ROWS and not len(rows.new):
            return
        write = partial(self.store.write, table, rows.new, *rows.replaces)
        if table == "index_levels":
            write = partial(self._keeping_old_levels, rows.replaces, write)
        has_changed, since = watch.watched_write(
            self.store, self.watermarks, table, rows.replaces, write
        )
        if since and since < self.watermarks.revised_from:
            self.watermarks = replace(self.watermarks, revised_from=since)
        if has_changed:
            self.entry(table).version = uuid4().hex[:16]
            self.copy.is_changed = True
            if table in PLAN_SOURCES:
                vars(self).pop("start", None)
                vars(self).pop("plan", None)

    def _keeping_old_levels(self, where: Where, write: "partial[bool]") -> bool:
        """A published level that is replaced, by a move to the official scale, goes on record."""
        unpublished = self.watermarks.unpublished("index_levels")
        if where in (unpublished, NO_ROWS):
            return write()
        self.store.execute(
            "CREATE OR REPLACE TEMP TABLE replaced AS FROM index_levels "
            f"WHERE ({where.sql}) AND NOT ({unpublished.sql})",
            [*where.values, *unpublished.values],
        )
        has_changed = write()
        hashes = json.dumps(self.files.hashes)
        restatement.keep_old_levels(
            self.store, "replaced", {"run_id": self.run_id, "hashes": hashes}
        )
        return has_changed

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """Note a failure, and whether the working copy is still sound after it."""
        try:
            with file_errors(self.out):
                yield
        except (InputError, ContractError) as error:
            note_failure(self.out, str(error))
            # Kept, so that the sensor knows that a run is due when the file is fixed or removed.
            self.has_failed = self.copy.is_changed = True
            raise
        except GeneratorExit:
            raise
        except BaseException:
            # A full disk or an interrupt can come between a write and the note of it.
            self.has_failed, self._is_worth_keeping = True, False
            raise

    def publish(self) -> None:
        if self.copy.is_changed:
            self._save()
            self.copy.publish()
        note_failure(self.out, None)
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
        self.watermarks.write(self.store)
        rows = [
            (name, e.version, e.built_from, json.dumps(e.warnings), e.planned_through)
            for name, e in self.cache.items()
        ]
        self.store.execute("DELETE FROM meta.tables")
        if rows:
            entries = pd.DataFrame(rows, dtype="str")
            self.store.execute("INSERT INTO meta.tables FROM entries", entries=entries)
