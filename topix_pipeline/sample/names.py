"""Invented names. Only the generic words that tell a holder's type are real."""

from itertools import product

import numpy as np

_HEADS = "霧暁朧凪雫楓葵蛍燕鶯琥碧翠茜篝暦宵杏漣柊"
_TAILS = "峰浦森瀬波原丘灯音舟環苑嶺汀庵羽泉路帆央"
_KANA = "アカサタナマラキシニミリクスヌムルケセテネメレコソトノモロ"
_GIVEN = ("朔太郎", "灯子", "奏一", "澄江", "湊介", "千景", "律雄", "詩乃", "航志", "和葉", "悠策")
_SURNAMES = tuple(head + tail for head, tail in product(_HEADS, "沢橋倉谷村堂"))

# The word that ends a company's name, by sector.
TRADES = {
    "0050": "水産", "1050": "鉱業", "2050": "建設", "3050": "食品", "3100": "紡績",
    "3150": "製紙", "3200": "化学", "3250": "製薬", "3300": "石油", "3350": "ゴム",
    "3400": "硝子", "3450": "製鋼", "3500": "金属", "3550": "製罐", "3600": "機械",
    "3650": "電機", "3700": "自動車", "3750": "精機", "3800": "楽器", "4050": "電力",
    "5050": "鉄道", "5100": "汽船", "5150": "航空", "5200": "倉庫", "5250": "通信",
    "6050": "商事", "6100": "百貨店", "7050": "銀行", "7100": "證券", "7150": "損害保険",
    "7200": "リース", "8050": "地所", "9050": "サービス",
}  # fmt: skip

_PROXY = "（常任代理人　株式会社月代銀行決済営業部）"
MASTER_TRUSTS = (
    "星霜マスタートラスト信託銀行株式会社（信託口）",
    "株式会社雲居カストディ銀行（信託口）",
)
CUSTODIANS = (
    f"LANTERNFIELD GLOBAL CUSTODY BANK CLIENT OMNIBUS ACCOUNT{_PROXY}",
    f"QUILLHAVEN BANK AND TRUST COMPANY CLIENT ACCOUNT 700114{_PROXY}",
    "MARROWGATE GLOBAL CUSTODY NOMINEES LIMITED(常任代理人 株式会社星霜銀行)",
)
INSURERS = ("常夜生命保険相互会社", "花筏生命保険相互会社", "薄明生命保険株式会社")
BANKS = ("株式会社月代銀行", "株式会社星霜銀行", "雲居證券株式会社")
DEPOSITARY = f"THISTLEMOOR BANK AS DEPOSITARY BANK FOR DEPOSITARY RECEIPT HOLDERS{_PROXY}"
SECURITIES_FINANCE = "星霜証券金融株式会社"
RETIREMENT_TRUST = "月代信託銀行株式会社（退職給付信託　{}口）"
BLOCK_BUYER = "合同会社夕星インベストメント"
GOVERNMENT = "財務大臣"


def company_names(sectors: list[str], rng: np.random.Generator) -> list[str]:
    """Names that differ even without their trade and legal form."""
    kanji = rng.permutation(["".join(pair) for pair in product(_HEADS, _TAILS)])
    kana = rng.permutation(["".join(triple) + "ア" for triple in product(_KANA, repeat=3)])
    forms = rng.choice(["{}株式会社", "株式会社{}"], len(sectors), p=[0.65, 0.35])
    return [
        form.format(stem + TRADES[sector])
        for form, stem, sector in zip(forms, [*kanji, *kana], sectors, strict=False)
    ]


def bare(company: str) -> str:
    """A company's name without its legal form."""
    return company.replace("株式会社", "")


def abbreviated(company: str, rng: np.random.Generator) -> str:
    """A company as another's report spells it."""
    return company.replace("株式会社", "㈱" if rng.random() < 0.85 else "(株)")


def people(count: int, rng: np.random.Generator) -> list[str]:
    """So many made-up names of people."""
    surnames = rng.choice(len(_SURNAMES), count, replace=False)
    return [f"{_SURNAMES[i]}　{_GIVEN[rng.integers(len(_GIVEN))]}" for i in surnames]


def padded(person: str) -> str:
    """A name as a table of officers spaces it out."""
    return "　　".join("　".join(part) for part in person.split())
