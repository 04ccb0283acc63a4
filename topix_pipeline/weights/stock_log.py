"""Every change to every stock, in the order they apply, with the state after each.

All indices are read off this one log, so an event is worked out once.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from topix_pipeline.baskets.observations import Baskets, as_funds_see
from topix_pipeline.baskets.observations import observations as basket_observations
from topix_pipeline.rules import calendar
from topix_pipeline.rules.event_types import NEW_LINES
from topix_pipeline.rules.order import Order
from topix_pipeline.rules.start import Start, from_weights_file
from topix_pipeline.stocks.shares import received_in_spin_offs
from topix_pipeline.timeline import is_true, look_up, merge_timelines, stack
from topix_pipeline.weights.count_changes import warn_of_leaps, without_leaps
from topix_pipeline.weights.evidence import topix_shares
from topix_pipeline.weights.periods import FACTORS, from_parts

NO_DAYS = pd.DatetimeIndex([], dtype="datetime64[us]")
KEY = ["code", "date", "step", "reason"]
FLAGS = ["is_topix", "is_listed", "is_financial_holding", "is_official", "has_price"]
# A row carries these on to the stock's next row.
STATE = [
    *("listed_shares", "split_factor", "base_ffw", "ftse_float", "sector33", "market", "size"),
    *FACTORS,
    *FLAGS,
]
# What the rules of evidence ask of a count and of an official FFW.
PROVENANCE = {
    "counted_on": "datetime64[us]",
    "count_source": "str",
    "official_in": "datetime64[us]",
}


class Observed(NamedTuple):
    """The index shares that weights files imply, what the baskets show, and what they imply."""

    anchors: pd.DataFrame
    baskets: Baskets | None = None
    basket_anchors: pd.DataFrame | None = None


def stock_log(
    timelines: list[pd.DataFrame],
    observed: Observed,
    start: Start,
    actions: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """A row for each change to each stock, with its state and its `topix_shares` after it.

    Each timeline has code, date, step, reason and some of the columns in `STATE`. The first is
    `listed_shares`.
    """
    observations = _observations(timelines, observed, start)
    listed, waiting = without_leaps(timelines[0], observations, start.day)
    rows = _merged([listed, *timelines[1:]], observations)
    warn_of_leaps(waiting, rows)
    rows["is_in_yen"] = _is_in_yen(rows, observations, start)
    if len(observations):
        basket_days = observed.baskets.fund_dates if observed.baskets else NO_DAYS
        shares = topix_shares(rows, basket_days)
    else:
        shares = from_parts(rows).to_frame("topix_shares").assign(rests_on=pd.NaT)
    state = rows[[*KEY, *STATE, "is_in_yen"]].fillna(dict.fromkeys(FACTORS, 1.0))
    log = pd.concat([state, shares], axis=1)
    return log if actions is None else _with_spin_offs(log, actions, listed)


def _with_spin_offs(log: pd.DataFrame, actions: pd.DataFrame, listed: pd.DataFrame) -> pd.DataFrame:
    """Until it is counted or observed, a spin-off has the shares that TOPIX received."""
    if (lines := received_in_spin_offs(actions, log, "topix_shares")).empty:
        return log
    rows = log[log["code"].isin(lines["code"]) & log["rests_on"].isna()]
    counts = listed[listed["counted_on"].notna()]
    rows = rows[look_up(counts, "counted_on", rows["code"], rows["date"]).isna()]
    received = look_up(lines, "received", rows["code"], rows["date"]) * rows["split_factor"]
    return log.assign(topix_shares=received.reindex(log.index).fillna(log["topix_shares"]))


def _observations(timelines: list[pd.DataFrame], observed: Observed, start: Start) -> pd.DataFrame:
    """The index shares that weights files and baskets imply, as rows of the log."""
    from_files = _from_files(observed.anchors, start)
    if not observed.baskets:
        return from_files
    # A basket must also confirm or take back each change that comes from elsewhere.
    moving = [rows for rows in timelines if rows.columns.isin(["listed_shares", *FACTORS]).any()]
    our_changes = stack(*(as_funds_see(rows)[["code", "date"]] for rows in (*moving, from_files)))
    from_baskets = basket_observations(
        observed.baskets, observed.basket_anchors, our_changes, timelines[0]
    )
    return stack(from_files, from_baskets)


def _merged(timelines: list[pd.DataFrame], observations: pd.DataFrame) -> pd.DataFrame:
    """One timeline of all the changes, in which each row carries its stock's whole state."""
    types, carried = dict.fromkeys(STATE, "float64"), STATE
    if len(observations):
        types, carried = types | PROVENANCE, [*STATE, "official_in"]
    # An empty frame gives the log any column that no timeline has.
    every_column = pd.DataFrame({name: pd.Series(dtype=dtype) for name, dtype in types.items()})
    parts = [timeline[timeline.columns.intersection([*KEY, *types])] for timeline in timelines]
    # As numbers, flags with gaps are carried forward much faster.
    parts = [part.astype(dict.fromkeys(part.columns.intersection(FLAGS), float)) for part in parts]
    rows = merge_timelines(*parts, observations, every_column, carry=carried)

    # A weights file changes several things at once, and is one adjustment: its last row has all.
    is_from_file = rows["step"] == Order.WEIGHTS_FILE
    is_partial = is_from_file & rows.duplicated(["code", "date", "step"], keep="last")
    rows = rows[~is_partial].reset_index(drop=True)
    rows = rows.assign(**{flag: is_true(rows[flag]) for flag in FLAGS})
    return rows.fillna({"split_factor": 1.0, "cap_ratio": 1.0})


def _from_files(anchors: pd.DataFrame, start: Start) -> pd.DataFrame:
    rows = anchors[anchors["date"] >= start.day]
    observed = rows[["code", "date", "margin"]].assign(
        observed=rows["index_shares"], observed_on=rows["date"], is_true_scale=rows["is_in_yen"]
    )
    # A whole observation has every constituent, where a later basket gives only its changes.
    return from_weights_file(observed.assign(is_whole=True, is_basket=False), start)


def _is_in_yen(rows: pd.DataFrame, observations: pd.DataFrame, start: Start) -> np.ndarray:
    """Whether index shares are on the true scale at each row. Only then can the parts be used."""
    if not start.is_from_weights:
        return np.ones(len(rows), dtype=bool)
    in_yen = observations[is_true(observations["is_true_scale"])]
    since = in_yen["date"].min()
    # The day's changes before a weights file are still on the old scale.
    is_by_file = (in_yen.loc[in_yen["date"] == since, "step"] == Order.WEIGHTS_FILE).all()
    precedes_file = is_by_file & (rows["date"] == since) & (rows["step"] < Order.WEIGHTS_FILE)
    return np.asarray(((rows["date"] >= since) & ~precedes_file) | (since == start.day))


def priced_from(first_prices: pd.DataFrame, actions: pd.DataFrame, start: Start) -> pd.DataFrame:
    """A timeline of `has_price`. To enter, a stock needs the day before's price or a base price."""
    listings = actions[actions["type"] == "listing"]
    has_base_price = actions["type"].isin(NEW_LINES) & actions["price"].notna()
    based = actions.loc[has_base_price, ["code", "adjusted_on"]]
    # A line that is still to be listed will have its base price on its first day.
    coming = based[based["adjusted_on"] > first_prices["date"].max()].drop_duplicates("code")
    coming = coming[~coming["code"].isin(first_prices["code"])]
    first_prices = stack(first_prices, coming.rename(columns={"adjusted_on": "date"}))
    has_base = pd.MultiIndex.from_frame(first_prices[["code", "date"]]).isin(
        pd.MultiIndex.from_frame(based)
    )
    is_ready = has_base | (first_prices["date"] <= start.day)
    return first_prices.assign(
        date=np.where(is_ready, first_prices["date"], calendar.after(first_prices["date"])),
        step=Order.OVERNIGHT,
        reason=np.where(first_prices["code"].isin(listings["code"]), "listing", "first_price"),
        has_price=True,
    )


def first_uses(
    anchors: pd.DataFrame, baskets: Baskets | None, start: Start, days: pd.DatetimeIndex
) -> pd.DataFrame:
    """The latest observation on the first of `days`, and each that follows it on the others."""
    files = anchors.loc[anchors["date"] >= start.day, ["date"]].drop_duplicates()
    rows = from_weights_file(files.assign(observed_on=files["date"]), start)
    if baskets:
        fund_dates = baskets.fund_dates.insert(0, baskets.first).unique()
        days_before = baskets.closes_on(fund_dates)
        from_baskets = pd.DataFrame(
            {"date": fund_dates, "observed_on": days_before, "reason": "baskets"}
        )
        rows = stack(from_baskets, rows).sort_values("observed_on", kind="stable")
    rows = rows.assign(date=rows["date"].clip(lower=days[0]), source=rows["reason"])
    rows = rows[rows["date"] <= days[-1]].drop_duplicates("date", keep="last")
    return rows.sort_values("date").drop_duplicates("observed_on")
