"""J-Quants index bars. The TOPIX endpoint's files have no code column."""

import pandas as pd

from topix_pipeline.contracts.table import Day, Table, column, optional
from topix_pipeline.messages import say
from topix_pipeline.rules.classification import SECTORS
from topix_pipeline.sources.formats.format import Format
from topix_pipeline.sources.tables.problems import Problems

# The sector series count up in hexadecimal, in the order of the sectors' own codes.
PRICE_IDS = {
    "0000": "topix",
    "0001": "second_section",
    "0028": "topix_core30",
    "0029": "topix_large70",
    "002A": "topix_100",
    "002B": "topix_mid400",
    "002C": "topix_500",
    "002D": "topix_small",
    "002E": "topix_1000",
    "002F": "topix_small500",
    **{f"{0x40 + n:04X}": f"sector33_{code}" for n, code in enumerate(sorted(SECTORS))},
    "0070": "growth_250",
    **{f"{0x80 + n:04X}": f"topix17_{n + 1:02}" for n in range(17)},
    "0091": "jasdaq",
    "0500": "prime_market",
    "0501": "standard_market",
    "0502": "growth_market",
}
# A total return code is the price code + 0x6000, but the markets' count up from 7000.
TOTAL_RETURN_IDS = {
    f"{int(code, 16) + (0x6B00 if code >= '0500' else 0x6000):04X}": index_id
    for code, index_id in PRICE_IDS.items()
}
SERIES = {
    "price": PRICE_IDS,
    "total_return": TOTAL_RETURN_IDS,
    "net_total_return": {"6095": "topix"},
}
INDEX_IDS = {code: index_id for ids in SERIES.values() for code, index_id in ids.items()}
VARIANTS = {code: variant for variant, ids in SERIES.items() for code in ids}


class IndexBars(Table):
    date: Day = column("Business day.", "business_day")
    code: str = optional("J-Quants' code for the index.")
    close: float = column("Index level.", gt=0)


def _convert(rows: pd.DataFrame, problems: Problems) -> pd.DataFrame:
    if "code" not in rows:
        return rows
    problems.add_where(rows, rows["code"].isna(), "Code", "is empty. Give the index's code.")
    # Excel drops the leading zeros.
    codes = rows["code"].str.normalize("NFKC").str.upper().str.removesuffix(".0").str.zfill(4)
    index_ids = codes.map(INDEX_IDS)
    if len(unknown := codes[index_ids.isna()].dropna().unique()):
        say("unknown_index_codes", path=problems.path, codes=unknown)
    return rows.assign(index_id=index_ids, variant=codes.map(VARIANTS))[index_ids.notna()]


FORMAT = Format(IndexBars, {"close": ("C",)}, _convert)
