"""The one factory behind the UI, the command line and the tests."""

from pathlib import Path

import dagster as dg
import pandas as pd

from topix_pipeline.assets import graph
from topix_pipeline.defs import partitions
from topix_pipeline.defs.assets import database, table_asset
from topix_pipeline.defs.downloads import SOURCES, download_asset, file_specs
from topix_pipeline.defs.forecasts import forecasts
from topix_pipeline.defs.jobs import build_jobs
from topix_pipeline.defs.report import daily_files, is_up_to_date, report
from topix_pipeline.defs.resources import topix_resources
from topix_pipeline.defs.restatement import restatement_job
from topix_pipeline.defs.schedules import build_schedules
from topix_pipeline.defs.sensors import build_sensors
from topix_pipeline.errors import TopixError
from topix_pipeline.rules import calendar
from topix_pipeline.runs.table import Table, in_order
from topix_pipeline.sources.folder import find_inputs
from topix_pipeline.sources.inputs import read_batches
from topix_pipeline.storage.reading import published_state


def build_defs(data: Path, out: Path) -> dg.Definitions:
    """Everything of ours, for a data folder and an output folder. It sets no executor."""
    data, out = data.resolve(), out.resolve()
    files = _price_files(data)
    first = partitions.stored_first_day(published_state(out)) or _likely_first_partition(files)
    days = partitions.daily_partitions(first, waits_for_baskets="prices" not in files)

    def partitions_of(table: Table) -> dg.PartitionsDefinition | None:
        if partitions.is_by_day(table):
            return days
        return partitions.review_partitions(first) if partitions.is_by_review(table) else None

    tables = [table_asset(each, partitions_of(each)) for each in in_order(graph.EVERYTHING)]
    jobs = build_jobs(out)
    return dg.Definitions(
        assets=[
            *map(download_asset, SOURCES),
            *file_specs(),
            *tables,
            database,
            forecasts,
            daily_files,
            report,
        ],
        asset_checks=[is_up_to_date],
        jobs=[*jobs.values(), restatement_job(out)],
        schedules=build_schedules(data, out, first, days, jobs),
        sensors=build_sensors(data, out, days, jobs),
        resources=topix_resources(data, out, first),
    )


def _price_files(data: Path) -> dict[str, list[Path]]:
    """All the files of `prices`, and the first and last of `baskets`."""
    try:
        found = find_inputs(data)
    except TopixError:
        return {}  # bad inputs must not hide the asset graph: the first run will name them
    if "baskets" in found:
        found["baskets"] = [found["baskets"][0], found["baskets"][-1]]
    return {name: found[name] for name in ("prices", "baskets") if name in found}


def _likely_first_partition(files: dict[str, list[Path]]) -> pd.Timestamp:
    """Before the first run, from the days that the files cover."""
    try:
        days = [
            calendar.previous_day(day) if name == "baskets" else day
            for name, paths in files.items()
            for path in paths
            for batch in read_batches(name, path)
            for day in batch["date"].agg(["min", "max"])
        ]
    except TopixError:
        days = []
    return partitions.first_day(min(days or [calendar.FIRST_DAY]), max(days or [calendar.today()]))
