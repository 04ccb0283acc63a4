"""Current market value: the sum of index shares × price. Index Calculation Guidebook I.2."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from topix_pipeline.calculation.prices import Grid
from topix_pipeline.errors import InputError, some


def daily(changes: pd.DataFrame, column: str, days: pd.DatetimeIndex) -> pd.DataFrame:
    """One index's timeline as a grid, a row a code: each value repeats until the next change."""
    stock, codes = pd.factorize(changes["code"])
    starts = stock * len(days) + days.searchsorted(changes["date"])
    is_in_time = (changes["date"] <= days[-1]).to_numpy()
    values = changes[column].to_numpy(dtype=bool if column.startswith("is_") else float)
    # Every row starts at zero, ahead of any change on or before the first day.
    starts = np.concatenate([np.arange(len(codes)) * len(days), starts[is_in_time]])
    values = np.concatenate([np.zeros(len(codes), values.dtype), values[is_in_time]])
    order = np.argsort(starts, kind="stable")
    lengths = np.diff(starts[order], append=len(codes) * len(days))
    grid = np.repeat(values[order], lengths).reshape(len(codes), len(days))
    return pd.DataFrame(grid, index=codes, columns=days, copy=False)


def holding_values(changes: pd.DataFrame, prices: pd.DataFrame) -> pd.DataFrame:
    """The grid of index shares × price, for one index's `index_shares` in code order."""
    shares = daily(changes, "index_shares", prices.columns)
    held = shares.to_numpy()
    values = held * prices.reindex(shares.index).to_numpy()
    gaps = np.flatnonzero(np.isnan(values.sum(axis=1)))
    values[gaps] = np.where(held[gaps] == 0, 0.0, values[gaps])
    row, day = np.nonzero(np.isnan(values[gaps]))
    if len(row):
        codes = shares.index[gaps[row]].unique()
        raise InputError(
            f"prices: the constituents {some(codes)} have no price from "
            f"{prices.columns[day.min()]:%F}. Add their prices, or correct their delisting dates."
        )
    return pd.DataFrame(values, index=shares.index, columns=prices.columns, copy=False)


def total(values: Grid) -> NDArray[np.float64]:
    """Added code by code, so that a day's total does not depend on the days computed with it.

    NumPy adds a single column pairwise, which can differ in the last bit.
    """
    return np.asarray(values.sum(axis=0) if values.shape[1] > 1 else values.cumsum(axis=0)[-1])


def market_values(index_shares: pd.DataFrame, prices: pd.DataFrame) -> pd.DataFrame:
    """Each index's market value on the days of the price grid that it has constituents."""
    found = [pd.DataFrame(columns=["date", "index_id", "market_value", "constituents"])]
    for index_id, changes in index_shares.groupby("index_id"):
        days = pd.DataFrame(
            {
                "date": prices.columns,
                "index_id": index_id,
                "market_value": total(holding_values(changes, prices).to_numpy()),
                "constituents": daily(changes, "is_member", prices.columns).to_numpy().sum(axis=0),
            }
        )
        found.append(days[days["market_value"] > 0])
    return pd.concat(found[1:] or found, ignore_index=True)
