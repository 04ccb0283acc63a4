"""The one factory behind the UI, the command line and the tests."""

from pathlib import Path

import dagster as dg
import pandas as pd

from topix_pipeline.defs.assets import stage_assets
from topix_pipeline.defs.partitions import first_day
from topix_pipeline.defs.resources import TopixResource
from topix_pipeline.defs.specs import file_specs
from topix_pipeline.errors import TopixError
from topix_pipeline.pipeline.step import Stage
from topix_pipeline.pipeline.update import published_state
from topix_pipeline.rules import calendar
from topix_pipeline.sources.folder import find_inputs
from topix_pipeline.sources.inputs import read_batches
from topix_pipeline.storage.database import DATABASE

JOBS = {
    Stage.INPUTS: ("load_inputs", "Read the files that changed, and check them."),
    Stage.REVIEWS: ("quarterly_review", "FFWs, selection, liquidity list and cap, up to a review."),
    Stage.DAILY: ("daily_index", "Weights and levels up to a day, with all that they need."),
    Stage.ANALYSIS: ("analysis", "Compare with JPX's figures, and write the report."),
}


def build_defs(data: Path, out: Path, first: pd.Timestamp | None = None) -> dg.Definitions:
    first = first or _first_partition(data, out)
    assets = {stage: stage_assets(stage, first) for stage in Stage}
    jobs = {
        stage: dg.define_asset_job(name, [assets[stage]], description=description)
        for stage, (name, description) in JOBS.items()
    }
    return dg.Definitions(
        assets=[*file_specs(), *assets.values()],
        jobs=list(jobs.values()),
        resources={
            "topix": TopixResource(data=str(data.resolve()), database=str(out.resolve() / DATABASE))
        },
        executor=dg.in_process_executor,
    )


def _first_partition(data: Path, out: Path) -> pd.Timestamp:
    if stored := published_state(out).get("first_partition"):
        return calendar.day(stored)
    try:
        files = find_inputs(data).get("prices", [])
        days = [batch["date"].max() for file in files for batch in read_batches("prices", file)]
    except TopixError:
        days = []  # bad inputs must not hide the asset graph: the first run will name them
    return first_day(max(days, default=calendar.today()))
