"""The jobs: selections of the assets."""

import dagster as dg

from topix_pipeline.pipeline.step import Stage
from topix_pipeline.pipeline.update import STAGES


def _tables(stage: Stage) -> dg.AssetSelection:
    return dg.AssetSelection.assets(*(step.name for step in STAGES[stage]))


DOWNLOAD = dg.define_asset_job(
    "download",
    dg.AssetSelection.groups("downloads"),
    description="Fetch from each source that has its key set.",
)
LOAD_INPUTS = dg.define_asset_job(
    "load_inputs",
    dg.AssetSelection.groups("inputs") | _tables(Stage.INPUTS),
    description="Read the files that changed, and check them.",
)
QUARTERLY_REVIEW = dg.define_asset_job(
    "quarterly_review",
    _tables(Stage.REVIEWS),
    description="FFWs up to a review, and in April the liquidity list.",
)
CONSTITUENT_SELECTION = dg.define_asset_job(
    "constituent_selection",
    dg.AssetSelection.groups("universe"),
    description="October's selection, re-evaluation and cap.",
)
DAILY_INDEX = dg.define_asset_job(
    "daily_index",
    _tables(Stage.DAILY),
    description="Weights and levels up to a day, with all that they need.",
)
MORNING = dg.define_asset_job(
    "fetch_and_run",
    dg.AssetSelection.groups("downloads") | _tables(Stage.DAILY),
    description="Fetch, then calculate up to the last day with closes.",
)
HTML_REPORT = dg.define_asset_job(
    "html_report", dg.AssetSelection.assets("report"), description="Write report.html."
)
JOBS = [
    DOWNLOAD,
    LOAD_INPUTS,
    QUARTERLY_REVIEW,
    CONSTITUENT_SELECTION,
    DAILY_INDEX,
    MORNING,
    HTML_REPORT,
]
