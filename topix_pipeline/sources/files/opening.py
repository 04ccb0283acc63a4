"""Open a file by what it holds, whatever its name says."""

import gzip
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from io import BufferedIOBase
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

from topix_pipeline.errors import InputError, some
from topix_pipeline.sources import limits
from topix_pipeline.sources.files import delimited, parquet, workbook
from topix_pipeline.sources.files.sheet import (
    Sheet,
    check_one_day,
    check_size,
    check_unpacked,
    damaged,
)

_UNPACKING_ERRORS = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
# zipfile also raises these, for a damaged directory, a password or an unknown method.
ZIP_ERRORS = (*_UNPACKING_ERRORS, RuntimeError, ValueError, OverflowError)
# zipfile reads as far ahead as it is asked to unpack, so only small steps show how much it took.
_STEP_BYTES = limits.MIB // 4


class Members(NamedTuple):
    """Which tables to read from a ZIP of several."""

    is_wanted: Callable[[str], bool]
    description: str
    max_bytes: int
    max_total_bytes: int


# Each table's place, for messages, and its sheets.
Tables = dict[Path, list[Sheet]]


@contextmanager
def open_tables(path: Path, wanted: Members | None = None) -> Iterator[Tables]:
    """The sheets of each table in a file. `wanted` picks the members of a ZIP of several."""
    with ExitStack() as stack:
        try:
            if path.exists() and not path.is_file():
                raise InputError(f"{path} is not a file. Name the file itself.")
            check_size(path, "its size", path.stat().st_size, limits.MAX_FILE_BYTES)
            file = stack.enter_context(path.open("rb"))
            magic = file.peek(4)[:4]
        except OSError as error:
            raise InputError(
                f"{path} cannot be opened: {error.strerror}. Check its name and permissions, "
                "and close it in Excel."
            ) from None
        if magic == b"PAR1":
            yield {path: parquet.sheets(path, file)}
        elif magic == b"\xd0\xcf\x11\xe0":
            yield {path: workbook.xls_sheets(path)}
        elif magic.startswith(b"\x1f\x8b"):
            unpacked = stack.enter_context(gzip.open(file))
            yield {path: delimited.sheets(path, _unpacked(path, unpacked, file))}
        elif magic in (b"PK\x03\x04", b"PK\x05\x06"):
            try:
                found = _zipped(path, stack.enter_context(zipfile.ZipFile(file)), stack, wanted)
            except ZIP_ERRORS as error:
                raise damaged(path, error) from None
            yield found
        else:
            yield {path: delimited.sheets(path, _pieces(path, file))}


def _zipped(
    path: Path, archive: zipfile.ZipFile, stack: ExitStack, wanted: Members | None
) -> Tables:
    """Members are only ever read into memory, so their names reach nothing on disk."""
    members = archive.infolist()
    if len(members) > limits.MAX_ZIP_MEMBERS:
        raise InputError(
            f"{path} has more members than the limit of {limits.MAX_ZIP_MEMBERS:,}. "
            "Check that it is the right file."
        )
    if "xl/workbook.xml" in archive.namelist():
        return {path: workbook.xlsx_sheets(path, archive)}
    tables = [
        member
        for member in members
        if (name := PurePosixPath(member.filename)).suffix.lower() in (".csv", ".tsv", ".txt")
        and not name.name.startswith(".")
    ]

    def sheets(place: Path, member: zipfile.ZipInfo) -> list[Sheet]:
        return delimited.sheets(place, _pieces(path, stack.enter_context(archive.open(member))))

    if wanted and len(tables) != 1:
        chosen = [member for member in tables if wanted.is_wanted(member.filename)]
        if not chosen:
            raise InputError(
                f"{path} has no {wanted.description}: it holds "
                f"{some(archive.namelist(), 3) or 'nothing'}. Remove it."
            )
        size = sum(member.file_size for member in chosen)
        check_unpacked(path, size, wanted.max_total_bytes)
        places = {Path(f"{path}/{member.filename}"): member for member in chosen}
        for place, member in places.items():
            check_one_day(place, member.file_size, wanted.max_bytes)
        return {place: sheets(place, member) for place, member in places.items()}
    if len(tables) != 1:
        raise InputError(
            f"{path} is neither an xlsx workbook nor a ZIP of one CSV file: it holds "
            f"{some(archive.namelist(), 3) or 'nothing'}. Unpack it, or save it as xlsx or CSV."
        )
    check_unpacked(path, tables[0].file_size, limits.MAX_UNPACKED_BYTES)
    assert archive.fp
    unpacked = _unpacked(path, stack.enter_context(archive.open(tables[0])), archive.fp)
    return {path: delimited.sheets(path, unpacked)}


def _unpacked(path: Path, stream: IO[bytes] | BufferedIOBase, packed: IO[bytes]) -> Iterator[bytes]:
    """The pieces of `stream`, which unpacks the file `packed`.

    The packing ratio holds for every stretch of the file. Against the whole file's size, gigabytes
    could be taken in before it was reached.
    """
    steps, size, excess, position = [], 0, 0, packed.tell()
    for step in _pieces(path, stream, min(_STEP_BYTES, limits.BATCH_BYTES)):
        taken, position = packed.tell() - position, packed.tell()
        excess = max(excess + len(step) - taken * limits.MAX_PACKING_RATIO, 0)
        if excess > limits.PACKING_RATIO_FLOOR:
            raise InputError(
                f"{path}: its unpacked size is over the limit of {limits.MAX_PACKING_RATIO} times "
                "the packed size, which no real table reaches. Check that it is the right file."
            )
        steps.append(step)
        if (size := size + len(step)) >= limits.BATCH_BYTES:
            yield b"".join(steps)
            steps, size = [], 0
    if steps:
        yield b"".join(steps)


def _pieces(path: Path, stream: IO[bytes] | BufferedIOBase, step: int = 0) -> Iterator[bytes]:
    size = 0
    try:
        while piece := stream.read(step or limits.BATCH_BYTES):
            size += len(piece)
            check_unpacked(path, size, limits.MAX_UNPACKED_BYTES)
            yield piece
    except _UNPACKING_ERRORS as error:
        raise damaged(path, error) from None
