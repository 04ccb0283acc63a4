"""Publishing: the watermarks move on, and the working copy becomes topix.duckdb."""

import json
from dataclasses import replace
from datetime import UTC, datetime

from topix_pipeline.contracts.catalogue import DAILY
from topix_pipeline.messages import say
from topix_pipeline.rules import calendar
from topix_pipeline.rules.reviews import latest_review
from topix_pipeline.runs import changes, failures, restatement
from topix_pipeline.runs.building import Listener, build, is_stale
from topix_pipeline.runs.table import TABLES, in_order, warnings_in, without_days
from topix_pipeline.runs.watermarks import NEVER, Watermarks
from topix_pipeline.runs.workspace import Workspace
from topix_pipeline.storage.database import DATABASE
from topix_pipeline.version import RELEASE


def publish(work: Workspace, listener: Listener | None = None) -> None:
    """Publish the days and reviews that are built, with all the tables that follow from them."""
    _finish(work, listener)
    if work.options.restate_from and restatement.put_back(work):
        build(work, in_order(TABLES), listener)
        _finish(work, listener)
    with work.guarded(DATABASE):
        if work.copy.is_changed:
            _record_run(work)
        failures.record(work.out, DATABASE, None)
        work.publish()


def _finish(work: Workspace, listener: Listener | None) -> None:
    """Build the rest of each watermark's tables, and only then move that watermark.

    Days that a run left unfinished are deleted.
    """

    def is_built(name: str) -> bool:
        return not any(is_stale(work, table) for table in in_order([name]))

    with work.guarded(DATABASE):
        before = watermarks = work.watermarks
        has_days = is_built("index_levels")
        if has_days or is_built("ffw_reviews"):
            build(work, in_order(TABLES if has_days else without_days()), listener)
            watermarks = replace(_after_reviews(work), revised_from=calendar.LAST_DAY)
        if has_days:
            watermarks = _after_days(work, watermarks)
        elif restatement.drop_unpublished(work.store, watermarks):
            for name in DAILY:
                work.note_change(name)
                work.entry(name).built_from = None
        work.watermarks = watermarks
        work.copy.is_changed |= watermarks != before
        work.forget_plan()


def _after_days(work: Workspace, watermarks: Watermarks) -> Watermarks:
    """The watermarks at the plan's last day. Late files have been named, and are forgotten."""
    if work.store.execute("FROM dividend_payments WHERE is_derived LIMIT 1"):
        derived_after = min(watermarks.derived_after, watermarks.calculated_through)
        watermarks = replace(watermarks, derived_after=derived_after)
    changes.forget_new_data(work.store)
    reached = {key: window.days[-1] for window in work.plan.windows for key in window.indices}
    return replace(
        watermarks,
        calculated_through=work.plan.last_day,
        indices_through=watermarks.indices_through | reached,
        earlier_release_through=NEVER,
    )


def _after_reviews(work: Workspace) -> Watermarks:
    """The watermarks at the plan's last review. One that is still to be announced is a preview."""
    if not (first_filed := work.store.day("SELECT min(filed_on) FROM reports")):
        return work.watermarks
    now = max(calendar.today(), work.plan.last_priced_day or NEVER)
    announced_on = latest_review(min(work.plan.through, now)).announced_on
    reached = max(
        work.found.reviewed_through, announced_on if announced_on > first_filed else NEVER
    )
    return replace(work.watermarks, reviewed_through=reached)


def _record_run(work: Workspace) -> None:
    """Add the run to `meta.runs`, with its input hashes, its warnings and what it restated."""
    store, day = work.store, work.watermarks.calculated_through
    work.files.note_times()
    hashes = json.dumps(work.files.loaded_hashes())
    store.set_state("input_hashes", hashes)
    store.set_state("data", str(work.data.resolve()))
    store.set_state("version", RELEASE)
    if since := work.options.restate_from and store.day("SELECT day FROM restated_from"):
        say("restated", day=since, levels=restatement.keep_old_values(store, work.run_id, hashes))
    now = datetime.now(UTC).replace(tzinfo=None)
    run = [work.run_id, now, day if day > NEVER else None, since, RELEASE, hashes]
    store.execute("INSERT INTO meta.runs VALUES (?, ?, ?, ?, ?, ?)", run)
    for name, entry in work.entries.items():
        for warning in warnings_in(each for said in entry.messages.values() for each in said):
            row = [work.run_id, name, str(warning), warning.kind, json.dumps(warning.values)]
            store.execute("INSERT INTO meta.warnings VALUES (?, ?, ?, ?, ?)", row)
