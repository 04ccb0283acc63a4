"""What is made from the published database: the HTML report, and a check of its age."""

import dagster as dg

from topix_pipeline.defs.failures import as_failure
from topix_pipeline.defs.resources import TopixResource
from topix_pipeline.rules import calendar
from topix_pipeline.storage.database import is_of_fiction
from topix_pipeline.storage.reading import published_state
from topix_pipeline.version import code_version


@dg.asset(deps=["database"], group_name="publish", kinds={"html"}, code_version=code_version())
def report(topix: TopixResource) -> dg.MaterializeResult[None]:
    """One HTML file that works offline: returns, changes, the forecast, weights and sources."""
    from topix_pipeline.report.page import write_report  # no other run needs the chart library

    with as_failure():
        return dg.MaterializeResult(
            metadata={"path": dg.MetadataValue.path(write_report(topix.out))}
        )


@dg.asset_check(asset="database")
def is_up_to_date(topix: TopixResource) -> dg.AssetCheckResult:
    """The last published day is today or the business day before."""
    state = published_state(topix.out)
    last = state.get("calculated_through")
    behind = len(calendar.business_days(calendar.after(last), calendar.today())) if last else None
    return dg.AssetCheckResult(
        passed=is_of_fiction(state) or (behind is not None and behind <= 1),
        severity=dg.AssetCheckSeverity.WARN,
        metadata={"last_day": last, "business_days_behind": behind},
    )
