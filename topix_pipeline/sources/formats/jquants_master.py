"""The J-Quants master of listed issues, under its v2 and v1 names."""

import pandas as pd

from topix_pipeline.contracts.inputs import Securities
from topix_pipeline.contracts.table import Count, optional
from topix_pipeline.sources.formats.format import Format
from topix_pipeline.sources.problems import Problems

DOMESTIC_STOCK = 11


class Master(Securities):
    product: Count = optional("Product category.")


def _convert(rows: pd.DataFrame, _: Problems) -> pd.DataFrame:
    """A foreign stock has an ordinary market code; only its product category differs."""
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
