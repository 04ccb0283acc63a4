"""Every change to every stock, in the order they apply, with the state after each.

All indices are read off this one log, so an event is worked out once.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from topix_pipeline.baskets.observations import Baskets
from topix_pipeline.baskets.observations import observations as basket_observations
from topix_pipeline.calculation import evidence
from topix_pipeline.calculation.evidence import FACTORS
from topix_pipeline.rules import calendar
from topix_pipeline.rules.event_types import NEW_LINES
from topix_pipeline.rules.order import Order
from topix_pipeline.rules.start import Start, from_weights_file
from topix_pipeline.timeline import is_true, merge_timelines, stack

NO_DAYS = pd.DatetimeIndex([], dtype="datetime64[us]")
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
    anchors: pd.DataFrame
    baskets: Baskets | None = None
    basket_anchors: pd.DataFrame | None = None


def stock_log(timelines: list[pd.DataFrame], observed: Observed, start: Start) -> pd.DataFrame:
    """Each timeline has code, date, step, reason and some of the columns in `STATE`.

    The first is `listed_shares`.
    """
    observations, baskets = _from_files(observed.anchors, start), observed.baskets
    if baskets:
        ours = stack(*(rows[["code", "date"]] for rows in (*_movers(timelines), observations)))
        shown = basket_observations(baskets, observed.basket_anchors, ours, timelines[0])
        observations = stack(observations, shown)
    types = dict.fromkeys(STATE, "float64") | (PROVENANCE if len(observations) else {})
    blank = pd.DataFrame({name: pd.Series(dtype=dtype) for name, dtype in types.items()})
    columns = ["code", "date", "step", "reason", *types]
    parts = [timeline[timeline.columns.intersection(columns)] for timeline in timelines]
    # As numbers, flags with gaps are carried forward much faster.
    parts = [part.astype(dict.fromkeys(part.columns.intersection(FLAGS), float)) for part in parts]
    carried = [*STATE, "official_in"] if len(observations) else STATE
    rows = merge_timelines(*parts, observations, blank, carry=carried)
    # An observation changes several things at once, and is one adjustment.
    is_observation = rows["step"] == Order.WEIGHTS_FILE
    is_partial = is_observation & rows.duplicated(["code", "date", "step"], keep="last")
    rows = rows[~is_partial].reset_index(drop=True)
    rows = rows.assign(**{flag: is_true(rows[flag]) for flag in FLAGS})
    rows = rows.fillna({"split_factor": 1.0, "cap_ratio": 1.0})
    rows["is_in_yen"] = _is_in_yen(rows["date"], observations, start)

    if len(observations):
        shares = evidence.topix_shares(rows, baskets.mornings if baskets else NO_DAYS)
    else:
        shares = evidence.from_parts(rows).to_frame("topix_shares").assign(rests_on=pd.NaT)
    kept = ["code", "date", "step", "reason", *STATE, "is_in_yen"]
    return pd.concat([rows[kept].fillna(dict.fromkeys(FACTORS, 1.0)), shares], axis=1)


def _movers(timelines: list[pd.DataFrame]) -> list[pd.DataFrame]:
    return [rows for rows in timelines if rows.columns.isin(["listed_shares", *FACTORS]).any()]


def _from_files(anchors: pd.DataFrame, start: Start) -> pd.DataFrame:
    rows = anchors[anchors["date"] >= start.day]
    observed = rows[["code", "date", "margin"]].assign(
        observed=rows["index_shares"], observed_on=rows["date"], shows_yen=rows["is_in_yen"]
    )
    return from_weights_file(observed.assign(is_whole=True, is_basket=False), start)


def _is_in_yen(days: pd.Series, observations: pd.DataFrame, start: Start) -> np.ndarray:
    """Shares built from their parts can join observed ones only once the true scale is known."""
    if not start.is_from_weights:
        return np.ones(len(days), dtype=bool)
    since = observations.loc[is_true(observations["shows_yen"]), "date"].min()
    return np.asarray((days >= since) | (since == start.day))


def priced_from(first_prices: pd.DataFrame, actions: pd.DataFrame, start: Start) -> pd.DataFrame:
    """When each stock can first enter: it needs the day before's price, or a base price."""
    listings = actions[actions["type"] == "listing"]
    has_base_price = actions["type"].isin(NEW_LINES) & actions["price"].notna()
    based = actions.loc[has_base_price, ["code", "adjusted_on"]]
    has_base = pd.MultiIndex.from_frame(first_prices[["code", "date"]]).isin(
        pd.MultiIndex.from_frame(based)
    )
    is_ready = has_base | (first_prices["date"] <= start.day)
    return first_prices.assign(
        date=calendar.after(first_prices["date"], (~is_ready).astype(int)),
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
        mornings = baskets.mornings.insert(0, baskets.first).unique()
        eves = calendar.before(mornings, mornings >= baskets.mornings[0])
        shown = pd.DataFrame({"date": mornings, "observed_on": eves, "reason": "baskets"})
        rows = stack(shown, rows).sort_values(["observed_on", "date"], kind="stable")
    rows = rows.assign(date=rows["date"].clip(lower=days[0]), source=rows["reason"])
    rows = rows[rows["date"] <= days[-1]].drop_duplicates("date", keep="last")
    return rows.drop_duplicates("observed_on")
