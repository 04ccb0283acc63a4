"""Tell Dagster what the build loop has done."""

from dataclasses import dataclass
from typing import Any

import dagster as dg
import pandas as pd

from topix_pipeline.defs import figures, partitions
from topix_pipeline.defs.markdown import as_markdown
from topix_pipeline.defs.resources import TopixResource
from topix_pipeline.rules import calendar
from topix_pipeline.rules.reviews import Review, latest_review
from topix_pipeline.runs.building import Check, Outcome
from topix_pipeline.runs.table import Table
from topix_pipeline.runs.workspace import Workspace

Context = dg.AssetExecutionContext | dg.OpExecutionContext


@dataclass
class Reporter:
    """The listener for tables that are no step of the run.

    The UI hears only of rows and results that are new, as events cost time.
    """

    context: Context
    work: Workspace

    def __call__(self, outcome: Outcome) -> None:
        table, changed, checks = outcome
        if changed is not None and partitions.has_partitions(table):
            report_partitions(self.context, self.work, table, asked=[])
        else:
            for name in changed or []:
                metadata = figures.of_table(self.work.store, name, is_daily=False)
                self.context.log_event(dg.AssetMaterialization(name, metadata=metadata))
        for result in (check_result(check) for check in checks if check.is_new):
            evaluation: Any = dg.AssetCheckEvaluation(**result._asdict())
            self.context.log_event(evaluation)


def check_result(check: Check) -> dg.AssetCheckResult:
    """A check's result in Dagster's form."""
    return dg.AssetCheckResult(
        passed=not check.description,
        asset_key=check.table,
        check_name=check.name,
        severity=dg.AssetCheckSeverity.ERROR if check.is_blocking else dg.AssetCheckSeverity.WARN,
        description=as_markdown(check.description) or None,
        metadata=check.figures,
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
    days = pd.DatetimeIndex(
        sorted({*stored.intersection(plan.days).strftime("%F"), *lacking, *asked})
    )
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
