"""The one factory behind the UI, the command line and the tests."""

from pathlib import Path

import dagster as dg
import pandas as pd

from topix_pipeline.assets import partitions
from topix_pipeline.assets.graph import ASSETS, CHECKS
from topix_pipeline.assets.table import DAILY
from topix_pipeline.defs.downloads import SOURCES, download_asset, file_specs
from topix_pipeline.defs.forecasts import forecasts
from topix_pipeline.defs.jobs import build_jobs
from topix_pipeline.defs.report import is_up_to_date, report
from topix_pipeline.defs.resources import topix_resources
from topix_pipeline.defs.restatement import restatement
from topix_pipeline.defs.schedules import build_schedules
from topix_pipeline.defs.sensors import build_sensors
from topix_pipeline.errors import TopixError
from topix_pipeline.rules import calendar
from topix_pipeline.sources.folder import find_inputs
from topix_pipeline.sources.inputs import read_batches
from topix_pipeline.storage.database import published_state


def build_defs(data: Path, out: Path) -> dg.Definitions:
    """Everything of ours, for a data folder and an output folder. It sets no executor."""
    data, out = data.resolve(), out.resolve()
    first = partitions.stored_first_day(published_state(out)) or _likely_first_partition(data)
    return dg.Definitions(
        assets=[
            *map(download_asset, SOURCES),
            *file_specs(),
            *_with_partitions(first),
            forecasts,
            report,
        ],
        asset_checks=[*CHECKS, is_up_to_date],
        jobs=[*(jobs := build_jobs(first)).values(), restatement],
        schedules=build_schedules(data, out, first, jobs),
        sensors=build_sensors(data, out, first, jobs),
        resources=topix_resources(data, out, first),
    )


def _with_partitions(first: pd.Timestamp) -> list[dg.AssetsDefinition]:
    days = partitions.daily_partitions(first)

    def by_day(spec: dg.AssetSpec) -> dg.AssetSpec:
        return spec.replace_attributes(partitions_def=days).merge_attributes(
            metadata={"partition_expr": "date"}
        )

    return [
        asset.map_asset_specs(by_day) if DAILY in asset.group_names_by_key.values() else asset
        for asset in ASSETS
    ]


def _likely_first_partition(data: Path) -> pd.Timestamp:
    """Before the first run, from the days that the files cover."""
    try:
        found = find_inputs(data)
        files = [("prices", file) for file in found.get("prices", [])]
        files += [
            ("baskets", file)
            for file in (*found.get("baskets", [])[:1], *found.get("baskets", [])[-1:])
        ]
        days = [
            calendar.day(calendar.before(day, name == "baskets"))
            for name, file in files
            for batch in read_batches(name, file)
            for day in batch["date"].agg(["min", "max"])
        ]
    except TopixError:
        days = []  # bad inputs must not hide the asset graph: the first run will name them
    return partitions.first_day(min(days or [calendar.FIRST_DAY]), max(days or [calendar.today()]))
