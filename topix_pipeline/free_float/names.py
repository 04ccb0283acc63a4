"""Names as filers write them → forms that can be compared, and classes of holder."""

import html
import re
import unicodedata
from collections.abc import Callable
from functools import cache
from string import ascii_uppercase

import pandas as pd

from topix_pipeline.rules.parameters import rule_file

_PROXY = re.compile(r"[(\[]?(常任代理人|国内連絡先|常代).*")
_FOOTNOTE = re.compile(r"\(?(注|※|\*)[\d,、.・]*\)?[\d,、.・]*(?=$|\(|※|\*|注)")
_FORMER_NAME = re.compile(r"\((旧|現)[^()]*(\([^()]*\)[^()]*)*\)")
_LEGAL_FORM = re.compile(
    r"株式[会會]社|有限[会會]社|合同会社|相互会社|\((株|有|同|相)\)|\(普通株式\)|普通株式$"
)
_PUNCTUATION = re.compile(r"[・･.,、'’()]")
# Filers mix up old and new character forms, small and large kana, and every kind of dash.
_VARIANTS = str.maketrans(
    "髙﨑嵜濵濱邉邊齋齊斎澤櫻廣國證鐵鐡龍眞惠德藏條嶋瀨會舘輌藝學氣團榮豐萬驛應圓與實寶壽藥纖鑛礦關"
    "縣臺灣燈爐觀譽醫淺莊橫黑禮靜冨𠮷栁槇曾瀧澁ァィゥェォャュョッヶヵヂヅヱヰ-‐–—―−─"
    "АВЕКМНОРСТХ",  # Cyrillic
    "高崎崎浜浜辺辺斉斉斉沢桜広国証鉄鉄竜真恵徳蔵条島瀬会館輛芸学気団栄豊万駅応円与実宝寿薬繊鉱鉱関"
    "県台湾灯炉観誉医浅荘横黒礼静富吉柳槙曽滝渋アイウエオヤユヨツケカジズエイーーーーーーー"
    "ABEKMHOPCTX",
)
_NOTE = re.compile(r"[(\[【〔<]([^()\[\]【】〔〕<>]*)[)\]】〕>]")
_NOTE_LABEL = re.compile(r"^(戸籍上?の?氏?名|本名|通称名?|旧姓|旧氏名|職業上の氏名)[:は、]*")
_OTHER_CLASS = re.compile("優先|種類株|種株|劣後|予約権|社債")
# The names of the letters A to Z, as `key` leaves them.
_SPELLED = (
    "エー/エイ ビー シー デイー/デー/デイ イー エフ ジー エイチ/エツチ アイ ジエイ/ジエー "
    "ケイ/ケー エル エム エヌ オー ピー キユー アール エス テイー/テー/テイ ユー ブイ "
    "ダブリユー エツクス ワイ ゼツト"
)
_LETTERS = {
    spelling: letter
    for letter, spellings in zip(ascii_uppercase, _SPELLED.split(), strict=True)
    for spelling in spellings.split("/")
}
_LETTER = re.compile("|".join(sorted(_LETTERS, key=len, reverse=True)))
_INITIALS = re.compile(f"^(?:{_LETTER.pattern}){{2,}}")
_LARGE_KANA = str.maketrans("ァィゥェォャュョッヅ", "アイウエオヤユヨツズ", "・")
_KANA_DASH = re.compile("(?<=[ァ-ヶ])[-‐–—―−─]")
# A foreign holder's proxy, where the filer left out the word for it.
_BARE_PROXY = re.compile(r"^([ -~]{8,}?)\((?=.*(銀行|証券|バンク)).*")


@cache
def plain(name: str) -> str:
    """The name in half-width capitals, without spaces, footnote marks or the standing proxy."""
    text = "".join(unicodedata.normalize("NFKC", html.unescape(name)).upper().split())
    # A voicing mark that was typed apart from its kana joins it once the spaces are gone.
    text = unicodedata.normalize("NFC", text)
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
def bare_key(name: str) -> str:
    """The key without notes in brackets, such as a reading or a registered name."""
    return key(_NOTE.sub("", _FORMER_NAME.sub("", plain(name))).lstrip("*※")) or key(name)


@cache
def noted_key(name: str) -> str | None:
    """The key of what the brackets hold, which for a person can be another name."""
    note = _NOTE.search(plain(name))
    return key(_NOTE_LABEL.sub("", note[1])) if note else None


@cache
def loose_key(name: str) -> str:
    """For a company that no key matches: without notes or long vowels, and initials in Latin."""
    text = key(name) if is_other_class(name) else bare_key(name)
    text = _INITIALS.sub(lambda run: _LETTER.sub(lambda one: _LETTERS[one[0]], run[0]), text)
    return text.replace("瓦斯", "ガス").replace("ー", "")


@cache
def is_other_class(name: str) -> bool:
    """Whether an issuer's name says that the stake is not in common shares."""
    return bool(_OTHER_CLASS.search(plain(name)))


@cache
def is_stock_company(name: str) -> bool:
    """Tells 小野建株式会社 from the person 小野 建, and from a family's 有限会社."""
    return bool(re.search(r"株式[会會]社|\(株\)", plain(name)))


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
    """The first class in holder_classes.toml whose pattern the name matches."""
    text = _KANA_DASH.sub("ー", _BARE_PROXY.sub(r"\1", plain(name))).translate(_LARGE_KANA)
    return next(found for found, pattern in _patterns() if pattern.search(text))


def each(names: pd.Series, function: Callable[[str], object]) -> pd.Series:
    """The function's result for each name. It is called once for each distinct name."""
    at, distinct = pd.factorize(names, use_na_sentinel=False)
    found = [function(name) if isinstance(name, str) else None for name in distinct.tolist()]
    is_test = function in (is_stock_company, is_other_class)
    values = pd.array(found, dtype="boolean" if is_test else "str")
    return pd.Series(values.take(at), index=names.index)
