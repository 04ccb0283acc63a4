"""One update of the database: inputs, then reviews, then days, published whole or not at all."""

import json
import logging
import shutil
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from importlib.metadata import version
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from topix_pipeline.contracts.table import validate
from topix_pipeline.errors import InputError, TopixError
from topix_pipeline.pipeline import (
    analysis_steps,
    basket_steps,
    daily_steps,
    filing_steps,
    free_float_steps,
    history,
    loading,
    restatement,
    stock_steps,
    universe_steps,
)
from topix_pipeline.pipeline.step import NEVER, Run, Stage, Step, whole_table
from topix_pipeline.rules import calendar
from topix_pipeline.rules.reviews import Review, reviews_between
from topix_pipeline.sources.settings import read_settings
from topix_pipeline.storage.database import DATABASE, reading, stored_state
from topix_pipeline.storage.publishing import WorkingCopy, working_copy, writer_slot
from topix_pipeline.storage.schema import VIEWS

log = logging.getLogger(__name__)

STAGES: dict[Stage, list[Step]] = {
    Stage.INPUTS: [*basket_steps.STEPS, *stock_steps.STEPS, *filing_steps.STEPS],
    Stage.REVIEWS: [*free_float_steps.STEPS, *universe_steps.STEPS],
    Stage.DAILY: daily_steps.STEPS,
    Stage.ANALYSIS: analysis_steps.STEPS,
}
STEPS = [step for steps in STAGES.values() for step in steps]

# A window of days holds about this many stock-days, which bounds memory.
WINDOW_CELLS = 5_000_000
WAIT_SECONDS = 600
VERSION = version("topix-pipeline")


class Warnings(logging.Handler):
    """Collects the package's warnings by the table in hand and the check that they belong to."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.table = "index_levels"
        self.found: dict[tuple[str, str], list[str]] = defaultdict(list)

    def emit(self, record: logging.LogRecord) -> None:
        messages = self.found[self.table, getattr(record, "check", "no_warnings")]
        if record.getMessage() not in messages:
            messages.append(record.getMessage())


class Update:
    def __init__(self, copy: WorkingCopy, run: Run, data: Path, warnings: Warnings) -> None:
        self.copy, self.run, self.data, self.warnings = copy, run, data, warnings
        self.progress: Callable[[str], object] = lambda table: None
        self.changed: set[str] = {"format"} if copy.is_upgraded else set()
        self.skipped: Collection[str] = ()
        # Steps whose sources changed since they last ran, perhaps in an earlier, partial update.
        self.stale: set[str] = set()
        self.restate_from: pd.Timestamp | None = None
        self.new_reviews: list[Review] = []
        self.new_days = pd.DatetimeIndex([], dtype="datetime64[us]")

    def load_inputs(self, restate_from: pd.Timestamp | None = None) -> None:
        run, self.restate_from = self.run, restate_from
        run.calculated_through = run.store.state_day("calculated_through") or NEVER
        run.reviewed_through = run.store.state_day("reviewed_through") or NEVER
        run.revised_from = run.store.state_day("revised_from") or calendar.LAST_DAY
        if restate_from:
            run.loaded_from = min(run.loaded_from, restate_from)
            restatement.withdraw(run, STEPS, restate_from)
            self.changed.add("restatement")
        if history.watch_settings(run):
            self.changed.add("settings")
        self.changed |= loading.load_inputs(run, self.data, self._begin)
        history.check_opening(run)
        self.stale = set(json.loads(run.store.state("stale") or "[]"))
        if run.store.state("version") != VERSION or self.changed & {
            "settings",
            "restatement",
            "format",
        }:
            self.stale = {step.name for step in STEPS}
        for table in list(self.changed):
            self._mark_changed(table)

    def _mark_changed(self, table: str) -> None:
        self.changed.add(table)
        self.stale |= {step.name for step in STEPS if table in step.sources}

    def pending_days(self, through: pd.Timestamp | None) -> pd.DatetimeIndex:
        """The business days still to calculate, up to `through` or the last day with prices."""
        run = self.run
        if not run.start:
            raise InputError(
                f"{self.data} does not say where the index opens. Put [start] with date and level "
                "in topix.toml, add published_weights and published_levels, or get baskets with "
                "`topix fetch`. For FFWs alone, use `topix ffw`."
            )
        if not run.last_priced_day or run.last_priced_day < run.start.day:
            raise InputError(f"{self.data} has no prices from the opening day, {run.start.day:%F}.")
        if through and through < run.start.day:
            raise InputError(f"The index opens on {run.start.day:%F}, after {through:%F}.")
        days = calendar.business_days(
            run.start.day, min(through or run.last_priced_day, run.last_priced_day)
        )
        days = days[days > run.calculated_through]
        return days[days <= days.difference(run.gaps(days)).max()]

    def compute(
        self, stage: Stage, through: pd.Timestamp | None = None, skip: Collection[str] = ()
    ) -> None:
        """Bring a stage and what it needs up to date. Call `load_inputs` first."""
        self.skipped = skip
        self._run_steps(Stage.INPUTS)
        self.run.loaded_from = calendar.LAST_DAY
        self.warnings.table = "index_levels"
        history.warn_of_changes(self.run)
        loading.warn_of_undated_counts(self.run.store)
        if stage == Stage.REVIEWS:
            self._review(through or calendar.today())
        if stage == Stage.DAILY:
            self.new_days = self.pending_days(through)
            self._review(max([self.run.calculated_through, *self.new_days[-1:]]))
            self._calculate()
        if stage >= Stage.DAILY:
            self._run_steps(Stage.ANALYSIS)

    def project(self, through: pd.Timestamp) -> None:
        """Calculate on to a day past the last price, at unchanged prices. Never publish this."""
        run = self.run
        self._run_steps(Stage.INPUTS)
        self.pending_days(through)  # refuses a folder that cannot open an index
        assert run.start
        days = calendar.business_days(run.start.day, through)
        self.new_days = days[days > run.calculated_through]
        self._review(through)
        self._calculate()

    def _review(self, through: pd.Timestamp) -> None:
        run, store = self.run, self.run.store
        run.through = max(through, run.reviewed_through, run.calculated_through)
        first = store.day("SELECT min(filed_on) FROM reports") or run.through
        since = min(first, run.start.day) if run.start else first
        run.reviews = reviews_between(max(since, run.reviewed_through), run.through)
        self._run_steps(Stage.REVIEWS)
        run.revised_from = calendar.LAST_DAY

        last_seen = NEVER if self.restate_from else store.state_day("last_review") or NEVER
        self.new_reviews = [review for review in run.reviews if review.announced_on > last_seen]
        if self.new_reviews:
            store.set_state("last_review", self.new_reviews[-1].announced_on)
            self.changed.add("last_review")
        # A review that has not been announced yet is a preview, and is made again next time.
        now = max([calendar.today(), *self.new_days[-1:]])
        made = [review.announced_on for review in run.reviews if review.announced_on <= now]
        if made and store.count("reports"):
            run.reviewed_through = made[-1]
            self.changed.add("reviewed_through")

    def _calculate(self) -> None:
        run, indices = self.run, self.run.settings.all_indices
        known = json.loads(run.store.state("index_ids") or "[]")
        run.indices = {key: index for key, index in indices.items() if key not in known}
        if run.indices and run.start and run.calculated_through > NEVER:
            # A newly defined index gets its whole history, from the prices already published.
            history_days = calendar.business_days(run.start.day, run.calculated_through)
            self._run_windows(
                history_days,
                [s for s in STAGES[Stage.DAILY] if s.scope is not daily_steps.these_days],
            )
        run.indices = indices
        self._run_windows(self.new_days, STAGES[Stage.DAILY])
        run.calculated_through = max([run.calculated_through, *self.new_days[-1:]])
        run.store.set_state("index_ids", json.dumps(sorted({*known, *indices})))

    def _run_windows(self, days: pd.DatetimeIndex, steps: list[Step]) -> None:
        if days.empty:
            return
        [(codes,)] = self.run.store.execute(
            "SELECT count(*) FROM closes WHERE date = ?", [days[-1]]
        )
        size = max(1, WINDOW_CELLS // max(codes, 1))
        # A window ends on a day with closes, so that the next has prices to start from.
        priced = days.difference(self.run.gaps(days))
        ends = days.searchsorted([*priced[size - 1 : -1 : size], days[-1]], side="right")
        for first, end in pairwise([0, *ends]):
            self.run.days = days[first:end]
            for step in steps:
                self._run_step(step)

    def _run_steps(self, stage: Stage) -> None:
        for step in STAGES[stage]:
            if step.name not in self.skipped:
                self._run_step(step)

    def _run_step(self, step: Step) -> None:
        self._begin(step.name)
        if step.scope is not whole_table or step.name in self.stale:
            self._write(step, step.compute(self.run))
            self.stale.discard(step.name)
        for check in (*step.checks, *step.warning_checks):
            check(self.run)

    def _write(self, step: Step, rows: pd.DataFrame) -> None:
        if step.name in VIEWS:
            validate(step.contract, rows)
            self._mark_changed(step.name)
            return
        with history.watching(self.run, step.name):
            if self.run.store.write(step.name, rows, *step.scope(self.run)):
                self._mark_changed(step.name)

    def _begin(self, table: str) -> None:
        self.warnings.table = table
        self.progress(table)

    def record(self, run_id: str) -> None:
        """Note the run in the working copy."""
        run, store = self.run, self.run.store
        if self.restate_from:
            count = restatement.keep_old_values(run, STEPS, run_id)
            log.info(
                f"Restated from {self.restate_from:%F}: {count:,} old levels are in "
                "restated_levels."
            )
        calculated_through = run.calculated_through if run.calculated_through > NEVER else None
        store.set_state("calculated_through", calculated_through)
        store.set_state("reviewed_through", run.reviewed_through)
        store.set_state("revised_from", run.revised_from)
        store.set_state("stale", json.dumps(sorted(self.stale)))
        store.set_state("version", VERSION)
        store.set_state("last_priced_day", run.last_priced_day)
        now = datetime.now(UTC).replace(tzinfo=None)
        store.execute(
            "INSERT INTO meta.runs VALUES (?, ?, ?, ?, ?, ?)",
            [
                run_id,
                now,
                calculated_through,
                self.restate_from,
                VERSION,
                store.state("input_hashes"),
            ],
        )
        for (table, _), messages in self.warnings.found.items():
            for message in messages:
                store.execute(
                    "INSERT INTO meta.warnings VALUES (?, ?, ?)", [run_id, table, message]
                )

    def publish(self) -> None:
        if self.changed:
            self.copy.publish()


@contextmanager
def updating(
    data: Path, out: Path, config: dict[str, Any] | None = None, wait_seconds: float = WAIT_SECONDS
) -> Iterator[Update]:
    """An update that holds the writer slot. Nothing is stored unless it is published."""
    settings, warnings = read_settings(data), Warnings()
    with writer_slot(out, wait_seconds):
        # The demo can be made again at will, so real data need not wait for it to be cleared away.
        is_fresh = not settings.fictional and _holds_fiction(out)
        if is_fresh:
            log.info(f"{out} holds the fictional market, which moves to topix.fictional.duckdb.")
        package = logging.getLogger("topix_pipeline")
        package.addHandler(warnings)
        try:
            with working_copy(out, config or {}, is_fresh) as copy:
                yield Update(copy, Run(copy.store, settings), data, warnings)
        finally:
            package.removeHandler(warnings)


@contextmanager
def rehearsing(data: Path, out: Path, restate_from: pd.Timestamp | None = None) -> Iterator[Update]:
    """An update of a throwaway copy, for looking ahead. It takes no part in the writers' queue."""
    with TemporaryDirectory(prefix="topix-") as folder:
        if published_state(out).get("data") == str(data.resolve()):
            shutil.copyfile(out / DATABASE, Path(folder, DATABASE))
        with updating(data, Path(folder)) as update:
            update.load_inputs(restate_from)
            yield update


def published_state(out: Path) -> dict[str, str]:
    """The published database's bookkeeping; empty if there is none or it cannot be read now."""
    if not (out / DATABASE).exists():
        return {}
    try:
        with reading(out, as_stored=True) as connection:
            return stored_state(connection)
    except TopixError:
        return {}


def _holds_fiction(out: Path) -> bool:
    return bool(json.loads(published_state(out).get("settings", "{}")).get("fictional"))
