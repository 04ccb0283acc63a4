"""The resources: the data folder with its database, and the IO manager for its tables."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dagster as dg
import pandas as pd
from dagster._core.storage.db_io_manager import (
    DbIOManager,
    DbTypeHandler,
    TablePartitionDimension,
    TableSlice,
)
from dagster_duckdb import DuckDBResource
from dagster_duckdb.io_manager import DuckDbClient
from pydantic import Field, PrivateAttr

from topix_pipeline.assets import figures, partitions
from topix_pipeline.assets.partitions import THROUGH
from topix_pipeline.assets.specs import IO_MANAGER
from topix_pipeline.assets.table import DAILY, TABLES, WRITES, Parts, as_failure
from topix_pipeline.assets.workspace import Goal, Workspace
from topix_pipeline.errors import InputError
from topix_pipeline.rules import calendar
from topix_pipeline.rules.reviews import Review
from topix_pipeline.storage.database import DATABASE, Connection, published_state, reading
from topix_pipeline.storage.store import Store

# The tag of a run of the FFW chain alone.
FFW_ONLY = "topix/ffw_only"
# The tag of a run that recomputes published history, with its first day.
RESTATE_FROM = "topix/restate_from"


class TopixResource(DuckDBResource):
    """`get_connection` reads what is published. Our assets write to the run's `workspace`."""

    data: str = Field(description="The data folder.")
    first_partition: str | None = Field(None, description="The first day that has a partition.")
    _work: Workspace | None = PrivateAttr(None)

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
        return calendar.day(self.first_partition) if self.first_partition else None

    @property
    def is_writing(self) -> bool:
        return bool(self._work and self._work.is_open)

    def workspace(self) -> Workspace:
        """Opened on first use, so that a run which only reads never waits for a writer."""
        if not (self._work and self._work.is_open):
            context = self.get_resource_context()
            assert context.run and context.instance
            goal = _goal(context.run)
            self._work = Workspace(
                self.data_folder, self.out, goal, context.run.run_id, self.connection_config
            )
            _tidy(context.instance, self._work)
        return self._work

    def teardown_after_execution(self, context: dg.InitResourceContext) -> None:
        if self._work:
            self._work.close()


def _goal(run: dg.DagsterRun) -> Goal:
    tags = run.tags
    through = tags.get(THROUGH) or tags.get(partitions.PARTITION) or tags.get(partitions.LAST)
    if through and len(through) == len("YYYY-MM"):
        through = f"{Review.from_key(through).announced_on:%F}"
    return Goal(
        through=None if through in (None, partitions.LAST_PRICED_DAY) else calendar.day(through),
        with_index=FFW_ONLY not in tags,
        restate_from=calendar.day(tags[RESTATE_FROM]) if RESTATE_FROM in tags else None,
    )


def _tidy(instance: dg.DagsterInstance, work: Workspace) -> None:
    """End a run that was killed, and forget the history of a database that is gone."""
    killed = work.copy.killed_run and instance.get_run_by_id(work.copy.killed_run)
    if killed and not killed.is_finished and killed.run_id != work.run_id:
        instance.report_run_failed(killed, "The process was killed.")
    if work.copy.is_new:
        latest = instance.get_latest_materialization_events([dg.AssetKey(name) for name in TABLES])
        # Another project can have a `prices` too. Format 1 marked ours only by their step.
        ours = [
            key
            for key, event in latest.items()
            if event
            and event.asset_materialization
            and (
                figures.ROWS in event.asset_materialization.metadata
                or event.step_key in FORMAT_1_STEPS
            )
        ]
        if ours:
            instance.wipe_assets(ours)


FORMAT_1_STEPS = [f"update_{stage}" for stage in ("inputs", "reviews", "daily", "analysis")]


class Client(DuckDbClient):
    """The stock client deletes outside any transaction, and would lock the published file."""

    @staticmethod
    @contextmanager
    def connect(context: Any, _: Any) -> Iterator[Workspace | Store]:
        topix: TopixResource = context.resources.topix
        with as_failure():
            if isinstance(context, dg.OutputContext):
                with topix.workspace().guarded():
                    yield topix.workspace()
            elif topix.is_writing or WRITES in context.step_context.op_def.tags:
                yield topix.workspace().store
            else:
                with topix.get_connection() as connection:
                    yield Store(connection)

    @staticmethod
    def delete_table_slice(*_: Any) -> None:
        """The write does this, in its transaction."""

    @staticmethod
    def ensure_schema_exists(*_: Any) -> None:
        """The contracts have made every table."""


class Frames(DbTypeHandler[Any]):
    @property
    def supported_types(self) -> Sequence[type[object]]:
        return [Parts, pd.DataFrame]

    def handle_output(
        self, context: dg.OutputContext, table_slice: TableSlice, obj: Parts, connection: Workspace
    ) -> dict[str, Any]:
        for rows in obj.rows:
            connection.write(table_slice.table, rows)
        # A daily table has given each of its days figures of its own.
        is_daily = context.asset_spec.group_name == DAILY
        return (
            {}
            if context.has_asset_partitions
            else figures.of_table(connection.store, table_slice.table, is_daily)
        )

    def load_input(
        self, context: dg.InputContext, table_slice: TableSlice, connection: Store
    ) -> pd.DataFrame:
        if not (table_slice.partition_dimensions or table_slice.columns):
            return connection.read(table_slice.table)
        topix: TopixResource = context.resources.topix
        for dimension in table_slice.partition_dimensions or ():
            last = str(max(dimension.partitions))
            if not topix.is_writing and last > published_state(topix.out).get(
                "calculated_through", ""
            ):
                raise InputError(
                    f"{table_slice.table} is not published for {last} yet. Depend on `database` "
                    "too."
                )
        return connection.query(Client.get_select_statement(table_slice))


class TopixIOManager(DbIOManager):
    """Writes a table: its Pandera contract, then one transaction. Loads one whole, or by days."""

    def _get_table_slice(self, context: Any, output_context: dg.OutputContext) -> TableSlice:
        step = context.step_context
        # An asset with no partitions gets the history before the first partition too.
        is_by_day = (
            context.has_asset_partitions and step.assets_def and step.assets_def.partitions_def
        )
        days = (
            [TablePartitionDimension("date", context.asset_partition_keys)]
            if is_by_day and isinstance(context, dg.InputContext)
            else []
        )
        columns = (context.definition_metadata or {}).get("columns")
        return TableSlice(context.asset_key.path[-1], "main", None, columns, days)


@dg.io_manager(required_resource_keys={"topix"})
def topix_io() -> TopixIOManager:
    return TopixIOManager(
        type_handlers=[Frames()],
        db_client=Client(),
        database=DATABASE,
        default_load_type=pd.DataFrame,
    )


def topix_resources(data: Path, out: Path, first: pd.Timestamp | None = None) -> dict[str, Any]:
    topix = TopixResource(
        data=str(data.resolve()),
        database=str(out.resolve() / DATABASE),
        first_partition=first and f"{first:%F}",
    )
    return {"topix": topix, IO_MANAGER: topix_io}
