"""The last asset: the audited working database becomes topix.duckdb."""

import json
import logging
from datetime import UTC, datetime

import dagster as dg

from topix_pipeline.assets.table import RESOURCES, TABLES, VERSION, as_failure
from topix_pipeline.assets.workspace import Workspace
from topix_pipeline.contracts.catalogue import TABLES as CONTRACTS
from topix_pipeline.history import restatement
from topix_pipeline.history.progress import NEVER
from topix_pipeline.history.restatement import DAILY
from topix_pipeline.storage.database import DATABASE

log = logging.getLogger(__name__)

# The other daily tables come before `index_levels`.
UPSTREAM = sorted(
    CONTRACTS.keys()
    - {*DAILY, "constituent_weights", "restated_levels", "restated_rows", "forecasts"}
    | {"index_levels"}
)


@dg.asset(
    deps=UPSTREAM,
    group_name="publish",
    kinds={"duckdb"},
    code_version=VERSION,
    required_resource_keys=RESOURCES,
)
def database(context: dg.AssetExecutionContext) -> dg.MaterializeResult[None]:
    """`topix.duckdb`, which commands and other programs read. It is replaced by one rename.

    New days go into it only when all the daily tables have them, and have passed their checks.
    """
    with as_failure():
        work: Workspace = context.resources.topix.workspace()
        with work.guarded():
            publish(work)
    day = work.progress.calculated_through
    metadata = {
        "path": dg.MetadataValue.path(work.out / DATABASE),
        "last_day": f"{day:%F}" if day > NEVER else None,
    }
    return dg.MaterializeResult(metadata=metadata)


def publish(work: Workspace) -> None:
    store, progress = work.store, work.progress
    if _is_sound(work, [*DAILY, "constituent_weights"]):
        progress.calculated_through = store.day("SELECT max(date) FROM index_levels") or NEVER
        known = {*json.loads(store.state("index_ids") or "[]"), *work.settings.all_indices}
        store.set_state("index_ids", json.dumps(sorted(known)))
    elif restatement.drop_unpublished(store, progress):
        for name in DAILY:
            work.built[name].built_from = None
    if (
        _is_sound(work, ["non_free_float", "ffw_reviews"])
        and progress.last_review > progress.reviewed_through
    ):
        progress.reviewed_through, work.copy.is_changed = progress.last_review, True
    if work.copy.is_changed:
        _record(work)
    work.publish()


def _is_sound(work: Workspace, names: list[str]) -> bool:
    return all(
        TABLES[name].is_current(work)
        and not any(
            work.built[name].warnings.get(a.check.__name__)
            for a in TABLES[name].audits
            if a.is_blocking
        )
        for name in names
    )


def _record(work: Workspace) -> None:
    store, day = work.store, work.progress.calculated_through
    work.files.note_times()
    hashes = json.dumps(work.files.loaded_hashes())
    store.set_state("input_hashes", hashes)
    store.set_state("data", str(work.data.resolve()))
    store.set_state("version", VERSION)
    if since := work.goal.restate_from:
        count = restatement.keep_old_values(store, work.run_id)
        log.info(f"Restated from {since:%F}: {count:,} old levels are in restated_levels.")
    now = datetime.now(UTC).replace(tzinfo=None)
    run = [work.run_id, now, day if day > NEVER else None, since, VERSION, hashes]
    store.execute("INSERT INTO meta.runs VALUES (?, ?, ?, ?, ?, ?)", run)
    for name, built in work.built.items():
        for message in (message for messages in built.warnings.values() for message in messages):
            store.execute(
                "INSERT INTO meta.warnings VALUES (?, ?, ?)", [work.run_id, name, message]
            )
