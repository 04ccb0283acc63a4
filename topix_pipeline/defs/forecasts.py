"""The record of forecasts, which is kept before JPX announces and never changed."""

import pandas as pd

from topix_pipeline.assets.table import table
from topix_pipeline.assets.workspace import Rows, Workspace
from topix_pipeline.contracts.forecasts import Forecasts
from topix_pipeline.forecasting.forecast import forecast
from topix_pipeline.rules import calendar
from topix_pipeline.rules.reviews import latest_review


@table(Forecasts, group="forecasts", queries=["ffw_history", "membership"], is_dated=True)
def forecasts(work: Workspace) -> Rows:
    """By the clock, and not by the data: old data cannot stand in for an earlier day."""
    today = calendar.today()
    review = latest_review(today).later(1)
    is_made = len(work.store.read("forecasts", "made_on = ?", [today])) > 0
    rows = pd.DataFrame() if is_made else forecast(work.data, work.out, review).record(today)
    return Rows(rows, "false")
