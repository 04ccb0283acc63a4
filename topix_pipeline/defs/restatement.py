"""The job that recomputes published history.

A job of partitioned assets has no launchpad of its own, and must name its days beforehand. So this
one op takes the date, builds every table, and reports each to the UI.
"""

from pathlib import Path

import dagster as dg
import pandas as pd
from pydantic import Field

from topix_pipeline.defs.assets import build_and_publish
from topix_pipeline.defs.failures import OURS, as_failure
from topix_pipeline.defs.resources import TopixResource
from topix_pipeline.errors import InputError
from topix_pipeline.rules import calendar
from topix_pipeline.runs.plan import RunOptions


class Restatement(dg.Config):
    from_date: str = Field(description="The first day to recompute, as YYYY-MM-DD.")


@dg.op
def restate(context: dg.OpExecutionContext, config: Restatement, topix: TopixResource) -> None:
    """The old values go to restated_levels and restated_rows."""
    with as_failure():
        if pd.isna(pd.to_datetime(config.from_date, format="%Y-%m-%d", errors="coerce")):
            raise InputError("Set from_date in the launchpad, as YYYY-MM-DD.")
        options = RunOptions(restate_from=calendar.day(config.from_date))
        work = topix.workspace(context.run, context.instance, options)
        build_and_publish(context, work)


def restatement_job(out: Path) -> dg.JobDefinition:
    """The job `restatement`, for this output folder."""

    @dg.job(
        config={"ops": {"restate": {"config": {"from_date": "YYYY-MM-DD"}}}},
        executor_def=dg.in_process_executor,
        run_tags={OURS: str(out)},
    )
    def restatement() -> None:
        """Recompute published history from a day, which you set in the launchpad."""
        restate()

    return restatement
