"""Bytes in any accepted encoding → runs of whole rows in UTF-8."""

import codecs
import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from topix_pipeline.errors import InputError
from topix_pipeline.messages import say
from topix_pipeline.sources import limits
from topix_pipeline.sources.files.sheet import check_size

# Python's cp932 maps these stray bytes to characters that no Japanese text has.
_NOT_CP932 = re.compile("[\x80\uf8f0-\uf8f3]")
# Read as cp932, Chinese and Korean turn into half-width kana that spell no word.
_MISSPELT = re.compile(
    "(?<![ｳｶ-ﾄﾊ-ﾎ])ﾞ|(?<![ﾊ-ﾎ])ﾟ"  # a voicing mark on a letter that takes none
    "|(?<![ｷｼﾁﾃﾆﾋﾌﾐﾘﾞﾟ])[ｬｭｮ]|(?<![ｲｳｸｼｽﾁﾂﾃﾄﾌﾞﾟ])[ｧ-ｫ]"  # a small letter that joins nothing
    "|(?<![ｦ-ﾟ])[ｯｰﾝ]|[｡｣､][ｦ-ﾟ]"  # a letter that begins no word, or a stop inside one
    "|(?<![ｦ-ﾟ])[ｦ-ﾟ][一-龥]|[一-龥][ｦ-ﾟ](?![ｦ-ﾟ])"  # a lone letter beside a kanji
    "|[ｦ-ﾟ][\ue000-\uf8ff]"  # a letter before a private character
)
_MAX_MISSPELT = 0.03  # of the characters beyond ASCII
_REMEDY = "Save it again as CSV UTF-8 or xlsx."


def utf8_runs(path: Path, pieces: Iterator[bytes]) -> Iterator[bytes]:
    """A file's content as UTF-8, piece by piece, whatever its encoding."""
    first = next(pieces, b"")
    pieces, encoding = chain([first], pieces), None
    if wide := _wide_encoding(first):
        pieces, encoding = _narrowed(path, pieces, wide), "utf-8"
    elif first.startswith(codecs.BOM_UTF8):
        encoding = "utf-8"
    for run in _whole_rows(path, pieces):
        if b"\0" in run:
            raise InputError(f"{path} holds binary data: it is damaged or not a table. {_REMEDY}")
        if run.isascii():
            yield run
            continue
        encoding = encoding or _narrow_encoding(path, run)
        try:
            text = run.decode(encoding)
        except UnicodeDecodeError as error:
            raise _undecodable(path, run, error.start) from None
        yield text.replace("\ufeff", "").encode()


def _wide_encoding(start: bytes) -> str | None:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # Without a mark, the zero half of each digit and delimiter gives UTF-16 away.
    sample = start[:4096]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if abs(even - odd) > len(sample) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _narrowed(path: Path, pieces: Iterator[bytes], encoding: str) -> Iterator[bytes]:
    try:
        for text in codecs.iterdecode(pieces, encoding):
            yield text.encode()
    except UnicodeError:
        raise InputError(f"{path} is damaged or truncated {encoding} text. {_REMEDY}") from None


def _narrow_encoding(path: Path, run: bytes) -> str:
    if _decoded(run, "utf-8") is not None:
        return "utf-8"
    # Damaged UTF-8 and EUC-JP can both pass for cp932, and would garble every name.
    as_utf8 = run.decode("utf-8", "replace")
    if len(re.findall("[\u3000-\u9fff]", as_utf8)) > as_utf8.count("\ufffd"):
        return "utf-8"
    if _decoded(run, "euc_jp") is not None or _NOT_CP932.search(_decoded(run, "cp932") or ""):
        raise InputError(f"{path} seems to be in neither UTF-8, cp932 nor UTF-16. {_REMEDY}")
    if _seems_foreign(run):
        say("encoding_seems_foreign", path=path)
    return "cp932"


def _seems_foreign(run: bytes) -> bool:
    text = run[: 2**16].decode("cp932", "ignore")
    beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
    return len(_MISSPELT.findall(text)) > _MAX_MISSPELT * beyond_ascii and any(
        _decoded(run, encoding) is not None for encoding in ("gbk", "cp949")
    )


def _decoded(run: bytes, encoding: str) -> str | None:
    try:
        return run.decode(encoding)
    except UnicodeDecodeError:
        return None


def _undecodable(path: Path, run: bytes, at: int) -> InputError:
    start = max(run.rfind(b"\n", 0, at), run.rfind(b"\r", 0, at)) + 1
    return InputError(
        f"{path}: the row that starts {run[start : start + 40].decode('ascii', 'replace')!r} is "
        "truncated, or not in the same encoding (UTF-8, cp932 or UTF-16) as the rest. " + _REMEDY
    )


def _whole_rows(path: Path, pieces: Iterator[bytes]) -> Iterator[bytes]:
    run = next(pieces, b"")
    for piece in pieces:
        end = _last_row_end(run)
        check_size(path, "the length of a row", len(run) - end, limits.MAX_LINE_BYTES)
        if end:
            yield run[:end]
        run = run[end:] + piece
    if run := run.removesuffix(b"\x1a"):  # the end-of-file mark of DOS tools
        yield run


def _last_row_end(run: bytes) -> int:
    """Where the last whole row ends: a line end inside quotes is part of a cell."""
    # A final CR may be the first half of CRLF.
    last = end = (run.rfind(b"\n") + 1) or (run.rfind(b"\r", 0, -1) + 1)
    if b'"' not in run:
        return last
    quotes = run.count(b'"', 0, end)
    while quotes % 2 and end and last - end < limits.MAX_LINE_BYTES // 2:
        earlier = run.rfind(run[last - 1 : last], 0, end - 1) + 1
        quotes -= run.count(b'"', earlier, end)
        end = earlier
    return last if quotes % 2 else end
