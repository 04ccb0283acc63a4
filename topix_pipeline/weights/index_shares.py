"""The changes in every index's shares over a span of days. Index Calculation Guidebook I.2.

All indices are worked in one frame. To make it quick to sort, an index and a stock are each a
number there, and a `holding` is the number of one stock in one index.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from topix_pipeline.errors import InputError, some
from topix_pipeline.messages import message, say
from topix_pipeline.rules import calendar
from topix_pipeline.rules.indices import TOPIX, IndexDefinition
from topix_pipeline.rules.order import Order
from topix_pipeline.rules.settings import Settings
from topix_pipeline.rules.start import Start
from topix_pipeline.timeline import changes_only, is_true, positions, stack
from topix_pipeline.weights.constituents import holdings, until_last_day, with_market_on
from topix_pipeline.weights.coverage import LACKING, with_what_they_lack

STATE = [
    *("is_member", "listed_shares", "ffw", "cap_ratio", "transition_factor", "index_shares"),
    *("lacks", "is_default_ffw"),
]
COLUMNS = ["holding", "date", "step", "reason", "adjustment_factor", *STATE]
LACKS = pd.CategoricalDtype(list(LACKING))

# (index_id, the stock log) → the log with that index's own rebalances in it.
Rebalance = Callable[[str, pd.DataFrame], pd.DataFrame]


def index_shares(
    stock_log: pd.DataFrame,
    indices: dict[str, IndexDefinition],
    rebalance: Rebalance,
    stored: pd.DataFrame,
    days: pd.DatetimeIndex,
    start: Start,
    settings: Settings,
) -> pd.DataFrame:
    """The rows of `index_shares` for `days`, going on from each holding's `stored` row."""
    indices = dict(sorted(indices.items()))
    ids = pd.Index(indices, dtype="str")
    codes = pd.Index(stock_log["code"].unique()).union(stored["code"].unique()).sort_values()
    day_before = max(start.day, calendar.previous_day(days[0]))

    # 1. Each index takes its stocks' rows of the log, from the day before on.
    stock_log = stock_log[stock_log["date"] <= days[-1]]
    stock_log = stock_log.assign(stock=positions(codes, stock_log["code"]), dated=stock_log["date"])
    rows = _all_holdings(stock_log, indices, rebalance, day_before, days[-1])
    if rows.empty:
        return pd.DataFrame()
    rows = _sorted(rows.assign(holding=rows["index"] * len(codes) + rows["stock"]))

    # 2. An index with stored rows goes on from them. Any other opens once it can be valued.
    is_open = ids.isin(stored["index_id"].unique())
    first_day = _opening_days(rows, indices, is_open, days, settings)
    first_day[is_open] = day_before
    rows = _from(rows, first_day[rows["index"].to_numpy()], "holding")
    rows = _without_unvalued(rows[rows["date"].notna()], indices, start)
    _say_default_ffws(rows, ids, days[0])
    is_first = rows["date"].to_numpy() == first_day[rows["index"].to_numpy()]
    goes_on = is_open[rows["index"].to_numpy()]
    reason = rows["reason"].mask(is_first & ~goes_on, "opening")
    rows = rows[[*COLUMNS, "dated"]].assign(reason=reason, is_stored=False)

    # 3. Where the inputs now disagree with the stored rows, the first new day adjusts.
    if len(stored):
        holding = positions(ids, stored["index_id"]) * len(codes) + positions(codes, stored["code"])
        stored = stored.assign(holding=holding, is_stored=True)[[*COLUMNS, "is_stored"]]
        stored = stored.astype({"is_member": bool, "step": int, "lacks": LACKS})
        stored["is_default_ffw"] = is_true(stored["is_default_ffw"])
        is_of_day_before = is_first & goes_on
        late = _late_inputs(rows[is_of_day_before], stored, day_before)
        rows = _sorted(stack(stored, late, rows[~is_of_day_before]))

    changes = _as_changes(rows)
    index, stock = np.divmod(changes["holding"].to_numpy(), len(codes))
    return changes.assign(index_id=ids.take(index), code=codes.take(stock))


def _sorted(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.sort_values("holding", kind="stable", ignore_index=True)


def _all_holdings(
    stock_log: pd.DataFrame,
    indices: dict[str, IndexDefinition],
    rebalance: Rebalance,
    since: pd.Timestamp,
    through: pd.Timestamp,
) -> pd.DataFrame:
    """For each index, the log's rows of every stock that it ever holds."""
    recent = _from(stock_log, since.to_datetime64(), "stock")
    found: list[pd.DataFrame] = []
    plain_filters = {}
    for number, (index_id, definition) in enumerate(indices.items()):
        if definition.is_rebalanced:
            if len(own := rebalance(index_id, stock_log)):
                found += holdings(_from(own, since.to_datetime64(), "stock"), {number: definition})
        elif definition.markets_on:
            found += holdings(with_market_on(recent, stock_log, definition), {number: definition})
        else:
            plain_filters[number] = definition
    found += holdings(recent, plain_filters)
    if not found:
        return pd.DataFrame()
    rows = pd.concat(found, ignore_index=True)
    with_stocks = rows["index"].unique()
    for number, definition in enumerate(indices.values()):
        has_ended = definition.last_day and calendar.day(definition.last_day) < through
        if has_ended and number in with_stocks:
            rows = until_last_day(rows, number, calendar.day(definition.last_day))
    return rows


def _from(rows: pd.DataFrame, day: np.datetime64 | calendar.Days, key: str) -> pd.DataFrame:
    """The state at that day's close, as one row for each `key`, and every change after."""
    dates, keys = rows["date"].to_numpy(), rows[key].to_numpy()
    next_is_later, next_is_another = (dates > day)[1:], keys[1:] != keys[:-1]
    is_kept = np.append(next_is_later | next_is_another, True)[: len(rows)]
    return rows.assign(date=np.maximum(dates, day))[is_kept]


def _daily_counts(
    rows: pd.DataFrame, flags: pd.Series, indices: int, days: pd.DatetimeIndex
) -> NDArray[np.int64]:
    """How many holdings have the flag, with a row for each index and a column for each day."""
    now, holding = flags.to_numpy(dtype=np.int64), rows["holding"].to_numpy()
    before = np.append(0, np.where(holding[1:] == holding[:-1], now[:-1], 0))
    cell = rows["index"].to_numpy() * (len(days) + 1) + days.searchsorted(rows["date"])
    changes = np.bincount(cell, now - before, indices * (len(days) + 1)).reshape(indices, -1)
    return changes[:, :-1].cumsum(axis=1).astype(np.int64)


def _opening_days(
    rows: pd.DataFrame,
    indices: dict[str, IndexDefinition],
    is_open: NDArray[np.bool_],
    days: pd.DatetimeIndex,
    settings: Settings,
) -> calendar.Days:
    """Each index's first day with members, enough of which can be valued. NaT if it has none."""
    ids = pd.Index(indices)
    is_valued = rows["is_member"] & rows["index_shares"].notna()
    members = _daily_counts(rows, rows["is_member"], len(ids), days)
    valued = _daily_counts(rows, is_valued, len(ids), days)
    for number, definition in enumerate(indices.values()):
        for not_before in filter(None, (definition.base_date, definition.markets_on)):
            members[number, days < calendar.day(not_before)] = 0
    is_covered = valued >= members * settings.checks.min_coverage
    is_covered[ids == TOPIX] = True  # what TOPIX lacks is an error, or is said once for all
    can_open = (members > 0) & is_covered

    is_waiting = ~is_open & ~can_open.any(axis=1) & (members[:, -1] > 0)
    counts = pd.DataFrame({"members": members[:, -1], "valued": valued[:, -1]}, index=ids)
    _say_not_calculated(counts[is_waiting], settings)
    first = days.to_numpy()[can_open.argmax(axis=1)]
    return np.where(can_open.any(axis=1), first, np.datetime64("NaT"))


def _say_not_calculated(counts: pd.DataFrame, settings: Settings) -> None:
    """It is normal to lack the data for a shipped index, but not for one in topix.toml."""
    is_asked_for = counts.index.isin(list(settings.indices))
    for row in counts[is_asked_for].itertuples():
        lacking = row.members - row.valued
        say("index_not_calculated", index_id=row.Index, count=lacking, members=row.members)
    if not is_asked_for.all():
        say("shipped_indices_not_calculated", index_ids=counts.index[~is_asked_for])


def _without_unvalued(
    rows: pd.DataFrame, indices: dict[str, IndexDefinition], start: Start
) -> pd.DataFrame:
    """These rows, with a member that cannot be valued taken out, and what it `lacks` noted."""
    is_unvalued = rows["is_member"] & rows["index_shares"].isna()
    unvalued = rows[is_unvalued]
    lacks = _what_is_lacking(unvalued)
    day = rows[["holding", "date"]]
    is_at_close = (day != day.shift(-1)).any(axis=1)[is_unvalued]

    of_topix = (pd.Index(indices) == TOPIX)[unvalued["index"]]
    if len(stocks := unvalued.assign(lacks=lacks)[of_topix & is_at_close]):
        _say_topix_lacks(stocks.drop_duplicates("holding"), start)
    # A stock that TOPIX itself cannot value is named once, and not for each of its parts.
    is_part_of_topix = np.array([index.universe == TOPIX for index in indices.values()])
    topix_lacks_it = ~(unvalued["has_topix_shares"] & unvalued["has_price"])
    is_named = is_part_of_topix[unvalued["index"]] & topix_lacks_it
    is_member = rows["is_member"] & ~is_unvalued
    return rows.assign(
        is_member=is_member,
        index_shares=rows["index_shares"].where(is_member, 0.0),
        lacks=lacks[is_at_close & ~of_topix & ~is_named].reindex(rows.index),
    )


def _what_is_lacking(unvalued: pd.DataFrame) -> pd.Series:
    cases = {
        "price": ~unvalued["has_price"],
        "sector": unvalued["lacks_sector"],
        "listed shares": unvalued["listed_shares"].isna(),
        "FFW": unvalued["ffw"].isna(),
    }
    first = np.select(list(cases.values()), list(cases), "scale for its weight")
    return pd.Series(first, index=unvalued.index, dtype=LACKS)


def _say_topix_lacks(stocks: pd.DataFrame, start: Start) -> None:
    """TOPIX from its parts stops. From JPX's weights, it takes the stock in when it can."""
    named = with_what_they_lack(stocks)
    if not start.is_from_weights:
        raise InputError(
            f"{len(stocks):,} TOPIX constituents cannot be valued: {some(named)}. Add a row to "
            "`shares`, a report or a row in `published_ffw`, or the price (a `base_price` for "
            "a stock that enters on its listing day)."
        )
    say("topix_leaves_out", count=len(stocks), stocks=named)


def _say_default_ffws(rows: pd.DataFrame, ids: pd.Index, since: pd.Timestamp) -> None:
    """Name each stock that TOPIX holds at a default FFW at a close from that day on."""
    of_topix = rows[(ids == TOPIX)[rows["index"]]]
    closes = of_topix.assign(date=of_topix["date"].clip(lower=since))
    closes = closes.drop_duplicates(["holding", "date"], keep="last")
    stocks = closes[closes["is_member"] & closes["is_default_ffw"]].drop_duplicates("holding")
    if len(stocks):
        named = [
            message("stock_at_ffw", code=row.code, ffw=f"{row.ffw:g}")
            for row in stocks.itertuples()
        ]
        say("default_ffw_in_index", count=len(stocks), stocks=named)


def _late_inputs(now: pd.DataFrame, stored: pd.DataFrame, published: pd.Timestamp) -> pd.DataFrame:
    """Rows for the first new day, with the state that the inputs `now` give the last published day.

    Guidebook II.1.4): nothing is corrected retroactively. `_as_changes` drops those of these rows
    that change nothing.
    """
    gone = stored[~stored["holding"].isin(now["holding"])]
    gone = gone.assign(is_member=False, index_shares=0.0, is_stored=False)
    rows = stack(now, gone.assign(lacks=pd.Series(dtype=LACKS)))
    # A fund or a weights file shows a day's changes after it as a matter of course, and they keep
    # their cause.
    is_observed = rows["reason"].str.startswith("inferred_") | (
        rows["reason"] == "published_weights"
    )
    is_lagging = is_observed & (rows["dated"] == published)
    return rows.assign(
        date=calendar.next_day(published),
        step=Order.LATE_INPUT,
        reason=rows["reason"].where(is_lagging, "late_input"),
    )


def _as_changes(rows: pd.DataFrame) -> pd.DataFrame:
    """The new rows that change something, each with its `share_change` and `sequence`."""
    is_same_holding = rows["holding"] == rows["holding"].shift()
    was_member = is_same_holding & rows["is_member"].shift(fill_value=False)
    is_in_index = rows["is_member"] | was_member
    if rows["lacks"].notna().any():
        # Outside the index, only a change in what a stock lacks is worth a row.
        lacks = rows["lacks"].astype(LACKS).cat.codes
        has_other_lack = lacks != lacks.shift().where(is_same_holding, -1)
        rows = rows.assign(reason=rows["reason"].where(is_in_index, "not_valued"))
        is_in_index |= has_other_lack
    changes = changes_only(rows[is_in_index], STATE, key="holding")
    previous = changes.groupby("holding")["index_shares"].shift(fill_value=0.0)
    changes = changes.assign(share_change=changes["index_shares"] - previous)
    changes = changes[~changes["is_stored"]]
    changes = changes.assign(
        sequence=changes.groupby(["holding", "date"]).cumcount(),
        lacks=changes["lacks"].astype("str"),
        # Empty, and not false, as in the rows of earlier releases.
        is_default_ffw=changes["is_default_ffw"].astype("boolean").replace(False, pd.NA),
    )
    return changes.sort_values("date", kind="stable")
