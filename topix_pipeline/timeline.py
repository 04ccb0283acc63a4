"""Timelines: frames sorted by code and date, in which a row holds until that code's next row."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

# Products that differ in their last bits with the order of their factors.
ROUNDED = ("index_shares",)


def stack(*frames: pd.DataFrame) -> pd.DataFrame:
    """The frames one below another. An empty frame does not change the types of the columns."""
    filled = [frame for frame in frames if len(frame)] or list(frames)
    stacked = (
        filled[0].reset_index(drop=True)
        if len(filled) == 1
        else pd.concat(filled, ignore_index=True)
    )
    present = set(stacked.columns.tolist())
    absent = {
        name: pd.Series(index=stacked.index, dtype=_nullable(frame[name].dtype))
        for frame in frames
        if not len(frame)
        for name in frame.columns.tolist()
        if name not in present
    }
    return stacked.assign(**absent) if absent else stacked


def _nullable(dtype: object) -> object:
    return {"bool": "boolean", "int64": "Int64"}.get(str(dtype), dtype)


def merge_timelines(*frames: pd.DataFrame, carry: Sequence[str]) -> pd.DataFrame:
    """One timeline in which the `carry` columns keep their last value. Ties keep their order."""
    rows = stack(*frames)
    stock = pd.factorize(rows["code"], sort=True)[0]
    order = np.lexsort(
        (rows["step"].to_numpy(float) if "step" in rows else stock, _key(stock, rows["date"]))
    )
    rows = rows.take(order).reset_index(drop=True)
    rows[list(carry)] = rows.groupby(stock[order], sort=False)[list(carry)].ffill()
    return rows


def changes_only(timeline: pd.DataFrame, columns: Sequence[str], key: str = "code") -> pd.DataFrame:
    """The timeline without the rows that repeat the row before."""
    is_same = np.ones(max(len(timeline) - 1, 0), dtype=bool)
    for name in (key, *columns):
        values = timeline[name]
        values = (
            values.to_numpy() if values.dtype in (float, int, bool) else pd.factorize(values)[0]
        )
        now, was = values[1:], values[:-1]
        if name in ROUNDED:
            is_same &= np.isclose(now, was, rtol=1e-12, atol=0)
        else:
            is_same &= (now == was) | ((now != now) & (was != was))  # NaN repeats NaN
    return timeline[np.append(True, ~is_same)[: len(timeline)]].reset_index(drop=True)


def as_of(timeline: pd.DataFrame, day: pd.Timestamp) -> pd.DataFrame:
    """Each code's row at the close of `day`, indexed by code."""
    known = timeline[timeline["date"] <= day]
    return known.drop_duplicates("code", keep="last").set_index("code")


def look_up(timeline: pd.DataFrame, column: str, codes: pd.Series, days: ArrayLike) -> pd.Series:
    """The value at the close of each day, for each code; missing before its first row."""
    stock, known = pd.factorize(timeline["code"])
    keys = _key(stock, timeline["date"])
    order = np.argsort(keys, kind="stable")
    wanted = positions(pd.Index(known), codes)
    position = np.searchsorted(keys[order], _key(wanted, days), side="right") - 1
    # Position −1 picks the appended row, which matches no code.
    row = np.append(order, -1)[position]
    is_found = (np.append(stock, -2)[row] == wanted) & ~np.isnat(np.asarray(days, "datetime64[D]"))
    values = timeline[column].array.take(np.where(is_found, row, -1), allow_fill=True)
    return pd.Series(values, index=codes.index, name=column)


def positions(known: pd.Index, values: pd.Series) -> NDArray[np.intp]:
    """Each value's position in `known`, or −1. Each distinct value is looked up only once."""
    at, distinct = pd.factorize(values, use_na_sentinel=False)
    return np.asarray(known.get_indexer(distinct)[at])


def _key(stock: NDArray[np.intp], days: ArrayLike) -> NDArray[np.int64]:
    """One number that sorts by stock, then by day."""
    day = np.asarray(days, dtype="datetime64[D]").astype(np.int64).clip(0, 2**20 - 1)
    return np.asarray(stock * 2**20 + day)


def is_in(values: pd.Series, others: pd.Series) -> NDArray[np.bool_]:
    """Whether each value is among the others. On many strings it is much faster than `isin`."""
    at, _ = pd.factorize(pd.concat([others, values]), use_na_sentinel=False)
    return np.asarray(at[len(others) :] <= at[: len(others)].max(initial=-1))


def is_true(flags: pd.Series) -> pd.Series:
    """Plain booleans, with missing as false."""
    plain = flags.to_numpy() == 1 if flags.dtype == float else flags.to_numpy(bool, na_value=False)
    return pd.Series(plain, flags.index, name=flags.name)
