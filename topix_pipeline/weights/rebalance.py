"""Rebalances: member lists, top N, an index's own cap, and adjustment factors.

Index Calculation Guidebook I.2.2) to 4) and I.4.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from topix_pipeline.errors import InputError, did_you_mean, some
from topix_pipeline.messages import say
from topix_pipeline.rules import calendar
from topix_pipeline.rules.indices import IndexDefinition
from topix_pipeline.rules.order import Order
from topix_pipeline.rules.start import before_weights_file
from topix_pipeline.timeline import as_of, merge_timelines, stack
from topix_pipeline.universe.cap import cap_ratios
from topix_pipeline.weights.constituents import float_shares, passes_filter, with_market_on

# The guidebook's "fixed value" 10^X. Factors are not rounded, so X does not affect a level.
FIXED_VALUE = 10**8
OWN = ["is_selected", "own_cap_ratio", "unit_factor"]


class Span(NamedTuple):
    """The days to rebalance on, and the `gaps` among them that have no closes."""

    first: pd.Timestamp
    through: pd.Timestamp
    gaps: pd.DatetimeIndex

    def last_close_before(self, day: pd.Timestamp) -> pd.Timestamp:
        days = calendar.business_days(self.first, calendar.before(day))
        return days.difference(self.gaps).max()


def check_lists(index_members: pd.DataFrame, indices: dict[str, IndexDefinition]) -> None:
    """Raise an error if `index_members` names an index that takes no list."""
    listed = [key for key, index in indices.items() if index.is_rebalanced]
    for unknown in sorted(set(index_members["index_id"].unique()).difference(listed)):
        raise InputError(
            f"index_members has rows for '{unknown}', which is no index that takes a list."
            f"{did_you_mean(unknown, listed)} Correct the id, or define it in topix.toml."
        )


def with_rebalances(
    stock_log: pd.DataFrame,
    index_id: str,
    definition: IndexDefinition,
    lists: pd.DataFrame,
    actions: pd.DataFrame,
    prices_on: Callable[[pd.Timestamp], pd.Series],
    span: Span,
) -> pd.DataFrame:
    """The log with the columns in `OWN`. `unit_factor` × split factor is the adjustment factor."""
    first, through = span.first, span.through
    if definition.base_date:
        first = calendar.day(calendar.on_or_after(max(first, calendar.day(definition.base_date))))
    if first > through or (definition.member_list and lists.empty):
        return pd.DataFrame()
    lists = lists.assign(date=calendar.on_or_after(lists["date"]))
    stock_log = with_market_on(stock_log, stock_log, definition)
    rebalances = _rebalance_days(definition, lists, first, through)
    mergers = _mergers_with_factors(definition, actions, first, through)

    own = pd.DataFrame(columns=OWN, index=pd.Index([], dtype="str", name="code"), dtype=float)
    rows = []
    # A merger moves a factor that the last rebalance set, so the days are taken in turn.
    for day in sorted({*rebalances, *mergers["adjusted_on"]}):
        # Prices and split factors must be of one day.
        is_opening = day == first and day not in span.gaps
        base_date = day if is_opening else span.last_close_before(day)
        before = as_of(stock_log, base_date).assign(price=prices_on(base_date))
        if day in rebalances:
            listed = lists[lists["date"] == lists.loc[lists["date"] <= day, "date"].max()]
            # It is decided before the open, so the day's own weights file cannot move it.
            now = as_of(before_weights_file(stock_log, day), day)
            chosen = _choose(now, before, listed, index_id, definition, day)
            own = chosen.reindex(chosen.index.union(own.index)).fillna({"is_selected": 0.0})
            changed, reason = own, "rebalance"
        else:
            merged = _merge(own, before, mergers[mergers["adjusted_on"] == day], definition)
            changed, reason = merged[merged["unit_factor"] > own["unit_factor"]], "merger"
            own = merged
        rows.append(changed.reset_index().assign(date=day, step=Order.REBALANCE, reason=reason))
    carried = [name for name in stock_log if name not in ("code", "date", "step", "reason")]
    return _merged_log(stock_log, stack(*rows), carried)


def _rebalance_days(
    definition: IndexDefinition, lists: pd.DataFrame, first: pd.Timestamp, through: pd.Timestamp
) -> set[pd.Timestamp]:
    """The first day, the last business day of each rebalance month, and each list's day."""
    years = range(first.year, through.year + 1)
    regular = {calendar.last_business_day(y, m) for y in years for m in definition.rebalance_months}
    return {first} | {day for day in {*regular, *lists["date"]} if first < day <= through}


def _mergers_with_factors(
    definition: IndexDefinition, actions: pd.DataFrame, first: pd.Timestamp, through: pd.Timestamp
) -> pd.DataFrame:
    """An index by market value has no adjustment factor for a merger to move."""
    is_merger = (actions["type"] == "merger") & actions["related_code"].notna()
    is_in_span = (actions["adjusted_on"] > first) & (actions["adjusted_on"] <= through)
    return actions[is_merger & is_in_span & (definition.formula != "market_cap")]


def _merged_log(stock_log: pd.DataFrame, own: pd.DataFrame, carried: list[str]) -> pd.DataFrame:
    """Own rows take the state of the log row before them, missing values included."""
    keys = stock_log[["code", "date", "step", "reason"]].assign(row=np.arange(len(stock_log)))
    rows = merge_timelines(keys, own, carry=["row", *OWN])
    state = stock_log[carried].iloc[rows.pop("row").astype(int)].reset_index(drop=True)
    return pd.concat([rows, state], axis=1)


def _choose(
    now: pd.DataFrame,
    before: pd.DataFrame,
    listed: pd.DataFrame,
    index_id: str,
    definition: IndexDefinition,
    day: pd.Timestamp,
) -> pd.DataFrame:
    """The members from `day`, sized at the prices of the weighting base date."""
    stocks = _eligible(now, listed, index_id, definition)
    # Per share before any split, so that a split on the day itself changes nothing.
    unit_price = (before["price"] * before["split_factor"]).reindex(stocks.index)
    value = stocks["index_shares"] / stocks["split_factor"] * unit_price
    if definition.top:
        if value.isna().any():
            say("cannot_rank", index_id=index_id, codes=value.index[value.isna()], day=day)
        value = value.dropna().nlargest(definition.top)
    by_formula = {
        "equal": pd.Series(1.0, index=value.index),
        "price_average": unit_price / stocks["split_factor"],
        "modified": _given_weights(value, listed, index_id, definition),
        "market_cap": value,
    }
    uncapped = by_formula[definition.formula].reindex(value.index).where(unit_price.notna())
    ratio = cap_ratios(uncapped, definition.cap) if definition.cap else 1.0
    if ratio is None:
        raise InputError(
            f"{index_id} has {uncapped.count()} members on {day:%F}, too few for a cap of "
            f"{definition.cap}. Raise the cap in topix.toml."
        )
    capped = uncapped * ratio
    weights = capped / capped.sum()
    factor = weights * FIXED_VALUE / unit_price.reindex(value.index)
    return pd.DataFrame({"is_selected": 1.0, "own_cap_ratio": ratio, "unit_factor": factor})


def _eligible(
    now: pd.DataFrame, listed: pd.DataFrame, index_id: str, definition: IndexDefinition
) -> pd.DataFrame:
    """The stocks that pass the index's filter, and are on its list if it takes one."""
    stocks = float_shares(now.assign(code=now.index), definition)
    passing = stocks[passes_filter(stocks, definition)]
    if not definition.member_list:
        return passing
    if len(unknown := pd.Index(listed["code"]).difference(now.index)):
        say("unknown_members", index_id=index_id, codes=unknown)
    return passing[passing.index.isin(listed["code"])]


def _given_weights(
    value: pd.Series, listed: pd.DataFrame, index_id: str, definition: IndexDefinition
) -> pd.Series:
    given = listed.set_index("code")["weight"].dropna()
    given = given if len(given) else pd.Series(definition.weights, dtype=float)
    if given.empty or definition.formula != "modified":
        return value
    if len(lacking := value.index.difference(given.index)):
        raise InputError(f"{index_id} has no weight for {some(lacking)}. Give every member one.")
    return given


def _merge(
    own: pd.DataFrame, before: pd.DataFrame, mergers: pd.DataFrame, definition: IndexDefinition
) -> pd.DataFrame:
    """Between two members the survivor takes on the other's factor, at the exchange ratio.

    Without a ratio it takes on the other's value at the previous close.
    """
    stocks = before[passes_filter(before.assign(code=before.index), definition)]
    stocks = stocks.join(own[own["is_selected"] == 1], how="inner")
    pairs = mergers[mergers["code"].isin(stocks.index) & mergers["related_code"].isin(stocks.index)]
    survivor, absorbed = (
        stocks.loc[pairs[side]].set_axis(pairs.index) for side in ("code", "related_code")
    )
    exchange = pairs["ratio"].fillna(absorbed["price"] / survivor["price"])
    added = absorbed["unit_factor"] * absorbed["split_factor"] * exchange / survivor["split_factor"]
    added = added.groupby(pairs["code"]).sum().reindex(own.index, fill_value=0.0)
    return own.assign(unit_factor=own["unit_factor"] + added)
