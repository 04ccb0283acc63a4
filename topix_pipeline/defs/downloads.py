"""The downloads as assets. One that is switched off, or whose key is not set, is skipped."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dagster as dg

from topix_pipeline.contracts.inputs import INPUTS
from topix_pipeline.defs.failures import OURS, as_failure
from topix_pipeline.defs.resources import TopixResource
from topix_pipeline.downloads import client
from topix_pipeline.sources.settings import is_fictional
from topix_pipeline.unattended.fetching import fetch_and_remember
from topix_pipeline.version import code_version

# On the failure of a fetch, which is worth an alert only once it has lasted.
OF_A_FETCH = "topix/fetch"
# Each source, what it fetches, and the inputs that it writes.
SOURCES = {
    "edinet": ("Annual securities reports and the code list.", ("edinet", "securities")),
    "jquants": (
        "Listed issues, daily bars, earnings summaries, dividends, index closes and stakes.",
        ("securities", "prices", "summaries", "dividends", "published_levels", "stakes"),
    ),
    "jpx": (
        "JPX's official closes, month-end TOPIX weights and listed issues, kept by date.",
        ("published_levels", "published_closes", "published_weights", "securities"),
    ),
    "baskets": ("The daily baskets of two TOPIX ETFs.", ("baskets",)),
}


def download_key(source: str) -> dg.AssetKey:
    return dg.AssetKey(["downloads", source])


def _why_not(source: str, data: Path) -> str | None:
    if is_fictional(data):
        return "The market is fictional."
    if not client(source).is_configured():
        return f"{source} is switched off, or has no key. See docs/operations.md."
    return None


def download_asset(source: str) -> dg.AssetsDefinition:
    """The asset that fetches from one source."""

    @dg.asset(
        key=download_key(source),
        description=SOURCES[source][0],
        group_name="downloads",
        output_required=False,
        code_version=code_version(),
        # The files between a download and its inputs are no step, so nothing else puts it first.
        op_tags={"dagster/priority": 2},
    )
    def download(context: dg.AssetExecutionContext, topix: TopixResource) -> Iterator[Any]:
        with as_failure():
            if reason := _why_not(source, topix.data_folder):
                # No file is as sound an outcome as any, and a backfill waits for an outcome.
                yield dg.MaterializeResult(metadata={"files": 0, "skipped": reason})
                return
            fetched = fetch_and_remember(source, topix.data_folder, topix.out)
        if fetched.error and not fetched.has_closes:
            if context.job_name != "fetch_and_run":
                raise dg.Failure(fetched.error, {OURS: True, OF_A_FETCH: True})
            context.log.error(fetched.error)  # the run goes on with the files that it has
            return
        if fetched.error:
            context.log.warning(fetched.error)  # the other fund stands in
        yield dg.MaterializeResult(metadata={"files": len(fetched.written)})

    return download


def file_specs() -> list[dg.AssetSpec]:
    """An external asset for each input's files, between its download and its table."""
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
