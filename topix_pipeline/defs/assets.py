"""A Dagster asset for each table, and `database`, which publishes them."""

from collections.abc import Iterator
from typing import Any

import dagster as dg
import pandas as pd

from topix_pipeline.assets import building, graph
from topix_pipeline.assets.publish import publish, still_to_build
from topix_pipeline.assets.table import TABLES, Table
from topix_pipeline.assets.workspace import Rows, Workspace, at_least_one
from topix_pipeline.defs import figures, partitions, reporting, run_history
from topix_pipeline.defs.failures import as_failure
from topix_pipeline.defs.specs import asset_specs, check_specs
from topix_pipeline.errors import ContractError, InputError
from topix_pipeline.history import changes
from topix_pipeline.history.watermarks import NEVER
from topix_pipeline.rules import calendar
from topix_pipeline.storage.database import DATABASE
from topix_pipeline.version import code_version

RESOURCES = {"topix"}
AFTER_A_FAILURE = "Skipped, as an earlier step of this run has failed."


def workspace(context: dg.AssetExecutionContext) -> Workspace:
    """The working database of this step's run."""
    work: Workspace = context.resources.topix.workspace(context.run, context.instance)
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
            with work.guarded():
                # A source need not be a step: steps cost events, and a job cannot mix partitions.
                if context.selected_asset_keys:
                    reporting.build_and_report(context, work, graph.ancestors(table))
                    asked = list(context.partition_keys) if _names_partitions(context) else []
                    if partitions.is_by_day(table) and not _can_make(context, work, asked):
                        return
                    yield from _materialise(context, work, table, asked)
                yield from _checks(context, work, table)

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
        changes.refuse_changed_day(work.store, last)
    if last <= plan.last_day and last not in plan.gaps:
        return True
    reason = f"Skipped, as there are no closes for {last:%F}."
    if not work.stored("prices").has():
        reason += " A day's closes come with the next business morning's baskets."
    context.log.info(reason)
    for key in context.selected_asset_keys:
        context.log_event(dg.AssetObservation(key, reason, partition=asked[-1]))
    reporting.build_all(context, work)
    publish(work)
    return False


def _materialise(
    context: dg.AssetExecutionContext, work: Workspace, table: Table, asked: list[str]
) -> Iterator[Any]:
    """Hand each of its tables' rows to the IO manager. A table that is current has none."""
    current = ((name, building.UNCHANGED) for name in table.names)
    try:
        for name, parts in (
            building.outputs(work, table) if building.is_stale(work, table) else current
        ):
            if table.files:
                # A bad file must fail the contract's check, which only this function can report.
                work.replace(name, parts.rows)
                parts = building.UNCHANGED
            if dg.AssetKey(name) in context.selected_asset_keys:
                rows = _then_described(context, work, table, name, parts, asked)
                yield dg.Output(building.Parts(rows), name)
            else:
                work.replace(name, parts.rows)
    except (InputError, ContractError) as error:
        if table.files:
            yield from _if_selected(context, reporting.contract_result(work, table, error))
        raise


def _then_described(
    context: dg.AssetExecutionContext,
    work: Workspace,
    table: Table,
    name: str,
    parts: building.Parts,
    asked: list[str],
) -> Iterator[pd.DataFrame | Rows]:
    """The parts and, once the IO manager has stored them, the figures that the UI shows."""
    yield from at_least_one(parts.rows)
    is_by_day = partitions.is_by_day(table)
    if is_by_day or partitions.is_by_review(table):
        reporting.report_partitions(context, work, table, asked)
    if not asked:
        context.add_asset_metadata(figures.of_table(work.store, name, is_by_day), asset_key=name)


def _checks(context: dg.AssetExecutionContext, work: Workspace, table: Table) -> Iterator[Any]:
    if table.files:
        yield from _if_selected(context, reporting.contract_result(work, table, None))
    for check in table.warns:
        yield from _if_selected(context, reporting.warning_result(work, table, check))
    # An audit runs whether it is selected or not, as a blocking one guards what is published.
    for audit, finding in building.findings(work, table):
        yield from _if_selected(context, reporting.audit_result(audit, finding))


def _if_selected(context: dg.AssetExecutionContext, result: dg.AssetCheckResult) -> Iterator[Any]:
    assert result.asset_key and result.check_name
    if dg.AssetCheckKey(result.asset_key, result.check_name) in context.selected_asset_check_keys:
        yield result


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
        if (work := workspace(context)).has_failed:
            context.log.info(AFTER_A_FAILURE)
            return
        with work.guarded():
            reporting.build_and_report(context, work, still_to_build(work))
        run_history.remove_old_runs(context.instance, work)
        publish(work)
    day = work.watermarks.calculated_through
    metadata = {
        "path": dg.MetadataValue.path(work.out / DATABASE),
        "last_day": f"{day:%F}" if day > NEVER else None,
    }
    yield dg.MaterializeResult(metadata=metadata)
