"""The J-Quants master of listed issues, under its v2 and v1 names."""

import re

import pandas as pd

from topix_pipeline.contracts.inputs import Securities
from topix_pipeline.contracts.table import Count, optional
from topix_pipeline.sources.formats.format import Format
from topix_pipeline.sources.tables.problems import Problems

DOMESTIC_STOCK = 11
# Under such a name `topix fetch` keeps only the rows that changed.
CHANGES_ONLY = re.compile(r"jquants_\d{4}-\d\d-\d\d\.csv")


class Master(Securities):
    product: Count = optional("Product category.")


def _convert(rows: pd.DataFrame, problems: Problems) -> pd.DataFrame:
    """A foreign stock has an ordinary market code; only its product category differs."""
    rows = rows.assign(is_whole_list=not CHANGES_ONLY.fullmatch(problems.path.name))
    if "product" not in rows:
        return rows
    is_other = rows["product"].fillna(DOMESTIC_STOCK) != DOMESTIC_STOCK
    return rows.assign(market=rows["market"].mask(is_other, "other"))


FORMAT = Format(
    Master,
    {
        "name": ("CoName", "CompanyName"),
        "sector33": ("S33", "Sector33Code", "S33Nm", "Sector33CodeName"),
        "market": ("Mkt", "MarketCode", "MktNm", "MarketCodeName"),
        "size": ("ScaleCat", "ScaleCategory"),
        "product": ("ProdCat",),
    },
    _convert,
)
