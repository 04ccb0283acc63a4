"""Open a file by what it holds, whatever its name says."""

import gzip
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from io import BufferedIOBase
from pathlib import Path, PurePosixPath
from typing import IO

from topix_pipeline.errors import InputError, some
from topix_pipeline.sources import limits
from topix_pipeline.sources.files import delimited, parquet, workbook
from topix_pipeline.sources.files.sheet import Sheet, check_size, check_unpacked, damaged

_UNPACKING_ERRORS = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
# zipfile also raises these, for a damaged directory, a password or an unknown method.
_ZIP_ERRORS = (*_UNPACKING_ERRORS, RuntimeError, ValueError, OverflowError)


@contextmanager
def open_sheets(path: Path) -> Iterator[list[Sheet]]:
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
            yield parquet.sheets(path, file)
        elif magic == b"\xd0\xcf\x11\xe0":
            yield workbook.xls_sheets(path)
        elif magic.startswith(b"\x1f\x8b"):
            yield delimited.sheets(path, _pieces(path, stack.enter_context(gzip.open(file))))
        elif magic in (b"PK\x03\x04", b"PK\x05\x06"):
            try:
                found = _zipped(path, stack.enter_context(zipfile.ZipFile(file)), stack)
            except _ZIP_ERRORS as error:
                raise damaged(path, error) from None
            yield found
        else:
            yield delimited.sheets(path, _pieces(path, file))


def _zipped(path: Path, archive: zipfile.ZipFile, stack: ExitStack) -> list[Sheet]:
    """Members are only ever read into memory, so their names reach nothing on disk."""
    members = archive.infolist()
    if len(members) > limits.MAX_ZIP_MEMBERS:
        raise InputError(
            f"{path} has more members than the limit of {limits.MAX_ZIP_MEMBERS:,}. "
            "Check that it is the right file."
        )
    if "xl/workbook.xml" in archive.namelist():
        return workbook.xlsx_sheets(path, archive)
    tables = [
        member
        for member in members
        if (name := PurePosixPath(member.filename)).suffix.lower() in (".csv", ".tsv", ".txt")
        and not name.name.startswith(".")
    ]
    if len(tables) != 1:
        raise InputError(
            f"{path} is neither an xlsx workbook nor a ZIP of one CSV file: it holds "
            f"{some(archive.namelist(), 3) or 'nothing'}. Unpack it, or save it as xlsx or CSV."
        )
    check_unpacked(path, tables[0].file_size, limits.MAX_UNPACKED_BYTES)
    return delimited.sheets(path, _pieces(path, stack.enter_context(archive.open(tables[0]))))


def _pieces(path: Path, stream: IO[bytes] | BufferedIOBase) -> Iterator[bytes]:
    size = 0
    try:
        while piece := stream.read(limits.BATCH_BYTES):
            size += len(piece)
            check_unpacked(path, size, limits.MAX_UNPACKED_BYTES)
            yield piece
    except _UNPACKING_ERRORS as error:
        raise damaged(path, error) from None
