"""A Dagster asset for each table, and `database`, which publishes them."""

from collections.abc import Iterator
from typing import Any

import dagster as dg

from topix_pipeline.assets import graph
from topix_pipeline.defs import figures, partitions, run_history
from topix_pipeline.defs.failures import as_failure
from topix_pipeline.defs.reporting import Context, Reporter, check_result, report_partitions
from topix_pipeline.defs.resources import options_of
from topix_pipeline.defs.specs import asset_specs, check_specs
from topix_pipeline.errors import TopixError
from topix_pipeline.rules import calendar
from topix_pipeline.runs import building, changes
from topix_pipeline.runs.publishing import publish
from topix_pipeline.runs.table import TABLES, Table, ancestors, in_order
from topix_pipeline.runs.watermarks import NEVER
from topix_pipeline.runs.workspace import Workspace
from topix_pipeline.storage.database import DATABASE
from topix_pipeline.version import code_version

RESOURCES = {"topix"}
AFTER_A_FAILURE = "Skipped, as an earlier step of this run has failed."


def workspace(context: dg.AssetExecutionContext) -> Workspace:
    """The working database of this step's run."""
    options = options_of(dict(context.run.tags))
    work: Workspace = context.resources.topix.workspace(context.run, context.instance, options)
    return work


def table_asset(
    table: Table, partitions_def: dg.PartitionsDefinition | None = None
) -> dg.AssetsDefinition:
    """The Dagster asset that builds and checks a table."""

    @dg.multi_asset(
        name=table.name,
        specs=[
            spec.replace_attributes(partitions_def=partitions_def) for spec in asset_specs(table)
        ],
        check_specs=check_specs(table),
        required_resource_keys=RESOURCES,
        backfill_policy=dg.BackfillPolicy.single_run(),
        # Inputs go first, so that a bad file fails its own step and no other.
        op_tags={"dagster/priority": 1 if table.files else 0},
        can_subset=True,  # so that its checks can be run alone
    )
    def asset(context: dg.AssetExecutionContext) -> Iterator[Any]:
        with as_failure():
            if (work := workspace(context)).has_failed:
                context.log.info(AFTER_A_FAILURE)
                return
            outcomes: list[building.Outcome] = []
            try:
                if context.selected_asset_keys:
                    asked = sorted(context.partition_keys) if _names_partitions(context) else []
                    # A source need not be a step, as steps cost events.
                    building.build(work, ancestors(table), Reporter(context, work))
                    if partitions.is_by_day(table) and not _can_make(context, work, asked):
                        return
                    building.build(work, [table], outcomes.append)
                    yield from _outputs(context, work, table, asked)
                if not outcomes:
                    with work.guarded(table.name):
                        building.check(work, table, outcomes.append, [], {})
            except TopixError:
                yield from _selected_checks(context, outcomes)
                raise
            yield from _selected_checks(context, outcomes)

    return asset


def _names_partitions(context: dg.AssetExecutionContext) -> bool:
    return bool(context.assets_def.partitions_def and partitions.asked(dict(context.run.tags)))


def _can_make(context: dg.AssetExecutionContext, work: Workspace, asked: list[str]) -> bool:
    """Whether all the days asked for have prices. If not, the step is skipped with its reason.

    The steps after it are skipped too, so whatever can be made is built and published here.
    """
    plan = work.plan
    if not asked or plan.obstacle:
        return True
    last = calendar.day(asked[-1])
    if last <= plan.published.calculated_through and partitions.THROUGH not in context.run.tags:
        changes.refuse_changed_day(work.store, work.settings, last)
    if last <= plan.last_day and last not in plan.gaps:
        return True
    reason = f"Skipped, as there are no closes for {last:%F}."
    if not work.stored("prices").has():
        reason += " A day's closes come with the next business morning's baskets."
    context.log.info(reason)
    for key in context.selected_asset_keys:
        context.log_event(dg.AssetObservation(key, reason, partition=asked[-1]))
    build_and_publish(context, work)
    return False


def build_and_publish(context: Context, work: Workspace) -> None:
    """Build every stale table, report each that changes, and publish."""
    building.build(work, in_order(graph.EVERYTHING), Reporter(context, work))
    publish(work, Reporter(context, work))


def _outputs(
    context: dg.AssetExecutionContext, work: Workspace, table: Table, asked: list[str]
) -> Iterator[dg.Output[None]]:
    """An output for each of the step's tables, with its figures. The rows are stored already."""
    for name in (name for name in table.names if dg.AssetKey(name) in context.selected_asset_keys):
        if partitions.has_partitions(table):
            report_partitions(context, work, table, asked)
        if not asked:
            metadata = figures.of_table(work.store, name, partitions.is_by_day(table))
            context.add_asset_metadata(metadata, asset_key=name)
        yield dg.Output(None, name)


def _selected_checks(
    context: dg.AssetExecutionContext, outcomes: list[building.Outcome]
) -> Iterator[dg.AssetCheckResult]:
    """The results that the run asked for. Every audit has run, selected or not."""
    for check in (check for outcome in outcomes for check in outcome.checks):
        key = dg.AssetCheckKey(dg.AssetKey(check.table), check.name)
        if key in context.selected_asset_check_keys:
            yield check_result(check)


def last_tables() -> list[str]:
    """The tables that no other is made from. All the rest lead to `database` through these."""
    read = {TABLES[source] for table in TABLES.values() for source in table.sources}
    return [table.name for table in dict.fromkeys(TABLES.values()) if table not in read]


@dg.asset(
    deps=["index_levels", *last_tables()],
    output_required=False,
    group_name="publish",
    kinds={"duckdb"},
    code_version=code_version(),
    required_resource_keys=RESOURCES,
    # It goes last, even in a run that leaves out the tables between it and an earlier step.
    op_tags={"dagster/priority": -1},
)
def database(context: dg.AssetExecutionContext) -> Iterator[dg.MaterializeResult[None]]:
    """`topix.duckdb`, which commands and other programs read. It is replaced by one rename.

    New days go into it only when all the daily tables have them, and have passed their checks. It
    first builds the records and comparisons that follow from them.
    """
    with as_failure():
        # On its own, it publishes what an earlier run built, up to that run's day.
        work = context.resources.topix.workspace(context.run, context.instance, options=None)
        if work.has_failed:
            context.log.info(AFTER_A_FAILURE)
            return
        run_history.remove_old_runs(context.instance, work)
        publish(work, Reporter(context, work))
    day = work.watermarks.calculated_through
    metadata = {
        "path": dg.MetadataValue.path(work.out / DATABASE),
        "last_day": f"{day:%F}" if day > NEVER else None,
    }
    yield dg.MaterializeResult(metadata=metadata)
