"""The changes in every index's shares over a span of days. Index Calculation Guidebook I.2.

All indices are worked in one frame, sorted by `holding`: one stock in one index.
"""

import logging
from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from topix_pipeline.calculation.constituents import holdings, until_last_day, with_market_on
from topix_pipeline.errors import InputError, some
from topix_pipeline.rules import calendar
from topix_pipeline.rules.indices import TOPIX, IndexDefinition
from topix_pipeline.rules.order import Order
from topix_pipeline.rules.start import Start
from topix_pipeline.timeline import changes_only, positions, stack

log = logging.getLogger(__name__)

STATE = ["is_member", "listed_shares", "ffw", "cap_ratio", "transition_factor", "index_shares"]
COLUMNS = ["holding", "date", "step", "reason", "adjustment_factor", *STATE]

# (index_id, the stock log) → the log with that index's own rebalances in it.
Rebalance = Callable[[str, pd.DataFrame], pd.DataFrame]


def index_shares(
    stock_log: pd.DataFrame,
    indices: dict[str, IndexDefinition],
    rebalance: Rebalance,
    stored: pd.DataFrame,
    days: pd.DatetimeIndex,
    start: Start,
    min_coverage: float,
) -> pd.DataFrame:
    """The changes on `days`. `stored` is each stock's last row in each index before them."""
    ids = pd.Index(sorted(indices), dtype="str")
    codes = pd.Index(stock_log["code"].unique()).union(stored["code"].unique()).sort_values()
    stock_log = stock_log[stock_log["date"] <= days[-1]]
    stock_log = stock_log.assign(stock=positions(codes, stock_log["code"]), dated=stock_log["date"])
    since = max(start.day, calendar.day(calendar.before(days[0])))
    definitions = [indices[index_id] for index_id in ids]
    if (rows := _all_holdings(stock_log, ids, definitions, rebalance, since, days[-1])).empty:
        return pd.DataFrame()
    rows = _sorted(rows.assign(holding=rows["index"] * len(codes) + rows["stock"]))

    is_stored = ids.isin(stored["index_id"].unique())
    first_day = _opening_days(rows, ids, definitions, is_stored, days, min_coverage)
    first_day[is_stored] = since
    rows = _from(rows, first_day[rows["index"].to_numpy()], "holding")
    rows = _without_unvalued(rows[rows["date"].notna()], ids, start)
    is_first = rows["date"].to_numpy() == first_day[rows["index"].to_numpy()]
    goes_on = is_stored[rows["index"].to_numpy()]
    reason = rows["reason"].mask(is_first & ~goes_on, "opening")
    rows = rows[[*COLUMNS, "dated"]].assign(reason=reason, is_stored=False)
    if len(stored):
        holding = positions(ids, stored["index_id"]) * len(codes) + positions(codes, stored["code"])
        stored = stored.assign(holding=holding)[COLUMNS].astype({"is_member": bool, "step": int})
        late = _late_inputs(rows[is_first & goes_on], stored, since)
        rows = _sorted(stack(stored.assign(is_stored=True), late, rows[~(is_first & goes_on)]))
    changes = _as_changes(rows)
    index, stock = np.divmod(changes["holding"].to_numpy(), len(codes))
    return changes.assign(index_id=ids.take(index), code=codes.take(stock))


def _sorted(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.sort_values("holding", kind="stable", ignore_index=True)


def _all_holdings(
    stock_log: pd.DataFrame,
    ids: pd.Index,
    definitions: list[IndexDefinition],
    rebalance: Rebalance,
    since: pd.Timestamp,
    through: pd.Timestamp,
) -> pd.DataFrame:
    recent, filtered = _from(stock_log, since.to_datetime64(), "stock"), {}
    found: list[pd.DataFrame] = []
    for number, definition in enumerate(definitions):
        if definition.is_rebalanced:
            if len(own := rebalance(ids[number], stock_log)):
                found += holdings(_from(own, since.to_datetime64(), "stock"), {number: definition})
        elif definition.markets_on:
            found += holdings(with_market_on(recent, stock_log, definition), {number: definition})
        else:
            filtered[number] = definition
    if not (found := [*found, *holdings(recent, filtered)]):
        return pd.DataFrame()
    rows = pd.concat(found, ignore_index=True)
    held = rows["index"].unique()
    for number, definition in enumerate(definitions):
        if number in held and definition.last_day and calendar.day(definition.last_day) < through:
            rows = until_last_day(rows, number, calendar.day(definition.last_day))
    return rows


def _from(rows: pd.DataFrame, day: np.datetime64 | calendar.Days, key: str) -> pd.DataFrame:
    """The state at that day's close, as one row for each `key`, and every change after."""
    dates, keys = rows["date"].to_numpy(), rows[key].to_numpy()
    is_kept = np.append((dates > day)[1:] | (keys[1:] != keys[:-1]), True)[: len(rows)]
    return rows.assign(date=np.maximum(dates, day))[is_kept]


def _daily_counts(
    rows: pd.DataFrame, flags: pd.Series, indices: int, days: pd.DatetimeIndex
) -> NDArray[np.int64]:
    """How many holdings have the flag, a row an index and a column a day."""
    now, holding = flags.to_numpy(dtype=np.int64), rows["holding"].to_numpy()
    change = now - np.append(0, now[:-1] * (holding[1:] == holding[:-1]))
    cell = rows["index"].to_numpy() * (len(days) + 1) + days.searchsorted(rows["date"])
    changes = np.bincount(cell, change, indices * (len(days) + 1)).reshape(indices, -1)
    return changes[:, :-1].cumsum(axis=1).astype(np.int64)


def _opening_days(
    rows: pd.DataFrame,
    ids: pd.Index,
    definitions: list[IndexDefinition],
    is_open: NDArray[np.bool_],
    days: pd.DatetimeIndex,
    min_coverage: float,
) -> calendar.Days:
    """Each index's first day with members, enough of which can be valued. NaT if none."""
    # A stock that has never had a price is no longer, or not yet, on the market.
    is_trading = rows["is_member"] & (rows["has_price"] | rows["is_topix"])
    members, valued = (
        _daily_counts(rows, flags, len(ids), days)
        for flags in (is_trading, is_trading & rows["index_shares"].notna())
    )
    for number, definition in enumerate(definitions):
        for not_before in filter(None, (definition.base_date, definition.markets_on)):
            members[number, days < calendar.day(not_before)] = 0
    can_open = (members > 0) & ((valued >= members * min_coverage) | (ids == TOPIX)[:, None])
    for number in np.flatnonzero(~is_open & ~can_open.any(axis=1) & (members[:, -1] > 0)).tolist():
        log.warning(
            f"{ids[number]} is not calculated: {members[number, -1] - valued[number, -1]:,} of its "
            f"{members[number, -1]:,} members lack a price, sector, share count or FFW."
        )
    first = days.to_numpy()[can_open.argmax(axis=1)]
    return np.where(can_open.any(axis=1), first, np.datetime64("NaT"))


def _without_unvalued(rows: pd.DataFrame, ids: pd.Index, start: Start) -> pd.DataFrame:
    """TOPIX from its parts stops for a constituent that it cannot value. Others hold it out."""
    is_unvalued = rows["is_member"] & rows["index_shares"].isna()
    if is_unvalued.any():
        lacking = rows[is_unvalued & ~rows.duplicated(["holding", "date"], keep="last")]
        lacking = lacking.drop_duplicates("holding")
        # What TOPIX lacks is said once.
        is_own = ids.take(lacking["index"]) == TOPIX
        lacking = lacking[
            is_own | (lacking["has_topix_shares"] & lacking["has_price"]) | ~lacking["is_topix"]
        ]
        for number, stocks in lacking.groupby("index"):
            _say_unvalued(ids[number], stocks, start)
    is_member = rows["is_member"] & ~is_unvalued
    return rows.assign(is_member=is_member, index_shares=rows["index_shares"].where(is_member, 0.0))


def _say_unvalued(index_id: str, stocks: pd.DataFrame, start: Start) -> None:
    lacks = {
        "no price": ~stocks["has_price"],
        "no listed shares": stocks["listed_shares"].isna(),
        "no FFW": stocks["ffw"].isna(),
        "no sector": ~stocks["has_sector"],
    }
    lack = np.select(list(lacks.values()), list(lacks), "weights of unknown scale")
    named = some(stocks["code"] + " (" + lack + stocks["date"].dt.strftime(" on %F)"))
    if index_id == TOPIX and not start.is_from_weights:
        raise InputError(
            f"{len(stocks):,} TOPIX constituents cannot be valued: {named}. Add a row to "
            "`shares`, a report or a row in `published_ffw`, or the price (a `base_price` for "
            "a stock that enters on its listing day)."
        )
    log.warning(f"{index_id} leaves out {len(stocks):,} stocks until they can be valued: {named}.")


def _late_inputs(now: pd.DataFrame, stored: pd.DataFrame, published: pd.Timestamp) -> pd.DataFrame:
    """Go on from what was published. Guidebook II.1.4): nothing is corrected retroactively.

    Where the inputs now give another state for the last published day, the next morning
    adjusts to it. `_as_changes` drops these rows where they change nothing.
    """
    gone = stored[~stored["holding"].isin(now["holding"])]
    rows = stack(now, gone.assign(is_member=False, index_shares=0.0, is_stored=False))
    morning = calendar.day(calendar.after(published))
    # A fund that lags shows its changes late as a matter of course, and they keep their cause.
    is_lagging = rows["reason"].str.startswith("inferred_") & (rows["dated"] == published)
    reason = rows["reason"].where(is_lagging, "late_input")
    return rows.assign(date=morning, step=Order.LATE_INPUT, reason=reason)


def _as_changes(rows: pd.DataFrame) -> pd.DataFrame:
    was_member = rows.groupby("holding")["is_member"].shift(fill_value=False)
    changes = changes_only(rows[rows["is_member"] | was_member], STATE, key="holding")
    previous = changes.groupby("holding")["index_shares"].shift(fill_value=0.0)
    changes = changes.assign(share_change=changes["index_shares"] - previous)
    changes = changes[~changes["is_stored"]]
    changes = changes.assign(sequence=changes.groupby(["holding", "date"]).cumcount())
    return changes.sort_values("date", kind="stable")
