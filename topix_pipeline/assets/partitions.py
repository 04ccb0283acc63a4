"""A partition for each TSE business day.

Dagster logs an event for every partition of every asset, which for decades of days would take far
longer than the calculation. So after a long first run the partitions start near its end, and the
first stands for all history up to it. It never moves after that.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import dagster as dg
import pandas as pd

from topix_pipeline.assets import figures
from topix_pipeline.assets.workspace import Rows, Workspace
from topix_pipeline.errors import InputError
from topix_pipeline.history import changes
from topix_pipeline.rules import calendar

FIRST, LAST = "dagster/asset_partition_range_start", "dagster/asset_partition_range_end"
PARTITION = "dagster/partition"
# A tag for a run's last day, whatever its partition.
THROUGH, LAST_PRICED_DAY = "topix/through", "last_priced_day"
SHORT_HISTORY, DAYS_AFTER_LONG_HISTORY = 65, 5
# Holidays are listed this far ahead. The code location is reloaded long before they run out.
HORIZON = pd.DateOffset(years=3)


def first_day(opened_on: pd.Timestamp, last: pd.Timestamp) -> pd.Timestamp:
    """The fictional market runs on past today, which no partition can."""
    last = calendar.day(calendar.on_or_before(min(last, calendar.today() - pd.Timedelta(days=1))))
    if calendar.before(last, SHORT_HISTORY) < opened_on:
        return min(calendar.day(calendar.on_or_after(opened_on)), last)
    return calendar.day(calendar.before(last, DAYS_AFTER_LONG_HISTORY - 1))


def stored_first_day(state: dict[str, str]) -> pd.Timestamp | None:
    stored = state.get("first_partition")
    return calendar.day(stored) if stored else None


def daily_partitions(first: pd.Timestamp) -> dg.TimeWindowPartitionsDefinition:
    """A window runs from midnight to 16:00, so a day is offered once its market has closed."""
    weekdays = pd.bdate_range(first, calendar.today() + HORIZON)
    holidays = weekdays[~calendar.is_business_day(weekdays)].tz_localize(calendar.TIME_ZONE)
    return dg.TimeWindowPartitionsDefinition(
        start=f"{first:%F}",
        fmt="%Y-%m-%d",
        timezone=calendar.TIME_ZONE,
        cron_schedule="0 0,16 * * *",
        exclusions=["0 16 * * *", "0 0 * * 0,6", *holidays.to_pydatetime()],
    )


def asked_days(run: dg.DagsterRun) -> pd.DatetimeIndex:
    first, last = (run.tags.get(PARTITION) or run.tags.get(tag) for tag in (FIRST, LAST))
    return calendar.business_days(first, last) if first and last else pd.DatetimeIndex([])


def fit_to_prices(context: dg.AssetExecutionContext, work: Workspace) -> None:
    """Refuse days that cannot be done. A backfill that runs past the prices stops with them."""
    asked, published = asked_days(context.run), work.progress.calculated_through
    last = max([published, *work.days[-1:]])
    if asked.empty:
        return
    goes_on = THROUGH in context.run.tags
    if asked[0] > last and not (goes_on and last >= context.resources.topix.first_day()):
        raise InputError(
            f"There are no prices for {asked[0]:%F} yet. They end on {work.last_priced_day:%F}."
        )
    if asked[-1] <= published and not goes_on:
        changes.refuse_changed_day(
            work.store, asked[-1], work.files.hashes == work.files.loaded_hashes()
        )
    if asked[-1] > last:
        context.log.info(f"The prices end on {last:%F}, so later days are left for another run.")
        # Dagster reports every day in these tags as materialised.
        tags: Any = context.run.tags
        tags.pop(PARTITION, None)
        tags.update({FIRST: f"{min(asked[0], last):%F}", LAST: f"{last:%F}"})


def going_on(first: pd.Timestamp, published: str | None, now: pd.Timestamp) -> dict[str, str]:
    """Tags for a run to the last prices, wherever they end. Dagster needs it to name some day.

    That is the next, if it is offered yet, so that a failure marks no published day.
    """
    offered = calendar.day(calendar.on_or_before((now - pd.Timedelta(hours=16)).date()))
    day = max(first, min(offered, calendar.day(calendar.after(published)))) if published else first
    return {FIRST: f"{day:%F}", LAST: f"{day:%F}", THROUGH: LAST_PRICED_DAY}


def noting_days(
    context: dg.AssetExecutionContext, work: Workspace, parts: Iterable[Rows]
) -> Iterator[Rows]:
    """Once the parts are stored, give each day its figures, and report days beyond those asked.

    Those are the days that the chain needed first, and any that a failed or killed run left out.
    """
    yield from parts
    [key], asked = context.selected_asset_keys, asked_days(context.run)
    last = max([work.progress.calculated_through, *work.days[-1:]])
    assert work.start
    if not (first := work.store.state_day("first_partition")):
        first = context.resources.topix.first_day() or first_day(work.start.day, last)
        work.store.set_state("first_partition", first)
    stored = calendar.business_days(max(first, work.start.day), min(last, calendar.today()))
    log = context.instance.event_log_storage
    failed = log.get_latest_asset_partition_materialization_attempts_without_materializations(key)
    known = context.instance.get_materialized_partitions(key) - failed.keys()
    news = stored[stored.isin(work.days) | ~stored.strftime("%F").isin(known)].difference(work.gaps)
    for day, metadata in figures.by_day(work.store, key.path[-1], news.union(asked)).items():
        if day == first > work.start.day:
            metadata["history"] = f"This partition stands for all days from {work.start.day:%F}."
        if day in asked:
            context.add_asset_metadata(metadata, asset_key=key, partition_key=f"{day:%F}")
        else:
            context.log_event(
                dg.AssetMaterialization(key, partition=f"{day:%F}", metadata=metadata)
            )
