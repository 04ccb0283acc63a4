"""J-Quants financial summaries, under their v2 names."""

from topix_pipeline.contracts.inputs import Summaries
from topix_pipeline.sources.formats.format import Format

TERMS = {"q1": "1Q", "q2": "2Q", "q3": "3Q", "fy": "FY"}
STAGES = {"paid": "Div", "forecast": "FDiv", "next": "NxFDiv"}

FORMAT = Format(
    Summaries,
    {
        "disclosed_on": ("DiscDate",),
        "disclosed_at": ("DiscTime",),
        "document": ("DocType",),
        "period_end": ("CurPerEn",),
        "year_end": ("CurFYEn",),
        "issued_shares": ("ShOutFY",),
        **{
            f"{stage}_{term}": (prefix + suffix,)
            for stage, prefix in STAGES.items()
            for term, suffix in TERMS.items()
        },
    },
)
