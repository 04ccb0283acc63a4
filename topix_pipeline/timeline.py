"""Timelines: frames sorted by code and date, in which a row holds until that code's next row."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray


def stack(*frames: pd.DataFrame) -> pd.DataFrame:
    """Concatenate, without letting empty frames change the column types."""
    filled = [frame for frame in frames if len(frame)] or list(frames)
    stacked = pd.concat(filled, ignore_index=True)
    absent = {
        name: pd.Series(index=stacked.index, dtype=_nullable(dtype))
        for frame in frames
        if not len(frame)
        for name, dtype in frame.dtypes.items()
        if name not in stacked
    }
    return stacked.assign(**absent)


def _nullable(dtype: object) -> object:
    return {"bool": "boolean", "int64": "Int64"}.get(str(dtype), dtype)


def merge_timelines(*frames: pd.DataFrame, carry: Sequence[str]) -> pd.DataFrame:
    """One timeline in which the `carry` columns keep their last value. Ties keep their order."""
    rows = stack(*frames)
    order = [name for name in ("code", "date", "step") if name in rows]
    rows = rows.sort_values(order, kind="stable", ignore_index=True)
    rows[list(carry)] = rows.groupby("code", sort=False)[list(carry)].ffill()
    return rows


def changes_only(timeline: pd.DataFrame, columns: Sequence[str], key: str = "code") -> pd.DataFrame:
    """Without the rows that repeat the row before."""
    now = timeline[[key, *columns]]
    was = now.shift()
    same = (now == was).fillna(False).astype(bool) | (now.isna() & was.isna())
    return timeline[~same.all(axis=1)].reset_index(drop=True)


def as_of(timeline: pd.DataFrame, day: pd.Timestamp) -> pd.DataFrame:
    """Each code's row at the close of `day`, indexed by code."""
    known = timeline[timeline["date"] <= day]
    return known.drop_duplicates("code", keep="last").set_index("code")


def look_up(timeline: pd.DataFrame, column: str, codes: pd.Series, days: ArrayLike) -> pd.Series:
    """The value at the close of each day, for each code; missing before its first row."""
    stock, known = pd.factorize(timeline["code"])
    keys = _key(stock, timeline["date"])
    order = np.argsort(keys, kind="stable")
    asked, distinct = pd.factorize(codes, use_na_sentinel=False)
    wanted = pd.Index(known).get_indexer(distinct)[asked]
    position = np.searchsorted(keys[order], _key(wanted, days), side="right") - 1
    # Position −1 picks the appended row, which matches no code.
    row = np.append(order, -1)[position]
    is_found = (np.append(stock, -2)[row] == wanted) & ~np.isnat(np.asarray(days, "datetime64[D]"))
    values = timeline[column].array.take(np.where(is_found, row, -1), allow_fill=True)
    return pd.Series(values, index=codes.index, name=column)


def _key(stock: NDArray[np.intp], days: ArrayLike) -> NDArray[np.int64]:
    """One number that sorts by stock, then by day."""
    day = np.asarray(days, dtype="datetime64[D]").astype(np.int64).clip(0, 2**20 - 1)
    return np.asarray(stock * 2**20 + day)


def is_true(flags: pd.Series) -> pd.Series:
    """Plain booleans, with missing as false."""
    return flags.astype("boolean").fillna(False).astype(bool)
