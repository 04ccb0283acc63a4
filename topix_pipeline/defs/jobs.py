"""The jobs: selections of the assets. Each that writes ends by publishing."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import dagster as dg

from topix_pipeline.assets import graph
from topix_pipeline.defs import partitions
from topix_pipeline.defs.failures import OURS
from topix_pipeline.defs.resources import FFW_ONLY
from topix_pipeline.runs.table import Table, in_order

UP_TO_DATE = dg.AssetSelection.checks(dg.AssetCheckKey(dg.AssetKey("database"), "is_up_to_date"))


TABLES = in_order(graph.EVERYTHING)
# Each step costs events, so only these have steps of their own. A step builds its stale sources.
DAILY_STEPS = [table for table in TABLES if partitions.is_by_day(table)]
REVIEW_STEPS = [
    table for table in in_order(graph.REVIEWS) if "plan" in table.arguments or table.stage == "ffw"
]


def then_publishing(tables: Iterable[Table]) -> dg.AssetSelection:
    names = [name for table in tables for name in table.names]
    return dg.AssetSelection.assets(*names, "database") - UP_TO_DATE


def build_jobs(out: Path) -> dict[str, Any]:
    """The asset jobs, by name."""
    downloads, daily = dg.AssetSelection.groups("downloads"), then_publishing(DAILY_STEPS)
    files = dg.AssetSelection.assets("daily_files", "report")
    jobs = {
        "download": (downloads, "Fetch from each source that is set up."),
        "load_inputs": (
            then_publishing(in_order(graph.FACTS)),
            "Read the files that changed, and check them.",
        ),
        "quarterly_review": (
            then_publishing(REVIEW_STEPS),
            "FFWs up to a review, and in April the liquidity list, with all that they need.",
        ),
        "constituent_selection": (
            then_publishing(table for table in REVIEW_STEPS if table.stage != "ftse"),
            "October's selection, re-evaluation and cap.",
        ),
        "daily_index": (
            daily | dg.AssetSelection.assets("daily_files"),
            "Weights and levels up to a day, with all that they need.",
        ),
        "fetch_and_run": (
            downloads | daily | files,
            "Fetch, calculate up to the last day with closes, and write its files and report.",
        ),
        "record_forecast": (
            dg.AssetSelection.assets("forecasts"),
            "Store today's forecast of the next announcement.",
        ),
        "html_report": (files | UP_TO_DATE, "Write report.html, and any daily files that are due."),
    }
    of_reviews = ("quarterly_review", "constituent_selection")
    return {
        name: dg.define_asset_job(
            name,
            selection,
            description=description,
            run_tags={OURS: str(out)} | ({FFW_ONLY: "true"} if name in of_reviews else {}),
            # One process, as the tables share one connection and a new process costs seconds.
            executor_def=dg.in_process_executor,
        )
        for name, (selection, description) in jobs.items()
    }
