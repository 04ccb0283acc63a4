"""Publishing: the audited working database becomes topix.duckdb, and the watermarks move on."""

import json
import logging
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime
from itertools import chain

from topix_pipeline.assets import graph
from topix_pipeline.assets.building import has_current_sources
from topix_pipeline.assets.table import Table
from topix_pipeline.assets.workspace import Workspace
from topix_pipeline.contracts.catalogue import DAILY
from topix_pipeline.history import changes, restatement
from topix_pipeline.history.watermarks import NEVER, Watermarks
from topix_pipeline.rules import calendar
from topix_pipeline.rules.reviews import latest_review
from topix_pipeline.storage.database import NOTES
from topix_pipeline.version import RELEASE

log = logging.getLogger(__name__)

# A decision goes on record before the day that it takes effect.
RECORDS = ("selections", "liquidity_lists", "cap_ratios")


def publish(work: Workspace) -> None:
    """New days are published only if every table behind them is current, and passed its checks."""
    with work.guarded():
        before = watermarks = work.watermarks
        if _are_current(work, "index_levels", *RECORDS):
            watermarks = _with_days(work, watermarks)
        elif restatement.drop_unpublished(work.store, watermarks):
            for name in (*DAILY, "next_open"):
                work.entry(name).built_from = None
            following = calendar.next_day(watermarks.calculated_through)
            work.store.execute("DELETE FROM next_open WHERE date <> ?", [following])
        if _are_current(work, "ffw_reviews"):
            watermarks = _with_reviews(work, watermarks)
        if _are_current(work, *RECORDS):
            watermarks = replace(watermarks, revised_from=calendar.LAST_DAY)
        work.watermarks = watermarks
        work.copy.is_changed |= watermarks != before
        if work.copy.is_changed:
            _record(work)
        work.publish()


def still_to_build(work: Workspace) -> Iterator[Table]:
    """The tables that follow from the levels or reviews which are ready, and lag behind them.

    Build each before taking the next.
    """
    if _are_current(work, "index_levels"):
        tables = graph.in_order(graph.EVERYTHING)
    else:
        tables = graph.in_order(graph.REVIEWS if _are_current(work, "ffw_reviews") else ())
    return (table for table in tables if not has_current_sources(work, table))


def _are_current(work: Workspace, *names: str) -> bool:
    return all(has_current_sources(work, table) for table in graph.in_order(names))


def _with_days(work: Workspace, watermarks: Watermarks) -> Watermarks:
    store = work.store
    last_day = store.day("SELECT max(date) FROM index_levels") or NEVER
    if store.execute("FROM dividend_payments WHERE is_derived LIMIT 1"):
        derived_after = min(watermarks.derived_after, watermarks.calculated_through)
        watermarks = replace(watermarks, derived_after=derived_after)
    # This run's check of the history has named the late files, and any day priced net of dividends.
    changes.forget_new_data(store)
    return replace(
        watermarks,
        calculated_through=last_day,
        indices_through=watermarks.indices_through
        | dict.fromkeys(work.settings.all_indices, last_day),
        net_prices_through=NEVER,
    )


def _with_reviews(work: Workspace, watermarks: Watermarks) -> Watermarks:
    """A review that has not been announced yet is a preview, and is made again next time."""
    first_filed = work.store.day("SELECT min(filed_on) FROM reports")
    through = work.entry("ffw_reviews").planned_through
    if not (first_filed and through):
        return watermarks
    now = max(calendar.today(), work.plan.last_priced_day or NEVER)
    announced_on = latest_review(min(through, now)).announced_on
    if announced_on <= max(first_filed, watermarks.reviewed_through):
        return watermarks
    return replace(watermarks, reviewed_through=announced_on)


def _record(work: Workspace) -> None:
    store, day = work.store, work.watermarks.calculated_through
    work.files.note_times()
    hashes = json.dumps(work.files.loaded_hashes())
    store.set_state("input_hashes", hashes)
    store.set_state("data", str(work.data.resolve()))
    store.set_state("version", RELEASE)
    if since := work.options.restate_from:
        count = restatement.keep_old_values(store, work.run_id)
        log.info(f"Restated from {since:%F}: {count:,} old levels are in restated_levels.")
    now = datetime.now(UTC).replace(tzinfo=None)
    run = [work.run_id, now, day if day > NEVER else None, since, RELEASE, hashes]
    store.execute("INSERT INTO meta.runs VALUES (?, ?, ?, ?, ?, ?)", run)
    for name, entry in work.cache.items():
        warnings = (messages for check, messages in entry.warnings.items() if check != NOTES)
        for message in chain.from_iterable(warnings):
            store.execute(
                "INSERT INTO meta.warnings VALUES (?, ?, ?)", [work.run_id, name, message]
            )
