"""The assets, one a table. A stage's tables are made in one op, after any stale ones upstream.

An op publishes before it reports, so the UI never shows a materialisation that was not stored.
"""

from collections.abc import Iterator
from datetime import timedelta
from typing import Any

import dagster as dg
import pandas as pd

from topix_pipeline.defs import reporting, specs
from topix_pipeline.defs.partitions import daily_partitions, review_partitions
from topix_pipeline.errors import ContractError, InputError, TopixError
from topix_pipeline.pipeline.loading import LOADED
from topix_pipeline.pipeline.step import Stage, Step
from topix_pipeline.pipeline.update import STAGES, Update
from topix_pipeline.rules import calendar
from topix_pipeline.rules.reviews import Review

# The tag with which a command names its last day, which can lie past its last partition.
THROUGH = "topix/through"
LAST_PRICED_DAY = "last_priced_day"
HOLDS_SLOT = "topix/writer"

# A week covers Golden Week and New Year. A quarter has at most 97 days between reviews.
FRESHNESS = {
    Stage.DAILY: dg.FreshnessPolicy.time_window(timedelta(days=8), timedelta(days=4)),
    Stage.REVIEWS: dg.FreshnessPolicy.time_window(timedelta(days=100)),
}


def stage_assets(stage: Stage, first: pd.Timestamp) -> dg.AssetsDefinition:
    partitions = {Stage.REVIEWS: review_partitions, Stage.DAILY: daily_partitions}.get(stage)
    partitions_def = partitions(first) if partitions else None
    steps: dict[str, Step | None] = {step.name: step for step in STAGES[stage]}
    asset_specs = [
        specs.step_spec(step, partitions_def=partitions_def, freshness_policy=FRESHNESS.get(stage))
        for step in STAGES[stage]
    ]
    if stage == Stage.INPUTS:
        steps |= dict.fromkeys(LOADED)
        asset_specs += [specs.input_spec(name) for name in LOADED]

    @dg.multi_asset(
        name=f"update_{stage.name.lower()}",
        specs=asset_specs,
        check_specs=[
            check for name, step in steps.items() for check in specs.check_specs(name, step)
        ],
        can_subset=True,
        required_resource_keys={"topix"},
        backfill_policy=dg.BackfillPolicy.single_run() if partitions_def else None,
    )
    def update_stage(context: dg.AssetExecutionContext) -> Iterator[Any]:
        try:
            with context.resources.topix.update() as update:
                context.instance.add_run_tags(context.run.run_id, {HOLDS_SLOT: "true"})
                update.compute(stage, _through(context, stage, update))
                _fail_killed_runs(context)
                update.record(context.run.run_id)
                update.run.store.set_state("first_partition", first)
                results = reporting.describe(context, update, first)
                update.publish()
                yield from reporting.report(context, results)
        except TopixError as error:
            if isinstance(error, ContractError):
                yield from reporting.failed_check(context, error)
            raise dg.Failure(str(error), allow_retries=False) from error

    return update_stage


def _fail_killed_runs(context: dg.AssetExecutionContext) -> None:
    """This run holds the one writer slot, so any other that still claims it was killed."""
    claims = dg.RunsFilter(statuses=[dg.DagsterRunStatus.STARTED], tags={HOLDS_SLOT: "true"})
    for run in context.instance.get_runs(claims):
        has_ended = context.instance.all_logs(run.run_id, dg.DagsterEventType.STEP_SUCCESS)
        if run.run_id != context.run.run_id and not has_ended:
            context.instance.report_run_failed(run, "The process was killed.")


def _through(
    context: dg.AssetExecutionContext, stage: Stage, update: Update
) -> pd.Timestamp | None:
    if asked := context.run.tags.get(THROUGH):
        return None if asked == LAST_PRICED_DAY else calendar.day(asked)
    if stage == Stage.REVIEWS:
        return Review.from_key(context.partition_keys[-1]).announced_on
    if stage != Stage.DAILY:
        return None
    day, last = calendar.day(context.partition_keys[-1]), update.run.last_priced_day
    if last and day > max(last, update.run.calculated_through):
        raise InputError(f"There are no prices for {day:%F} yet. They end on {last:%F}.")
    return day
