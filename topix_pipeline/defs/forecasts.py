"""The record of forecasts, which is kept before JPX announces and never changed."""

from collections.abc import Iterator

import dagster as dg

from topix_pipeline.defs import figures
from topix_pipeline.defs.assets import RESOURCES, workspace
from topix_pipeline.defs.failures import as_failure
from topix_pipeline.defs.specs import table_spec
from topix_pipeline.forecasting.forecast import forecast_before_announcement
from topix_pipeline.rules import calendar
from topix_pipeline.rules.reviews import latest_review
from topix_pipeline.runs.publishing import publish
from topix_pipeline.runs.workspace import NO_ROWS, Rows


# It is made from the published database, so it comes after `database` and publishes for itself.
@dg.multi_asset(
    specs=[table_spec("forecasts", "forecasts", ["database"])], required_resource_keys=RESOURCES
)
def forecasts(context: dg.AssetExecutionContext) -> Iterator[dg.MaterializeResult[None]]:
    """Today's forecast of the next review, kept as a record.

    It is dated by the clock and not by the data, as old data cannot stand in for an earlier day.
    """
    today = calendar.today()
    with as_failure():
        work = workspace(context)
        if work.store.read("forecasts", "made_on = ?", [today]).empty:
            made = forecast_before_announcement(work.data, work.out, latest_review(today).later(1))
            work.write("forecasts", Rows(made.record(today), NO_ROWS))
        metadata = figures.of_table(work.store, "forecasts", is_daily=False)
        publish(work)
    yield dg.MaterializeResult(metadata=metadata)
