"""Current market value: the sum of index shares × price. Index Calculation Guidebook I.2."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from topix_pipeline.errors import InputError, some
from topix_pipeline.stocks.price_grid import Grid


def _spread(
    stock: NDArray[np.intp], day: NDArray[np.intp], values: NDArray[Any], shape: tuple[int, int]
) -> NDArray[Any]:
    """Each value repeats along its stock's row until the next change."""
    stocks, days = shape
    is_in_time = day < days
    # Every row starts at zero, ahead of any change on or before the first day.
    starts = np.concatenate([np.arange(stocks) * days, (stock * days + day)[is_in_time]])
    values = np.concatenate([np.zeros(stocks, values.dtype), values[is_in_time]])
    order = np.argsort(starts, kind="stable")
    return np.repeat(values[order], np.diff(starts[order], append=stocks * days)).reshape(shape)


def holding_values(changes: pd.DataFrame, prices: pd.DataFrame) -> pd.DataFrame:
    """The grid of index shares × price, for one index's `index_shares`."""
    stock, codes = pd.factorize(changes["code"], sort=True)
    day, shares = (
        prices.columns.searchsorted(changes["date"]),
        changes["index_shares"].to_numpy(float),
    )
    values = _valued(stock, day, shares, codes, prices)
    return pd.DataFrame(values, index=codes, columns=prices.columns, copy=False)


def _valued(
    stock: NDArray[np.intp],
    day: NDArray[np.intp],
    shares: Grid,
    codes: pd.Index,
    prices: pd.DataFrame,
) -> Grid:
    """A row for each of `codes`, from the changes in its index shares."""
    closes = prices.to_numpy()
    if not codes.equals(prices.index):
        at = prices.index.get_indexer(codes)
        closes = closes[at]
        closes[at < 0] = np.nan
    values: Grid = _spread(stock, day, shares, closes.shape)
    np.multiply(values, closes, out=values, where=values != 0)  # a stock not held needs no price
    gaps = np.flatnonzero(np.isnan(values.sum(axis=1)))
    row, day = np.nonzero(np.isnan(values[gaps]))
    if len(row):
        raise InputError(
            f"prices: the constituents {some(codes[gaps[row]].unique())} have no price from "
            f"{prices.columns[day.min()]:%F}. Add their prices, correct their delisting dates, "
            "or add the listing of the company that succeeds them to `events`."
        )
    return values


def total(values: Grid) -> NDArray[np.float64]:
    """Each day's total, added code by code so that it does not depend on the days computed with it.

    NumPy adds a single column pairwise, which can differ in the last bit.
    """
    return np.asarray(values.sum(axis=0) if values.shape[1] > 1 else values.cumsum(axis=0)[-1])


def _members(
    stock: NDArray[np.intp], day: NDArray[np.intp], is_member: NDArray[np.bool_], days: int
) -> NDArray[np.float64]:
    """How many each day has, from who comes and goes."""
    order = np.lexsort((day, stock))
    now, stock = is_member[order].astype(float), stock[order]
    was = np.append(0, np.where(stock[1:] == stock[:-1], now[:-1], 0))
    return np.bincount(day[order], now - was, days + 1)[:days].cumsum()


def market_values(index_shares: pd.DataFrame, prices: pd.DataFrame) -> pd.DataFrame:
    """Each index's market value on the days of the price grid that it has constituents."""
    days = prices.columns
    stock, codes = pd.factorize(index_shares["code"], sort=True)
    day, shares = days.searchsorted(index_shares["date"]), index_shares["index_shares"].to_numpy()
    is_member = index_shares["is_member"].to_numpy(dtype=bool)
    indices = dict(sorted(index_shares.groupby("index_id").indices.items()))
    values, counts = np.zeros((2, len(indices), len(days)))
    for number, at in enumerate(indices.values()):
        own, row = np.unique(stock[at], return_inverse=True)
        values[number] = total(_valued(row, day[at], shares[at], codes[own], prices))
        counts[number] = _members(row, day[at], is_member[at], len(days))
    index, day = np.nonzero(values > 0)
    return pd.DataFrame(
        {
            "date": days.take(day),
            "index_id": pd.Index(indices, dtype="str").take(index),
            "market_value": values[index, day],
            "constituents": counts[index, day],
        }
    )
