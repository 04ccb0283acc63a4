"""The one factory behind the UI, the command line and the tests."""

from pathlib import Path

import dagster as dg
import pandas as pd

from topix_pipeline.defs.assets import stage_assets
from topix_pipeline.defs.downloads import SOURCES, download_asset
from topix_pipeline.defs.jobs import JOBS
from topix_pipeline.defs.partitions import first_day
from topix_pipeline.defs.report import report
from topix_pipeline.defs.resources import TopixResource
from topix_pipeline.defs.schedules import build_schedules
from topix_pipeline.defs.sensors import failure_webhook, input_sensor
from topix_pipeline.defs.specs import file_specs
from topix_pipeline.errors import TopixError
from topix_pipeline.pipeline.step import Stage
from topix_pipeline.pipeline.update import published_state
from topix_pipeline.rules import calendar
from topix_pipeline.sources.folder import find_inputs
from topix_pipeline.sources.inputs import read_batches
from topix_pipeline.storage.database import DATABASE


def build_defs(data: Path, out: Path, first: pd.Timestamp | None = None) -> dg.Definitions:
    """`first` is the first daily partition. By default it is the stored one."""
    data, out = data.resolve(), out.resolve()
    first = first or _first_partition(data, out)
    return dg.Definitions(
        assets=[
            *map(download_asset, SOURCES),
            *file_specs(),
            *(stage_assets(stage, first) for stage in Stage),
            report,
        ],
        jobs=JOBS,
        schedules=build_schedules(data, out, first),
        sensors=[input_sensor(data, out, first), failure_webhook],
        resources={"topix": TopixResource(data=str(data), database=str(out / DATABASE))},
        executor=dg.in_process_executor,
    )


def _first_partition(data: Path, out: Path) -> pd.Timestamp:
    if stored := published_state(out).get("first_partition"):
        return calendar.day(stored)
    try:
        batches = (
            b for file in find_inputs(data).get("prices", []) for b in read_batches("prices", file)
        )
        days = [day for batch in batches for day in batch["date"].agg(["min", "max"])]
    except TopixError:
        days = []  # bad inputs must not hide the asset graph: the first run will name them
    return first_day(max(days), min(days)) if days else first_day(calendar.today())
