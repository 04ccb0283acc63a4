"""The record of forecasts, which is kept before JPX announces and never changed."""

from collections.abc import Iterator

import dagster as dg

from topix_pipeline.assets import figures
from topix_pipeline.assets.publish import publish
from topix_pipeline.assets.specs import check_specs, table_spec
from topix_pipeline.assets.table import RESOURCES, VERSION, WRITES, as_failure
from topix_pipeline.assets.workspace import Rows, Workspace
from topix_pipeline.contracts.forecasts import Forecasts
from topix_pipeline.forecasting.forecast import forecast
from topix_pipeline.rules import calendar
from topix_pipeline.rules.reviews import latest_review


# It is made from the published database, so it comes after `database` and publishes for itself.
@dg.multi_asset(
    specs=[table_spec(Forecasts, "forecasts", ["database"], VERSION)],
    check_specs=check_specs(["forecasts"], ()),
    required_resource_keys=RESOURCES,
    op_tags={WRITES: "true"},
)
def forecasts(context: dg.AssetExecutionContext) -> Iterator[dg.MaterializeResult[None]]:
    """By the clock, and not by the data: old data cannot stand in for an earlier day."""
    today = calendar.today()
    with as_failure():
        work: Workspace = context.resources.topix.workspace()
        if work.store.read("forecasts", "made_on = ?", [today]).empty:
            made = forecast(work.data, work.out, latest_review(today).later(1))
            work.write("forecasts", Rows(made.record(today), "false"))
        metadata = figures.of_table(work.store, "forecasts", is_daily=False)
        with work.guarded():
            publish(work)
    yield dg.MaterializeResult(metadata=metadata, check_results=[dg.AssetCheckResult(passed=True)])
