"""Codes, and the names of sectors, markets, size classes and other choices."""

import re
import unicodedata
from collections.abc import Sequence

from topix_pipeline.contracts.table import CODE_PATTERN
from topix_pipeline.errors import did_you_mean
from topix_pipeline.rules.classification import MARKETS, SECTORS, SIZES
from topix_pipeline.sources.cells.numbers import LOST_DIGITS
from topix_pipeline.sources.tables.problems import Unreadable

_DRESSED_CODE = re.compile(r"(?:TYO:|TSE:)?(.*?)(?:\.0+|\.T|\.JP| J[PT](?: EQUITY)?)?", re.DOTALL)
_SCIENTIFIC = re.compile(r"\d(\.\d+)?E\+\d+")


def _key(text: str) -> str:
    """A label without its case, width, spacing and punctuation."""
    text = unicodedata.normalize("NFKC", text).lower().replace(" and ", "")
    return re.sub(r"[\W_]", "", re.sub(r"\.0+$", "", text))


_SECTORS: dict[str, str | None] = {
    **{
        _key(label): code
        for code, sector in SECTORS.items()
        for label in (code, code.lstrip("0"), sector.name, sector.japanese)
    },
    _key("Warehousing & Harbor Transportation Services"): "5200",
    _key("倉庫・運輸関連"): "5200",
    _key("Securities & Commodity Futures"): "7100",
    **dict.fromkeys(("9999", "その他", "other", "others")),
}
_SIZES = {_key(label): size for size, name in SIZES.items() for label in (size, name)}

# Numbers are J-Quants' market codes. `other` is first: a foreign stock's label names its segment.
_MARKETS = {
    "other": r".*(外国|foreign|etf|etn|reit|ファンド|出資証券|promarket).*"
    r"|pro|その他|others?|0?10[59]",
    "prime": r"プライム|prime|0?111",
    "standard": r"スタンダード|standard|0?112",
    "growth": r"グロース|growth|0?113",
    "first": r"第?[一1]部|first|1st|0?101",
    "second": r"第?[二2]部|second|2nd|0?102",
    "mothers": r"マザーズ|mothers|0?104",
    "jasdaq": r"(jasdaq|ジャスダック)(スタンダード|グロース|standard|growth)?|0?10[67]",
}
_MARKET = "(東証|tse)?(市場)?({})(市場|market|section)?(内国株式?|domestic)?"

_FLAGS = {
    **dict.fromkeys(("true", "t", "yes", "y", "1", "1.0", "○", "〇", "◯", "はい", "有"), True),
    **dict.fromkeys(("false", "f", "no", "n", "0", "0.0", "×", "いいえ", "無"), False),
}


def code(text: str) -> str:
    """The securities code that a cell spells."""
    text = identifier(text.upper())
    if re.fullmatch(r"\d\d?,\d{3}(\.0+)?", text):
        text = text.replace(",", "")
    bare = _DRESSED_CODE.fullmatch(text)[1]  # type: ignore[index]  # matches any text
    bare = bare[:4] if bare[4:] == "0" else bare
    if not re.fullmatch(CODE_PATTERN, bare):
        raise Unreadable("is not a securities code. Write four characters, as in 7203 or 285A.")
    return bare


def identifier(text: str) -> str:
    """The id that a cell spells."""
    if _SCIENTIFIC.fullmatch(text):
        raise Unreadable(LOST_DIGITS)
    return text


def sector(text: str) -> str | None:
    """The code of the sector that a cell names, if it names one."""
    if (key := _key(text)) in _SECTORS:
        return _SECTORS[key]
    names = [name for known in SECTORS.values() for name in (known.name.lower(), known.japanese)]
    raise Unreadable(
        f"is not one of the 33 sectors.{did_you_mean(text, names)} Give JPX's code or name."
    )


def market(text: str) -> str:
    """The market segment that a cell names."""
    for name, labels in _MARKETS.items():
        if re.fullmatch(_MARKET.format(labels), _key(text)):
            return name
    return choice(text, MARKETS)


def size(text: str) -> str:
    """The size class that a cell names."""
    return _SIZES.get(_key(text)) or choice(text, list(SIZES))


def flag(text: str) -> bool:
    """The yes or no that a cell spells."""
    if text.lower() not in _FLAGS:
        raise Unreadable("is neither true nor false. Write one of those.")
    return _FLAGS[text.lower()]


def choice(text: str, known: Sequence[str]) -> str:
    """The one of the `known` words that a cell spells."""
    for name in known:
        if _key(name) == _key(text):
            return name
    raise Unreadable(
        f"is not known.{did_you_mean(text, known) or ' Use one of ' + ', '.join(known) + '.'}"
    )
