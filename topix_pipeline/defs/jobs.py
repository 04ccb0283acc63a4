"""The jobs: selections of the assets. Each that writes ends by publishing."""

from typing import Any

import dagster as dg
import pandas as pd

from topix_pipeline.assets import graph
from topix_pipeline.defs.resources import FFW_ONLY
from topix_pipeline.rules import calendar
from topix_pipeline.rules.reviews import latest_review

RECENT_REVIEWS = 4
UP_TO_DATE = dg.AssetSelection.checks(
    dg.AssetCheckKey(dg.AssetKey("index_levels"), "is_up_to_date")
)


def tables(groups: tuple[str, ...]) -> dg.AssetSelection:
    return (
        dg.AssetSelection.groups(*groups, "publish")
        - dg.AssetSelection.assets("report")
        - UP_TO_DATE
    )


def build_jobs(first: pd.Timestamp) -> dict[str, Any]:
    reviews = dg.TimeWindowPartitionsDefinition(
        start=latest_review(first).later(1 - RECENT_REVIEWS).key,
        fmt="%Y-%m",
        timezone=calendar.TIME_ZONE,
        cron_schedule="0 0 1 1,4,7,10 *",
        end_offset=1,
    )
    by_review = {
        "config": dg.partitioned_config(reviews)(lambda key: {}),
        "run_tags": {FFW_ONLY: "true"},
    }
    downloads, everything = dg.AssetSelection.groups("downloads"), tables(graph.EVERYTHING)
    jobs: list[tuple[str, dg.AssetSelection, str, dict[str, Any]]] = [
        ("download", downloads, "Fetch from each source that is set up.", {}),
        ("load_inputs", tables(graph.FACTS), "Read the files that changed, and check them.", {}),
        (
            "quarterly_review",
            tables(graph.REVIEWS),
            "FFWs up to a review, and in April the liquidity list.",
            by_review,
        ),
        (
            "constituent_selection",
            tables(graph.DECISIONS),
            "October's selection, re-evaluation and cap.",
            by_review,
        ),
        ("daily_index", everything, "Weights and levels up to a day, with all that they need.", {}),
        (
            "fetch_and_run",
            downloads | everything,
            "Fetch, then calculate up to the last day with closes.",
            {},
        ),
        (
            "record_forecast",
            dg.AssetSelection.assets("forecasts"),
            "Store today's forecast of the next announcement.",
            {},
        ),
        ("html_report", dg.AssetSelection.assets("report") | UP_TO_DATE, "Write report.html.", {}),
    ]
    # One process, as the tables share one connection and a new process for each costs seconds.
    return {
        name: dg.define_asset_job(
            name, selection, description=text, executor_def=dg.in_process_executor, **more
        )
        for name, selection, text, more in jobs
    }
