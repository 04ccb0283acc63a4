"""The job that recomputes published history.

A job of partitioned assets has no launchpad of its own, and must name its days beforehand. So this
op takes the date, and starts the run that `topix run --restate-from` would.
"""

import dagster as dg
import pandas as pd
from pydantic import Field

from topix_pipeline.assets.table import as_failure
from topix_pipeline.assets.workspace import Goal
from topix_pipeline.defs.launch import run_on
from topix_pipeline.defs.resources import TopixResource
from topix_pipeline.errors import InputError
from topix_pipeline.rules import calendar


class Restatement(dg.Config):
    from_date: str = Field(description="The first day to recompute, as YYYY-MM-DD.")


@dg.op
def restate(context: dg.OpExecutionContext, config: Restatement, topix: TopixResource) -> None:
    """The old values go to restated_levels and restated_rows."""
    with as_failure():
        if pd.isna(pd.to_datetime(config.from_date, format="%Y-%m-%d", errors="coerce")):
            raise InputError("Set from_date in the launchpad, as YYYY-MM-DD.")
        goal = Goal(restate_from=calendar.day(config.from_date))
        run_on(
            context.instance,
            topix.data_folder,
            topix.out,
            goal,
            lambda step, _: context.log.info(step),
        )


@dg.job(
    config={"ops": {"restate": {"config": {"from_date": "YYYY-MM-DD"}}}},
    executor_def=dg.in_process_executor,
)
def restatement() -> None:
    """Recompute published history from a day, which you set in the launchpad."""
    restate()
