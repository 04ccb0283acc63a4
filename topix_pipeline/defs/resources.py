"""The resources: the data folder with its database, and the IO manager for its tables."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Self

import dagster as dg
import pandas as pd
from dagster_duckdb import DuckDBResource
from pydantic import Field, PrivateAttr

from topix_pipeline.defs import partitions, run_history
from topix_pipeline.defs.failures import OURS, as_failure
from topix_pipeline.defs.killed_runs import alive
from topix_pipeline.defs.partitions import LAST_PRICED_DAY, THROUGH
from topix_pipeline.defs.specs import IO_MANAGER
from topix_pipeline.errors import InputError
from topix_pipeline.rules import calendar
from topix_pipeline.rules.reviews import Review
from topix_pipeline.runs.plan import RunOptions
from topix_pipeline.runs.workspace import Workspace
from topix_pipeline.storage.database import DATABASE, Connection, quote, stored_state
from topix_pipeline.storage.reading import reading
from topix_pipeline.storage.store import Store

# The tags of a run of the FFW chain alone, and of a restatement with its first day.
FFW_ONLY, RESTATE_FROM = "topix/ffw_only", "topix/restate_from"


class TopixResource(DuckDBResource):
    """`get_connection` reads what is published. Our assets write to the run's `workspace`."""

    data: str = Field(description="The data folder.")
    first_partition: str | None = Field(None, description="The first day that has a partition.")
    _work: Workspace | None = PrivateAttr(None)
    _until_the_end: ExitStack = PrivateAttr(default_factory=ExitStack)

    @property
    def data_folder(self) -> Path:
        return Path(self.data)

    @property
    def out(self) -> Path:
        return Path(self.database).parent

    @contextmanager
    def get_connection(self) -> Iterator[Connection]:
        with reading(self.out) as connection:
            yield connection

    def first_day(self) -> pd.Timestamp | None:
        """The first day that has a partition, if one is set."""
        return calendar.day(self.first_partition) if self.first_partition else None

    @property
    def open_workspace(self) -> Workspace | None:
        return self._work if self._work and self._work.is_open else None

    def workspace(
        self, run: dg.DagsterRun, instance: dg.DagsterInstance, options: RunOptions | None
    ) -> Workspace:
        """The run's working database.

        It is opened on first use, so that a run which only reads never waits for a writer.
        """
        if not (work := self.open_workspace):
            if OURS not in run.tags:  # such as assets that were picked in the UI
                self._until_the_end.enter_context(alive(self.out, run.run_id))
            work = Workspace(
                self.data_folder, self.out, options, run.run_id, self.connection_config
            )
            self._work = work
            run_history.tidy(instance, work)
        return work

    @contextmanager
    def yield_for_execution(self, context: dg.InitResourceContext) -> Iterator[Self]:
        with self._until_the_end:
            if context.run and OURS in context.run.tags:
                self._until_the_end.enter_context(alive(self.out, context.run.run_id))
            try:
                yield self
            finally:
                if self._work:
                    self._work.close()


def options_of(tags: dict[str, str]) -> RunOptions:
    """A run of a review's partition is one of the FFW chain alone, up to its announcement."""
    _, last_partition = partitions.asked(tags) or (None, None)
    through = tags.get(THROUGH) or last_partition
    is_review = through is not None and len(through) == len("YYYY-MM")
    if through and is_review:
        through = f"{Review.from_key(through).announced_on:%F}"
    return RunOptions(
        through=None if through in (None, LAST_PRICED_DAY) else calendar.day(through),
        with_index=FFW_ONLY not in tags and not is_review,
        restate_from=calendar.day(tags[RESTATE_FROM]) if RESTATE_FROM in tags else None,
    )


class TopixIOManager(dg.IOManager):
    """Loads a table whole or by days. The build loop has stored it by the time of its output."""

    def __init__(self, topix: TopixResource) -> None:
        self.topix = topix

    def handle_output(self, context: dg.OutputContext, obj: None) -> None:
        assert obj is None, "Only our own assets write through this IO manager."

    def load_input(self, context: dg.InputContext) -> pd.DataFrame:
        table, days = context.asset_key.path[-1], _days_wanted(context)
        with as_failure():
            if work := self.topix.open_workspace:
                return _load(work.store, table, days, context)
            with self.topix.get_connection() as connection:
                if days and max(days) > stored_state(connection).get("calculated_through", ""):
                    raise InputError(
                        f"{table} is not published for {max(days)} yet. Depend on `database` too."
                    )
                return _load(Store(connection), table, days, context)


def _days_wanted(context: dg.InputContext) -> list[str] | None:
    """None for all history, which an asset with no partitions of its own gets."""
    if context.asset_key.path[-1] not in partitions.BY_DAY or not context.has_asset_partitions:
        return None
    days = list(context.asset_partition_keys)
    is_own_day = context.has_partition_key and days == [context.partition_key]
    is_all = days == context.asset_partitions_def.get_partition_keys()
    return None if is_all and not is_own_day else days


def _load(
    store: Store, table: str, days: list[str] | None, context: dg.InputContext
) -> pd.DataFrame:
    columns = (context.definition_metadata or {}).get("columns")
    if not (days or columns):
        return store.read(table)
    query = f"SELECT {', '.join(map(quote, columns)) if columns else '*'} FROM {quote(table)}"
    if not days:
        return store.query(query)
    return store.query(f"{query} WHERE date BETWEEN ?::DATE AND ?::DATE", [min(days), max(days)])


@dg.io_manager(required_resource_keys={"topix"})
def topix_io(context: dg.InitResourceContext) -> TopixIOManager:
    return TopixIOManager(context.resources.topix)


def topix_resources(data: Path, out: Path, first: pd.Timestamp | None = None) -> dict[str, Any]:
    """The resources `topix` and `topix_io`, for a data folder and an output folder."""
    topix = TopixResource(
        data=str(data.resolve()),
        database=str(out.resolve() / DATABASE),
        first_partition=first and f"{first:%F}",
    )
    return {"topix": topix, IO_MANAGER: topix_io}
