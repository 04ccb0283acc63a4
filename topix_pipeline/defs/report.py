"""What is made from the published database: the daily files, the report, and a check of its age."""

import dagster as dg

from topix_pipeline.defs.failures import as_failure
from topix_pipeline.defs.resources import TopixResource
from topix_pipeline.rules import calendar
from topix_pipeline.storage.database import is_of_fiction
from topix_pipeline.storage.reading import published_state
from topix_pipeline.unattended.daily_files import write_daily_files, write_report_again
from topix_pipeline.version import code_version


@dg.asset(deps=["database"], group_name="publish", kinds={"csv"}, code_version=code_version())
def daily_files(topix: TopixResource) -> dg.MaterializeResult[None]:
    """Each published day's constituents, next open and levels, if `[daily_files]` has a folder."""
    with as_failure():
        written = write_daily_files(topix.data_folder, topix.out)
    return dg.MaterializeResult(metadata={"files": len(written)})


@dg.asset(deps=["database"], group_name="publish", kinds={"html"}, code_version=code_version())
def report(topix: TopixResource) -> dg.MaterializeResult[None]:
    """One HTML file that works offline: returns, changes, the forecast, weights and sources."""
    with as_failure():
        path = write_report_again(topix.data_folder, topix.out)
    return dg.MaterializeResult(metadata={"path": dg.MetadataValue.path(path)})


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
