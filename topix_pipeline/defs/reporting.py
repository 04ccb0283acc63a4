"""Tell Dagster what an update stored: materialisations with their figures, and check results."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import dagster as dg
import pandas as pd

from topix_pipeline.contracts.catalogue import TABLES
from topix_pipeline.defs import partitions
from topix_pipeline.defs.specs import check_names
from topix_pipeline.errors import ContractError
from topix_pipeline.pipeline import figures
from topix_pipeline.pipeline.loading import LOADED
from topix_pipeline.pipeline.step import Stage, Step
from topix_pipeline.pipeline.update import STAGES, Update
from topix_pipeline.rules import calendar
from topix_pipeline.rules.reviews import reviews_between

WARN = dg.AssetCheckSeverity.WARN


@dataclass
class Stored:
    table: str
    metadata: dict[str, Any]
    # Each partition's own figures. An unpartitioned table has the one key None.
    partitions: dict[str | None, dict[str, Any]]
    warnings: dict[str, list[str]]


def describe(
    context: dg.AssetExecutionContext, update: Update, first: pd.Timestamp
) -> list[Stored]:
    """The tables that this run was asked for, and any others that it changed on the way."""
    if update.copy.is_fresh:
        _forget_other_database(context.instance)
    asked = {key.path[-1] for key in context.selected_asset_keys}
    asked |= {check.asset_key.path[-1] for check in context.selected_asset_check_keys}
    tables: list[tuple[Stage, str, Step | None]] = [(Stage.INPUTS, name, None) for name in LOADED]
    tables += [(stage, step.name, step) for stage, steps in STAGES.items() for step in steps]
    partition_keys = {stage: _new_partitions(context, update, stage, first) for stage in Stage}
    known, found = set(context.instance.get_asset_keys()), []
    for stage, table, step in tables:
        keys = partition_keys[stage]
        warnings = {check: update.warnings.found[table, check] for check in check_names(step)}
        is_news = table in update.changed or any(keys) or any(warnings.values())
        if table in asked and context.assets_def.partitions_def:
            keys = list(dict.fromkeys([*keys, *context.partition_keys]))
        elif not keys and stage == Stage.REVIEWS:
            keys = [partitions.nearest_review_key(update.run.through, first)]
        # A table that is empty for want of an input is up to date too, and the UI should say so.
        has_run = stage == Stage.INPUTS or (stage == Stage.ANALYSIS and len(update.new_days) > 0)
        is_unheard_of = has_run and dg.AssetKey(table) not in known
        if table in asked or is_news or is_unheard_of:
            warnings = warnings if table in asked or is_news else {}
            store = update.run.store
            metadata = {
                "dagster/row_count": figures.row_count(store, table),
                "preview": dg.MetadataValue.md(figures.preview(store, table)),
            }
            found.append(
                Stored(table, metadata, figures.by_partition(store, table, keys), warnings)
            )
    return found


def _forget_other_database(instance: dg.DagsterInstance) -> None:
    """Wipe what Dagster remembers of our tables. Another project's `prices` is not ours."""
    keys = [dg.AssetKey(table) for table in TABLES]
    latest = instance.get_latest_materialization_events(keys)
    ours = [
        key
        for key, event in latest.items()
        if event and (event.step_key or "") in {f"update_{stage.name.lower()}" for stage in Stage}
    ]
    if ours:
        instance.wipe_assets(ours)


def _new_partitions(
    context: dg.AssetExecutionContext, update: Update, stage: Stage, first: pd.Timestamp
) -> list[str | None]:
    """What this run added, and what is stored that Dagster never heard of, as after a kill."""
    run = update.run
    if stage == Stage.DAILY:
        since = max(first, run.start.day) if run.start else first
        stored = partitions.day_keys(calendar.business_days(since, run.calculated_through), first)
        new = partitions.day_keys(update.new_days, first)
    elif stage == Stage.REVIEWS:
        since = partitions.first_review(first).later(-1).announced_on
        stored = partitions.review_keys(
            reviews_between(since, run.store.state_day("last_review") or since), first
        )
        new = partitions.review_keys(update.new_reviews, first)
    else:
        return [None]
    known = context.instance.get_materialized_partitions(dg.AssetKey(STAGES[stage][-1].name))
    return [key for key in stored if key in new or key not in known]


def report(context: dg.AssetExecutionContext, results: list[Stored]) -> Iterator[Any]:
    is_partitioned = context.assets_def.partitions_def is not None
    own_keys = set(context.partition_keys) if is_partitioned else {None}
    for stored in results:
        key = dg.AssetKey(stored.table)
        is_selected = key in context.selected_asset_keys
        for partition, figures_ in stored.partitions.items():
            if is_selected and partition in own_keys:
                context.add_asset_metadata(figures_, asset_key=key, partition_key=partition)
            else:
                metadata = stored.metadata | figures_
                context.log_event(
                    dg.AssetMaterialization(key, partition=partition, metadata=metadata)
                )
        if is_selected:
            yield dg.MaterializeResult(asset_key=key, metadata=stored.metadata)
        for check, messages in stored.warnings.items():
            for message in messages:
                context.log.warning(message)
            yield from _check(context, key, check, messages, WARN)


def failed_check(context: dg.AssetExecutionContext, error: ContractError) -> Iterator[Any]:
    key = dg.AssetKey(error.table)
    yield from _check(context, key, error.check, [str(error)], dg.AssetCheckSeverity.ERROR)


def _check(
    context: dg.AssetExecutionContext,
    key: dg.AssetKey,
    name: str,
    messages: list[str],
    severity: dg.AssetCheckSeverity,
) -> Iterator[dg.AssetCheckResult]:
    outcome: dict[str, Any] = {
        "asset_key": key,
        "check_name": name,
        "passed": not messages,
        "severity": severity,
        "description": "\n\n".join(messages) or None,
    }
    if dg.AssetCheckKey(key, name) in context.selected_asset_check_keys:
        yield dg.AssetCheckResult(**outcome)
    else:
        context.log_event(dg.AssetCheckEvaluation(**outcome))
