"""Tell Dagster what a step has built, beyond the assets and partitions that its run names."""

from collections.abc import Iterable
from typing import Any

import dagster as dg
import pandas as pd

from topix_pipeline.assets import building, graph
from topix_pipeline.assets.table import Audit, Finding, Table
from topix_pipeline.assets.workspace import Workspace
from topix_pipeline.defs import figures, partitions
from topix_pipeline.defs.resources import TopixResource
from topix_pipeline.errors import ContractError, InputError
from topix_pipeline.rules import calendar
from topix_pipeline.rules.reviews import Review, latest_review

Context = dg.AssetExecutionContext | dg.OpExecutionContext


def build_and_report(context: Context, work: Workspace, tables: Iterable[Table]) -> None:
    """Build those of these tables that are stale, though they are no step of this run.

    The UI hears of one only if it is new or its rows or checks changed, as events cost time.
    """
    for table in tables:
        if not building.is_stale(work, table):
            continue
        versions = {name: work.entry(name).version for name in table.names}
        is_first_build = work.entry(table.name).built_from is None
        warned_before = dict(work.entry(table.name).warnings)
        try:
            building.build_one(work, table)
        except (InputError, ContractError) as error:
            if table.files:
                _log_check(context, contract_result(work, table, error))
            raise
        changed = [name for name in table.names if work.entry(name).version != versions[name]]
        if partitions.is_by_day(table) or partitions.is_by_review(table):
            report_partitions(context, work, table, asked=[])
        else:
            # An empty table is reported too, or the UI would warn that it was never made.
            for name in table.names if is_first_build else changed:
                metadata = figures.of_table(work.store, name, is_daily=False)
                context.log_event(dg.AssetMaterialization(name, metadata=metadata))
        warnings = work.entry(table.name).warnings
        if table.files and (changed or warned_before.get("contract")):
            _log_check(context, contract_result(work, table, None))
        for check in table.warns:
            if warnings.get(check, []) != warned_before.get(check, []):
                _log_check(context, warning_result(work, table, check))
        for audit, finding in building.findings(work, table):
            if changed or warnings[audit.name] != warned_before.get(audit.name, []):
                _log_check(context, audit_result(audit, finding))


def build_all(context: Context, work: Workspace) -> None:
    """Build every stale table, and report each that changes."""
    build_and_report(context, work, graph.in_order(graph.EVERYTHING))


def _log_check(context: Context, result: dg.AssetCheckResult) -> None:
    assert result.asset_key and result.check_name
    evaluation: Any = dg.AssetCheckEvaluation(
        asset_key=result.asset_key,
        check_name=result.check_name,
        passed=result.passed,
        metadata=result.metadata,
        severity=result.severity,
        description=result.description,
    )
    context.log_event(evaluation)


def contract_result(work: Workspace, table: Table, error: Exception | None) -> dg.AssetCheckResult:
    """The result of reading an input. A failure is kept, so that the fix is reported too."""
    if error:
        work.entry(table.name).warnings["contract"] = [str(error)]
    return dg.AssetCheckResult(
        passed=not error,
        asset_key=table.name,
        check_name="contract",
        description=str(error) if error else None,
    )


def warning_result(work: Workspace, table: Table, check: str) -> dg.AssetCheckResult:
    """The result of a check whose warnings the table's function logs as it goes."""
    messages = work.entry(table.name).warnings.get(check, [])
    return dg.AssetCheckResult(
        passed=not messages,
        asset_key=table.name,
        check_name=check,
        severity=dg.AssetCheckSeverity.WARN,
        description="\n\n".join(messages) or None,
    )


def audit_result(audit: Audit, finding: Finding) -> dg.AssetCheckResult:
    """An audit's finding, as Dagster's result of a check."""
    return dg.AssetCheckResult(
        passed=not finding.message,
        asset_key=audit.table,
        check_name=audit.name,
        severity=dg.AssetCheckSeverity.ERROR if audit.is_blocking else dg.AssetCheckSeverity.WARN,
        description=finding.message,
        metadata=finding.figures,
    )


def report_partitions(context: Context, work: Workspace, table: Table, asked: list[str]) -> None:
    """Give each partition that was `asked` for its figures, and report those built beyond them.

    Those are the ones that the chain needed first, and any that the run history lacks.
    """
    key = dg.AssetKey(table.name)
    figures_of = _days if partitions.is_by_day(table) else _reviews
    for partition, metadata in figures_of(context, work, table.name, asked).items():
        if partition in asked and isinstance(context, dg.AssetExecutionContext):
            context.add_asset_metadata(metadata, asset_key=key, partition_key=partition)
        else:
            context.log_event(dg.AssetMaterialization(key, partition=partition, metadata=metadata))


def _first_day(context: Context, work: Workspace) -> pd.Timestamp:
    topix: TopixResource = context.resources.topix
    if first := work.store.state_day("first_partition") or topix.first_day():
        return first
    plan = work.plan
    last = plan.last_day if len(plan.days) else plan.through
    return partitions.first_day(plan.start.day if plan.start else calendar.FIRST_DAY, last)


def _lacking(
    context: Context, table: str, keys: list[str], of: dg.PartitionsDefinition
) -> set[str]:
    status = keys and context.instance.get_status_by_partition(dg.AssetKey(table), keys, of)
    return {key for key in keys if getattr(status and status[key], "name", "") != "MATERIALIZED"}


def _days(context: Context, work: Workspace, table: str, asked: list[str]) -> dict[str, Any]:
    plan, first = work.plan, _first_day(context, work)
    work.store.set_state("first_partition", first)
    opened_on = plan.opening.day
    stored = calendar.business_days(max(first, opened_on), min(plan.last_day, calendar.today()))
    stored = stored.difference(plan.gaps)
    earlier = list(stored.difference(plan.days).strftime("%F"))
    waits_for_baskets = not work.stored("prices").has()
    lacking = _lacking(
        context, table, earlier, partitions.daily_partitions(first, waits_for_baskets)
    )
    days = stored.intersection(plan.days).union(pd.DatetimeIndex([*lacking, *asked]))
    found = figures.by_day(work.store, table, days)
    if first in found and first > opened_on:
        found[first]["history"] = f"This partition stands for all days from {opened_on:%F}."
    return {f"{day:%F}": metadata for day, metadata in found.items()}


def _reviews(context: Context, work: Workspace, table: str, asked: list[str]) -> dict[str, Any]:
    plan, offered = work.plan, partitions.review_partitions(_first_day(context, work))
    made = []
    if work.stored("reports").has():
        made = [
            key for key in offered.get_partition_keys() if key <= latest_review(plan.through).key
        ]
    new = {review.key for review in plan.new_reviews}.intersection(made)
    lacking = _lacking(context, table, [key for key in made if key not in new], offered)
    keys = sorted({*new, *lacking, *asked})
    return figures.by_review(work.store, table, [Review.from_key(key) for key in keys])
