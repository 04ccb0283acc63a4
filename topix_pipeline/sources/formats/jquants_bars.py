"""J-Quants daily bars, under their v2 and v1 names. The adjusted prices are never read."""

from topix_pipeline.contracts.inputs import Prices
from topix_pipeline.sources.formats.format import Format

FORMAT = Format(
    Prices,
    {
        "close": ("C",),
        "traded_value": ("Va", "TurnoverValue"),
        "adj_factor": ("AdjustmentFactor",),
    },
)
