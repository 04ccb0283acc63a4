"""The state of a run, and the one writer of its tables. No asset ever sees it."""

import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple
from uuid import uuid4

import pandas as pd

from topix_pipeline.contracts.catalogue import HISTORY
from topix_pipeline.contracts.inputs import INPUTS
from topix_pipeline.errors import ContractError, InputError, TopixError
from topix_pipeline.loading.files import InputFiles
from topix_pipeline.messages import Message
from topix_pipeline.rules.start import Start
from topix_pipeline.runs import failures, restatement, watch
from topix_pipeline.runs.plan import PLAN_SOURCES, Plan, RunOptions, find_start, make_plan
from topix_pipeline.runs.watermarks import NEVER, Watermarks
from topix_pipeline.runs.working_copy import WorkingCopy, file_errors
from topix_pipeline.sources.settings import SETTINGS_FILE, read_settings
from topix_pipeline.storage.in_use import FileInUse
from topix_pipeline.storage.stored import Stored, Where

NO_ROWS = Where("false")


class Rows(NamedTuple):
    """New rows with the stored ones that they replace, for a table that is not published history.

    `new` is a frame, or SQL for rows that have been checked.
    """

    new: pd.DataFrame | str
    replaces: Where


@dataclass
class Entry:
    """A table's row in `meta.tables`."""

    # It changes when the rows do.
    version: str = "empty"
    # Digests of what the table was built from. None if it must be built.
    built_from: str | None = None
    # The warnings and notes of its last build, by check.
    messages: dict[str, list[Message]] = field(default_factory=dict)


class Workspace:
    """Opening one waits for the writer's slot. `options` of None go on with unpublished work."""

    def __init__(
        self, data: Path, out: Path, options: RunOptions | None, run_id: str, config: dict[str, Any]
    ) -> None:
        self.data, self.out, self.run_id = data, out, run_id
        try:
            self.settings = read_settings(data)
        except InputError as error:
            failures.record(out, SETTINGS_FILE, str(error))
            raise
        self.copy = WorkingCopy(out, run_id, self.settings.fictional, config)
        self.store = self.copy.store
        self.options = options or RunOptions.from_json(self.copy.left_options)
        self.is_open, self.has_failed = True, False
        # A restatement is whole or not at all.
        self._is_worth_keeping = self.options.restate_from is None
        # Everything is built and saved, and only the rename was refused.
        self._is_finished = False
        try:
            failures.record(out, SETTINGS_FILE, None)
            self._begin()
        except BaseException:
            self.copy.close(keep=None)
            raise

    def _begin(self) -> None:
        """Read the watermarks and entries, and take in a restatement or new settings."""
        self.found = self.watermarks = Watermarks.read(self.store)
        stored = self.store.execute("SELECT name, version, built_from, warnings FROM meta.tables")
        self.entries = {
            name: Entry(version, built_from, _messages(text))
            for name, version, built_from, text in stored
        }
        if self.options.restate_from:
            self.watermarks = restatement.begin(self.store, self.found, self.settings, self.options)
        have_changed, changes_history = watch.watch_settings(
            self.store, self.watermarks, self.settings
        )
        if changes_history:
            self.watermarks = replace(self.watermarks, revised_from=NEVER)
        if have_changed or self.options.restate_from:
            self.copy.is_changed = True
            # An input is still what its files say, so only the tables made from it are stale.
            for name in self.entries.keys() - INPUTS.keys():
                self.entries[name].built_from = None

    def entry(self, table: str) -> Entry:
        """The record of a table's last build."""
        return self.entries.setdefault(table, Entry())

    def stored(self, table: str) -> Stored:
        """A handle on a table, which knows the published rows from the rest."""
        watermarks = self.watermarks
        return Stored(
            self.store, table, watermarks.final_through(table), watermarks.unpublished(table)
        )

    @cached_property
    def published_warnings(self) -> set[Message]:
        """The warnings of the runs that published the days before this run's."""
        query = """
            SELECT DISTINCT kind, content FROM meta.warnings JOIN meta.runs USING (run_id)
            WHERE calculated_through <= ?
        """
        rows = self.store.execute(query, [self.watermarks.calculated_through])
        return {Message(kind, json.loads(content)) for kind, content in rows}

    @cached_property
    def files(self) -> InputFiles:
        return InputFiles(self.store, self.data)

    @cached_property
    def start(self) -> Start | None:
        return find_start(self.store, self.settings, self.watermarks)

    @cached_property
    def plan(self) -> Plan:
        """The run's plan. It is made again only after `forget_plan`."""
        # A restatement must reach the reviews that were published ahead of the index.
        reach = self.watermarks if self.options.is_forecast else self.found
        facts = self.options, self.settings, self.watermarks, self.start
        return make_plan(self.store, self.data, *facts, reach.published_through)

    def forget_plan(self) -> None:
        """Have the opening and the plan worked out again, as something behind them has changed."""
        for name in ("start", "plan"):
            vars(self).pop(name, None)

    def change_options(self, options: RunOptions) -> None:
        """Set new options, for a dry run that learns from the inputs what it is to do."""
        self.options = options
        self.forget_plan()

    def replace(self, table: str, parts: Iterable[pd.DataFrame | Rows]) -> None:
        """Put `parts` in place of the table's unpublished rows, even if there are no parts."""
        replaces = self.watermarks.unpublished(table)
        for part in parts:
            if isinstance(part, Rows) and table in HISTORY:
                raise TypeError(f"Only its watermark says which rows of {table} are replaced.")
            self.write(table, part if isinstance(part, Rows) else Rows(part, replaces))
            replaces = NO_ROWS
            del part  # it can be large, and the next is made before this name is bound again
        if replaces is not NO_ROWS:
            self.write(table, Rows(pd.DataFrame(), replaces))

    def write(self, table: str, rows: Rows) -> None:
        """Check the rows against their contract, store them, and record any change to history."""
        if rows.replaces is NO_ROWS and not len(rows.new):
            return
        write = partial(self.store.write, table, rows.new, *rows.replaces)
        has_changed, since = watch.watched_write(
            self.store, self.watermarks, table, rows.replaces, write
        )
        if since and since < self.watermarks.revised_from:
            self.watermarks = replace(self.watermarks, revised_from=since)
        if has_changed:
            self.note_change(table)

    def note_change(self, table: str) -> None:
        """Give a table a new version, which makes the tables that read it stale."""
        self.entry(table).version = uuid4().hex[:16]
        self.copy.is_changed = True
        if table in PLAN_SOURCES:
            self.forget_plan()

    @contextmanager
    def guarded(self, table: str) -> Iterator[None]:
        """Record an error meanwhile as the table's failure, unless it is already another's."""
        try:
            with file_errors(self.out):
                yield
        except BaseException as error:
            if isinstance(error, Exception) and not self.has_failed:
                cause = str(error) if isinstance(error, TopixError) else repr(error)
                with suppress(OSError, FileInUse):  # the disk may be full
                    failures.record(self.out, table, cause)
            self.has_failed = True
            if isinstance(error, InputError | ContractError):
                # Kept, so that the sensor knows that a run is due when the file is fixed.
                self.copy.is_changed = True
            else:
                # A full disk or an interrupt can come between a write and the record of it.
                self._is_worth_keeping = False
            raise

    def publish(self) -> None:
        """Make the working copy the published database if it has changed, and close."""
        if self.copy.is_changed:
            self._save()
            try:
                self.copy.publish()
            except FileInUse:
                self._is_finished = True
                raise
        self._is_worth_keeping = False
        self.close()

    def close(self) -> None:
        """Give up the writer's slot. Sound work that is unpublished is kept for the next run."""
        if self.is_open:
            self.is_open, keep = False, None
            try:
                if self._is_finished:
                    keep = self.options.to_json()
                elif self._is_worth_keeping and self.copy.is_changed:
                    self._save()
                    keep = self.options.to_json()
            finally:
                self.copy.close(keep)

    def _save(self) -> None:
        self.watermarks.write(self.store)
        rows = [
            (name, entry.version, entry.built_from, json.dumps(entry.messages, default=vars))
            for name, entry in self.entries.items()
        ]
        entries = pd.DataFrame(rows, columns=["name", "version", "built_from", "warnings"])
        self.store.execute("DELETE FROM meta.tables")
        if rows:
            self.store.execute("INSERT INTO meta.tables BY NAME FROM entries", entries=entries)


def _messages(text: str) -> dict[str, list[Message]]:
    return {check: [Message(**each) for each in said] for check, said in json.loads(text).items()}
