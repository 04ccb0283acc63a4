"""Names as filers write them → forms that can be compared, and classes of holder."""

import html
import re
import unicodedata
from collections.abc import Callable
from functools import cache

import pandas as pd

from topix_pipeline.rules.parameters import rule_file

_PROXY = re.compile(r"[(\[]?(常任代理人|国内連絡先|常代).*")
_FOOTNOTE = re.compile(r"\(?(注|※|\*)[\d,、.・]*\)?[\d,、.・]*(?=$|\(|※|\*|注)")
_FORMER_NAME = re.compile(r"\((旧|現)[^()]*(\([^()]*\)[^()]*)*\)")
_LEGAL_FORM = re.compile(
    r"株式会社|有限会社|合同会社|相互会社|\((株|有|同|相)\)|\(普通株式\)|普通株式$"
)
_PUNCTUATION = re.compile(r"[・･.,、'’()]")
# Filers mix up old and new character forms, small and large kana, and every kind of dash.
_VARIANTS = str.maketrans(
    "髙﨑嵜濵濱邉邊齋齊斎澤櫻廣國證鐵鋼龍眞惠德藏條嶋瀨ァィゥェォャュョッヶヵヂヅヱヰ-‐–—―−",
    "高崎崎浜浜辺辺斉斉斉沢桜広国証鉄鋼竜真恵徳蔵条島瀬アイウエオヤユヨツケカジズエイーーーーーー",
)
_LARGE_KANA = str.maketrans("ァィゥェォャュョッヅ", "アイウエオヤユヨツズ", "・")
_KANA_DASH = re.compile("(?<=[ァ-ヶ])[-‐–—―−─]")
# A foreign holder's proxy, where the filer left out the word for it.
_BARE_PROXY = re.compile(r"^([ -~]{8,}?)\((?=.*(銀行|証券|バンク)).*")


@cache
def plain(name: str) -> str:
    """Half width and upper case, without spaces, footnote marks or the standing proxy clause."""
    text = "".join(unicodedata.normalize("NFKC", html.unescape(name)).upper().split())
    return _FOOTNOTE.sub("", _PROXY.sub("", text))


@cache
def key(name: str) -> str:
    """What stays the same however a name is spelled. The legal form is left out."""
    text = _LEGAL_FORM.sub("", _FORMER_NAME.sub("", plain(name)))
    text = re.sub(
        "(?<=[^A-Z])FG$", "フィナンシャルグループ", re.sub("HD$", "ホールディングス", text)
    )
    return _PUNCTUATION.sub("", text).translate(_VARIANTS)


@cache
def is_stock_company(name: str) -> bool:
    """Tells 小野建株式会社 from the person 小野 建, and from a family's 有限会社."""
    return bool(re.search(r"株式会社|\(株\)", plain(name)))


@cache
def _patterns() -> list[tuple[str, re.Pattern[str]]]:
    classes = rule_file("holder_classes.toml").items()
    return [
        (name, re.compile(rule["pattern"].translate(_LARGE_KANA)))
        for name, rule in classes
        if "pattern" in rule
    ]


@cache
def holder_class(name: str) -> str:
    text = _KANA_DASH.sub("ー", _BARE_PROXY.sub(r"\1", plain(name))).translate(_LARGE_KANA)
    return next(found for found, pattern in _patterns() if pattern.search(text))


def each(names: pd.Series, function: Callable[[str], object]) -> pd.Series:
    """Apply a function to each distinct name once."""
    at, distinct = pd.factorize(names, use_na_sentinel=False)
    found = [function(name) if isinstance(name, str) else None for name in distinct.tolist()]
    values = pd.array(found, dtype="boolean" if function is is_stock_company else "str")
    return pd.Series(values.take(at), index=names.index)
