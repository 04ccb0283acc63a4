"""The HTML report as an asset."""

import dagster as dg

from topix_pipeline.defs.resources import TopixResource
from topix_pipeline.errors import TopixError


@dg.asset(
    deps=["index_levels", "constituent_weights", "ffw_reviews", "level_gaps", "filing_notes"],
    group_name="analysis",
    kinds={"html"},
)
def report(topix: TopixResource) -> dg.MaterializeResult[None]:
    """One HTML file that works offline: levels, tracking, weights, reviews and warnings."""
    from topix_pipeline.report.page import write_report  # no other run needs the chart library

    try:
        path = write_report(topix.out)
    except TopixError as error:
        raise dg.Failure(str(error)) from None
    return dg.MaterializeResult(metadata={"path": dg.MetadataValue.path(path)})
