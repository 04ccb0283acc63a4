"""JPX's TOPIX weights: the Japanese and English CSV files, and the older workbook."""

import pandas as pd

from topix_pipeline.contracts.inputs import PublishedWeights
from topix_pipeline.sources import limits
from topix_pipeline.sources.formats.format import Format
from topix_pipeline.sources.tables.problems import Problems


def _convert(rows: pd.DataFrame, _: Problems) -> pd.DataFrame:
    """Where there is a flag column, JPX marks only the stocks that have the factor."""
    return rows.fillna({"has_liquidity_factor": False})


FORMAT = Format(
    PublishedWeights,
    {
        "name": ("Issue",),
        "weight": ("TOPIXに占める個別銘柄のウエイト", "Component Weight (TOPIX)"),
        "size": ("ニューインデックス区分", "New Index Series Code"),
        "has_liquidity_factor": ("調整係数対象銘柄",),
    },
    _convert,
    max_bytes=limits.MAX_JPX_FILE_BYTES,
)
