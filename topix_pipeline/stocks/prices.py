"""The stock price used for calculation. Index Calculation Guidebook I.3."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from topix_pipeline.contracts.daily import PRICE_SOURCES
from topix_pipeline.rules import calendar, event_types
from topix_pipeline.stocks.price_grid import Blocks, Grid
from topix_pipeline.stocks.shares import share_events
from topix_pipeline.timeline import look_up, stack

QUOTE, TRADE, BASE_PRICE, EX_RIGHTS, LAST_PRICE, ESTIMATED = range(len(PRICE_SOURCES))
NO_TERMS = pd.DataFrame(
    {
        "code": pd.Series(dtype="str"),
        "date": pd.Series(dtype="datetime64[us]"),
        "growth": 1.0,
        "paid": 0.0,
    }
).set_index(["code", "date"])


def ex_rights_terms(actions: pd.DataFrame) -> pd.DataFrame:
    """Each code's `growth` and `paid` on its ex-rights dates.

    The theoretical price is (previous price + paid) ÷ growth. A spin-off pays out.
    """
    is_ex_rights, parents = (
        actions["type"].isin(event_types.EX_RIGHTS),
        event_types.spin_offs(actions),
    )
    if not is_ex_rights.any() and parents.empty:
        return NO_TERMS
    events = share_events(actions[is_ex_rights])
    events = events.sort_values(["code", "date", "step"], kind="stable")
    shares_after = events.groupby(["code", "date"])["growth"].cumprod()
    allotted = shares_after - shares_after / events["growth"]
    events["paid"] = allotted * events["payment_price"].fillna(0)
    events = stack(events, parents.assign(growth=1.0, paid=-parents["spun_off"]))
    days = events.groupby(["code", "date"])
    return pd.DataFrame({"growth": days["growth"].prod(), "paid": days["paid"].sum()})


def index_prices(
    prices: pd.DataFrame, actions: pd.DataFrame, days: pd.DatetimeIndex, last: pd.Series
) -> tuple[pd.DataFrame, NDArray[np.int8]]:
    """The grid of prices used from the day before `days`, and each one's source on `days`.

    `last` holds the prices used on that day before.
    """
    blocks = Blocks(prices, days)
    listed = actions[event_types.new_lines(actions) & actions["adjusted_on"].isin(days)]
    codes = pd.Index(blocks.codes, dtype="str").union(last.index).union(listed["code"].unique())
    codes = codes.astype("str").sort_values().rename("code")
    # Column 0 is the day before.
    grid = np.full((len(codes), len(days) + 1), np.nan)
    source = np.full(grid.shape, LAST_PRICE, dtype=np.int8)
    grid[:, 0] = last.reindex(codes)

    at = codes.get_indexer(listed["code"]), days.get_indexer(listed["adjusted_on"]) + 1
    grid[at], source[at] = listed["price"], np.where(listed["price"].isna(), LAST_PRICE, BASE_PRICE)
    in_rising_priority = {
        "estimate": ESTIMATED,
        "base_price": BASE_PRICE,
        "close": TRADE,
        "quote": QUOTE,
    }
    for column, kind in in_rising_priority.items():
        if column in prices:
            blocks.fill(grid[:, 1:], codes, column, source[:, 1:], kind)

    is_delisted, is_removed, affected = _delisted(actions, codes, days)
    grid[affected, 1:] = np.where(is_delisted, np.nan, grid[affected, 1:])
    source[affected, 1:] = np.where(is_delisted, LAST_PRICE, source[affected, 1:])
    _set_theoretical_prices(grid, source, ex_rights_terms(actions), codes, days)
    gaps = np.flatnonzero(np.isnan(grid[:, 1:]).any(axis=1))
    grid[gaps] = _carry_forward(grid[gaps])
    grid[affected, 1:] = np.where(is_removed, np.nan, grid[affected, 1:])
    columns = days.insert(0, calendar.previous_day(days[0]))
    return pd.DataFrame(grid, index=codes, columns=columns, copy=False), source[:, 1:]


def _carry_forward(grid: Grid) -> Grid:
    newest = np.maximum.accumulate(np.where(np.isnan(grid), 0, np.arange(grid.shape[1])), axis=1)
    return np.take_along_axis(grid, newest, axis=1)


def _set_theoretical_prices(
    grid: Grid,
    source: NDArray[np.int8],
    terms: pd.DataFrame,
    codes: pd.Index,
    days: pd.DatetimeIndex,
) -> None:
    """Price the ex-rights days that had no trade, each stock's in turn: one can feed the next."""
    terms = terms.reset_index()
    terms["row"] = codes.get_indexer(terms["code"])
    terms["column"] = days.get_indexer(terms["date"]) + 1
    terms = terms[(terms["row"] >= 0) & (terms["column"] > 0)]
    terms = terms[np.isnan(grid[terms["row"], terms["column"]])]
    for _, turn in terms.groupby(terms.groupby("row").cumcount()):
        rows, columns = turn["row"].to_numpy(), turn["column"].to_numpy()
        previous = _carry_forward(grid[rows])[np.arange(len(rows)), columns]
        grid[rows, columns] = (previous + turn["paid"]) / turn["growth"]
        source[rows, columns] = EX_RIGHTS


def _delisted(
    actions: pd.DataFrame, codes: pd.Index, days: pd.DatetimeIndex
) -> tuple[NDArray[np.bool_], NDArray[np.bool_], NDArray[np.intp]]:
    """For the grid rows that ever delist: the days from the delisting, and from the removal."""
    status = actions[actions["type"].isin(["delisting", "listing"])]
    affected = np.flatnonzero(codes.isin(status.loc[status["type"] == "delisting", "code"]))
    if not len(affected):
        return np.empty((0, len(days)), bool), np.empty((0, len(days)), bool), affected
    cells = pd.MultiIndex.from_product([codes[affected], days], names=["code", "date"]).to_frame(
        index=False
    )

    def is_off(since: object) -> NDArray[np.bool_]:
        timeline = status.assign(date=since).sort_values(["code", "date", "type"])
        latest = look_up(timeline, "type", cells["code"], cells["date"])
        return np.asarray((latest == "delisting").to_numpy().reshape(len(affected), len(days)))

    return is_off(calendar.on_or_after(status["date"])), is_off(status["adjusted_on"]), affected
