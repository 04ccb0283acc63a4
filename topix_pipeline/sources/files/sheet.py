"""What every kind of file is opened as."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from topix_pipeline.errors import InputError
from topix_pipeline.sources import limits

# The position of each column to read → whether it holds real numbers, which may come ready typed.
Wanted = Mapping[int, bool]


class Block(NamedTuple):
    """Consecutive rows of the wanted columns."""

    first_row: int
    cells: dict[int, pa.Array]
    # Text only: each row's number of cells, where these differ from the header's.
    widths: NDArray[np.int64] | None = None
    lacks_line_end: bool = False
    text_bytes: int = 0

    @property
    def size(self) -> int:
        return self.text_bytes or sum(cells.nbytes for cells in self.cells.values())


class Sheet(NamedTuple):
    """A worksheet, or a text file as split by one delimiter."""

    head: list[list[str]]
    blocks_below: Callable[[int, Wanted], Iterator[Block]]
    name: str = ""
    delimiter: str = ""
    # The workbook counts its days from 1904, as Excel for the Mac once did.
    is_from_1904: bool = False


def text_of(cell: object) -> str:
    """A typed cell as it would be written, so that one parser serves every kind of file."""
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else "" if cell != cell else repr(cell)
    if isinstance(cell, bytes):
        return cell.decode()
    return "" if cell is None else str(cell)


def columns_of(rows: Sequence[Sequence[object]], wanted: Wanted) -> dict[int, pa.Array]:
    """The wanted columns of these rows, by position."""
    return {
        at: pa.array([text_of(row[at]) if at < len(row) else "" for row in rows], pa.string())
        for at in wanted
    }


def check_size(path: Path, what: str, size: int, limit: int) -> None:
    """Raise an error if something in a file is beyond its limit."""
    if size > limit:
        raise InputError(
            f"{path}: {what} is over the limit of {limit // limits.MIB:,} MiB. "
            "Check that it is the right file, or split it into several in a folder."
        )


def check_one_day(path: Path, size: int, limit: int) -> None:
    """Raise an error if a file of one day is far larger than any published one."""
    if size > limit:
        raise InputError(
            f"{path} holds more than {limit // limits.MIB:,} MiB, which is far more than a file "
            "that is published for one day. Download it again or, if it joins many days, split it."
        )


def check_unpacked(path: Path, size: int, limit: int) -> None:
    """Raise an error if a packed file unpacks beyond its limit."""
    by_ratio = max(path.stat().st_size * limits.MAX_PACKING_RATIO, limits.PACKING_RATIO_FLOOR)
    check_size(path, "its unpacked size", size, min(limit, by_ratio))


def damaged(path: Path, error: BaseException) -> InputError:
    """The error for a file that cannot be opened."""
    return InputError(f"{path} is damaged or truncated ({error}). Download or save it again.")
