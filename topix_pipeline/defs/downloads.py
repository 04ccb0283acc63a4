"""The downloads as assets. One that is switched off, or whose key is not set, is skipped."""

from collections.abc import Iterator
from typing import Any

import dagster as dg

from topix_pipeline.defs.resources import TopixResource
from topix_pipeline.downloads import client
from topix_pipeline.errors import TopixError

# Each source, what it fetches, and the inputs that it writes.
SOURCES = {
    "edinet": ("Annual securities reports and the code list.", ("edinet", "securities")),
    "jquants": (
        "Listed issues, daily bars, earnings summaries, dividends and index closes.",
        ("securities", "prices", "summaries", "dividends", "published_levels"),
    ),
    "jpx": (
        "JPX's official closes, month-end TOPIX weights and listed issues, kept by date.",
        ("published_levels", "published_weights", "securities"),
    ),
    "baskets": ("The daily baskets of two TOPIX ETFs.", ("baskets",)),
}


def download_key(source: str) -> dg.AssetKey:
    return dg.AssetKey(["downloads", source])


def download_asset(source: str) -> dg.AssetsDefinition:
    @dg.asset(
        key=download_key(source),
        description=SOURCES[source][0],
        group_name="downloads",
        output_required=False,
    )
    def download(context: dg.AssetExecutionContext, topix: TopixResource) -> Iterator[Any]:
        if not client(source).is_configured():
            context.log.info(f"Skipped: {source} is not set up. See docs/operations.md.")
            return
        try:
            written = client(source).fetch(topix.data_folder)
        except TopixError as error:
            raise dg.Failure(str(error)) from None
        yield dg.MaterializeResult(metadata={"files": len(written)})

    return download
