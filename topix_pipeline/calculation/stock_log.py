"""Every change to every stock, in the order they apply, with the state after each.

All indices are read off this one log, so an event is worked out once.
"""

import logging

import numpy as np
import pandas as pd

from topix_pipeline.errors import some
from topix_pipeline.rules import calendar
from topix_pipeline.rules.order import Order
from topix_pipeline.rules.start import Start, from_weights_file
from topix_pipeline.timeline import is_true, merge_timelines

log = logging.getLogger(__name__)

FACTORS = ["liquidity_factor", "cap_ratio", "transition_factor"]
FLAGS = ["is_topix", "is_listed", "is_financial_holding", "is_official", "has_price"]
STATE = [
    *("listed_shares", "split_factor", "base_ffw", "ftse_float", "sector33", "market", "size"),
    *FACTORS,
    *FLAGS,
]


def stock_log(timelines: list[pd.DataFrame], anchors: pd.DataFrame, start: Start) -> pd.DataFrame:
    """Each timeline has code, date, step, reason and some of the columns in `STATE`.

    `topix_shares` is listed shares × FFW × the three factors, or follows the last weights file.
    """
    files = anchors[anchors["date"] >= start.day].rename(columns={"index_shares": "anchor"})
    files = from_weights_file(files[["code", "date", "anchor", "is_in_yen"]], start)
    blank = pd.DataFrame({name: pd.Series(dtype=float) for name in STATE})
    columns = ["code", "date", "step", "reason", *STATE]
    parts = [timeline[timeline.columns.intersection(columns)] for timeline in timelines]
    # As numbers, flags with gaps are carried forward much faster.
    parts = [part.astype(dict.fromkeys(part.columns.intersection(FLAGS), float)) for part in parts]
    rows = merge_timelines(*parts, files, blank, carry=STATE)
    # A weights file changes several things at once, and is one adjustment.
    is_file = rows["step"] == Order.WEIGHTS_FILE
    is_partial = is_file & rows.duplicated(["code", "date", "step"], keep="last")
    rows = rows[~is_partial].reset_index(drop=True)
    rows = rows.assign(**{flag: is_true(rows[flag]) for flag in FLAGS})
    rows = rows.fillna({"split_factor": 1.0, "cap_ratio": 1.0})

    from_parts = rows["listed_shares"] * rows["base_ffw"] * rows[FACTORS].fillna(1.0).prod(axis=1)
    rows["is_in_yen"] = _is_in_yen(files, rows["date"])
    rows["topix_shares"] = from_parts.where(rows["is_in_yen"])
    if len(files):
        rows["topix_shares"] = _anchored(rows, rows["topix_shares"])
    return rows.fillna(dict.fromkeys(FACTORS, 1.0)).drop(columns="anchor")


def _is_in_yen(files: pd.DataFrame, days: pd.Series) -> pd.Series:
    """Shares built from their parts can join shares from a weights file only on its true scale."""
    scale = files.groupby("date")["is_in_yen"].all()
    flags = np.append(True, scale.to_numpy(dtype=bool))
    return pd.Series(flags[scale.index.searchsorted(days, side="right")], index=days.index)


def _anchored(rows: pd.DataFrame, from_parts: pd.Series) -> pd.Series:
    """The file's shares, moved in proportion to each part that has changed since.

    So nothing that the weights already hold is applied again. A part that was unknown at the
    file counts from the first value known.
    """
    has_left = ~rows["is_topix"] & rows["is_topix"].shift(fill_value=False)
    is_new_code = rows["code"] != rows["code"].shift()
    since_file = (rows["anchor"].notna() | has_left | is_new_code).cumsum()
    parts = rows[["split_factor", "base_ffw", *FACTORS]].assign(
        count=rows["listed_shares"] / rows["split_factor"]
    )
    at_file = parts.groupby(since_file).transform("first")
    shares = rows["anchor"].groupby(since_file).transform("first")
    shares *= (parts / at_file).fillna(1.0).prod(axis=1)

    # An official FFW is no change from our estimate of it: from there on the parts are exact.
    was_official = rows["is_official"].groupby(since_file).transform("first")
    is_exact = (rows["is_official"] & ~was_official).groupby(since_file).cummax()
    is_exact &= from_parts.notna()

    is_lost = (rows["step"] == Order.SHARE_EVENT) & rows["listed_shares"].isna()
    is_lost |= (rows["reason"] == "ffw_change") & rows["base_ffw"].shift().isna() & ~is_exact
    if len(lost := rows[is_lost & shares.notna()]):
        log.warning(
            "These events wait for the next weights file, as `shares` or `published_ffw` lacks the "
            "figure they change: "
            f"{some(f'{r.code} {r.reason} {r.date:%F}' for r in lost.itertuples())}."
        )
    return shares.mask(is_exact | shares.isna(), from_parts)


def priced_from(first_prices: pd.DataFrame, actions: pd.DataFrame, start: Start) -> pd.DataFrame:
    """When each stock can first enter: it needs the day before's price, or a base price."""
    listings = actions[(actions["type"] == "listing") & actions["price"].notna()]
    based = pd.MultiIndex.from_frame(listings[["code", "adjusted_on"]])
    has_base = pd.MultiIndex.from_frame(first_prices[["code", "date"]]).isin(based)
    is_ready = has_base | (first_prices["date"] <= start.day)
    return first_prices.assign(
        date=calendar.after(first_prices["date"], (~is_ready).astype(int)),
        step=Order.OVERNIGHT,
        reason="listing",
        has_price=True,
    )
