"""The downloads as assets. One that is switched off, or whose key is not set, is skipped."""

from collections.abc import Iterator
from typing import Any

import dagster as dg

from topix_pipeline.assets.table import VERSION
from topix_pipeline.contracts.inputs import INPUTS
from topix_pipeline.defs.resources import TopixResource
from topix_pipeline.downloads import client
from topix_pipeline.downloads.parts import Incomplete
from topix_pipeline.errors import TopixError

# Each source, what it fetches, and the inputs that it writes.
SOURCES = {
    "edinet": ("Annual securities reports and the code list.", ("edinet", "securities")),
    "jquants": (
        "Listed issues, daily bars, earnings summaries, dividends, index closes and stakes.",
        ("securities", "prices", "summaries", "dividends", "published_levels", "stakes"),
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
        code_version=VERSION,
        # The files between a download and its inputs are no step, so nothing else puts it first.
        op_tags={"dagster/priority": 1},
    )
    def download(context: dg.AssetExecutionContext, topix: TopixResource) -> Iterator[Any]:
        if not client(source).is_configured():
            context.log.info(f"Skipped: {source} is not set up. See docs/operations.md.")
            return
        try:
            written = client(source).fetch(topix.data_folder)
        except TopixError as error:
            # One source being down must not stop the index, unless it is all that there is.
            is_needed = source == "baskets" and not (
                isinstance(error, Incomplete) and error.written
            )
            if is_needed or context.job_name != "fetch_and_run":
                raise dg.Failure(str(error)) from None
            context.log.error(str(error))
            return
        yield dg.MaterializeResult(metadata={"files": len(written)})

    return download


def file_specs() -> list[dg.AssetSpec]:
    described = {
        name: f"`{name}.csv` or another format of it, or the folder `{name}/`." for name in INPUTS
    }
    described["edinet"] = "Annual securities reports in `edinet/`, as XBRL, ZIP or CSV."
    return [
        dg.AssetSpec(
            ["files", name],
            group_name="files",
            description=description,
            deps=[
                download_key(source) for source, (_, writes) in SOURCES.items() if name in writes
            ],
            kinds={"file"},
        )
        for name, description in described.items()
    ]
