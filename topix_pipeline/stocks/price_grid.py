"""Price rows to and from a grid: a row a code, and a column a business day."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from topix_pipeline.contracts.daily import PRICE_SOURCES

Grid = NDArray[np.float64]


class Blocks:
    """Rows in runs of days that list the same codes in the same order.

    Listings change rarely, so this spares looking up the code of each of millions of rows.
    """

    def __init__(self, rows: pd.DataFrame, days: pd.DatetimeIndex) -> None:
        self._rows = rows if rows["date"].is_monotonic_increasing else rows.sort_values("date")
        self._edges = np.append(self._rows["date"].searchsorted(days), len(rows))
        codes = pa.Table.from_pandas(self._rows[["code"]], preserve_index=False)["code"]
        lists = [codes[a:b] for a, b in zip(self._edges[:-1], self._edges[1:], strict=True)]
        self._starts = [n for n in range(len(days)) if not (n and lists[n].equals(lists[n - 1]))]
        self._sizes = np.diff(self._edges)[self._starts]
        chunks = [chunk for n in self._starts for chunk in lists[n].chunks]
        self._position, self.codes = pd.factorize(pa.chunked_array(chunks, codes.type).to_pandas())

    def fill(
        self, grid: Grid, codes: pd.Index, column: str, marks: NDArray[Any], mark: int
    ) -> None:
        """Put a column's values in `grid`, where it has any, and `mark` those cells in `marks`."""
        values = self._rows[column].to_numpy()
        rows = np.split(codes.get_indexer(self.codes)[self._position], self._sizes.cumsum()[:-1])
        ends = [*self._starts[1:], len(self._edges) - 1]
        for at, first, end in zip(rows, self._starts, ends, strict=True):
            block = values[self._edges[first] : self._edges[end]].reshape(end - first, len(at)).T
            cells, is_empty = (at, slice(first, end)), np.isnan(block)
            if not is_empty.any():
                grid[cells], marks[cells] = block, mark
            elif not is_empty.all():
                grid[cells] = np.where(is_empty, grid[cells], block)
                marks[cells] = np.where(is_empty, marks[cells], mark)


def as_grid(rows: pd.DataFrame, days: pd.DatetimeIndex) -> pd.DataFrame:
    """Rows of the `index_prices` table as a grid."""
    blocks = Blocks(rows, days)
    codes = pd.Index(blocks.codes, dtype="str").sort_values()
    grid = np.full((len(codes), len(days)), np.nan)
    blocks.fill(grid, codes, "price", np.empty(grid.shape, np.int8), 0)
    return pd.DataFrame(grid, index=codes, columns=days, copy=False)


def as_rows(grid: pd.DataFrame, source: NDArray[np.int8]) -> pd.DataFrame:
    """The grid as the `index_prices` table, in date order."""
    by_day = np.ascontiguousarray(grid.to_numpy().T)
    is_priced = ~np.isnan(by_day)
    code = np.broadcast_to(np.arange(len(grid)), by_day.shape)[is_priced]
    return pd.DataFrame(
        {
            "date": grid.columns.repeat(is_priced.sum(axis=1)),
            "code": grid.index.take(code),
            "price": by_day[is_priced],
            "source": pd.Index(PRICE_SOURCES).take(source.T[is_priced]),
        },
        copy=False,
    )
