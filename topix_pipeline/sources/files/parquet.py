"""Parquet. Its rows are numbered from 1, as it has no header row."""

from collections.abc import Iterator
from pathlib import Path
from typing import IO

import pyarrow as pa

from topix_pipeline.errors import InputError
from topix_pipeline.sources import limits
from topix_pipeline.sources.files.sheet import (
    Block,
    Sheet,
    Wanted,
    check_unpacked,
    damaged,
    text_of,
)

_ERRORS = (pa.ArrowException, OSError, ValueError, OverflowError)
# A date, a code and a number.
_LEAST_ROW_BYTES = 16


def sheets(path: Path, stream: IO[bytes]) -> list[Sheet]:
    """A Parquet file's table, in the form of a workbook's sheets."""
    import pyarrow.parquet as pq  # slow to import, and seldom needed

    try:
        file = pq.ParquetFile(stream)
        names, metadata = file.schema_arrow.names, file.metadata
        size = sum(metadata.row_group(n).total_byte_size for n in range(file.num_row_groups))
        # As dictionaries, a long text that many rows repeat is held once.
        file = pq.ParquetFile(stream, read_dictionary=names, pre_buffer=False)
    except (*_ERRORS, KeyError) as error:
        raise damaged(path, error) from None
    # Parquet's own count leaves repeats packed, so a few kB can stand for any number of rows.
    check_unpacked(path, max(size, metadata.num_rows * _LEAST_ROW_BYTES), limits.MAX_UNPACKED_BYTES)
    if metadata.num_rows > limits.MAX_ROWS:
        raise InputError(f"{path} is over the limit of {limits.MAX_ROWS:,} rows. Split it.")

    def blocks_below(_header: int, wanted: Wanted) -> Iterator[Block]:
        row = 1
        try:
            for batch in file.iter_batches(limits.BATCH_ROWS, columns=[names[at] for at in wanted]):
                yield Block(row, {at: _plain(batch[names[at]], wanted[at]) for at in wanted})
                row += len(batch)
        except (*_ERRORS, KeyError) as error:
            raise damaged(path, error) from None

    return [Sheet([names], blocks_below)]


def _plain(cells: pa.Array, is_real: bool) -> pa.Array:
    """Doubles as they are, and the rest as a dictionary of text."""
    if is_real and (cells.type == pa.float64() or pa.types.is_integer(cells.type)):
        return cells.cast(pa.float64())
    if pa.types.is_null(cells.type):
        return cells.cast(pa.string())
    coded = cells.dictionary_encode()
    coded.validate(full=True)
    if pa.types.is_float32(coded.dictionary.type):  # widened, 0.35 would be 0.3499999940
        texts = [repr(float(text)) for text in coded.dictionary.cast(pa.string()).to_pylist()]
    else:
        texts = [text_of(value) for value in coded.dictionary.to_pylist()]
    return pa.DictionaryArray.from_arrays(coded.indices, pa.array(texts, pa.string()))
