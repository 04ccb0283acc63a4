"""Our results beside JPX's."""

from topix_pipeline.contracts.table import (
    KNOWN_ON_ITS_DATE,
    WITH_WEIGHTS_FILE,
    Day,
    Flag,
    Table,
    column,
    optional,
    stock_code,
)


class LevelGaps(Table):
    """Each of our levels that has an official close."""

    date: Day = column("Business day.")
    index_id: str = column("Index.")
    variant: str = column("Series.")
    level: float = column("Ours, unrounded and before that day's correction.", gt=0)
    published: float = column("The official close.", gt=0)
    gap_bp: float = column("Ours ÷ official − 1, in basis points.")
    is_rescaled: Flag = column("Ours is rebased, so it is first scaled to the earliest close.")

    class Config:
        name = "level_gaps"
        metadata = KNOWN_ON_ITS_DATE
        unique = ("date", "index_id", "variant")


class WeightGaps(Table):
    """Our TOPIX weights against each weights file, before that file re-anchors them."""

    date: Day = column("The file's date.")
    code: str = stock_code()
    weight: float = column("Ours. 0 if it is not our constituent.", ge=0, le=1)
    published: float = column("JPX's. 0 if it is not in the file.", ge=0, le=1)
    gap_bp: float = column("Ours − JPX's, in basis points of the index.")
    likely_cause: str = optional("Empty where the gap is within the file's rounding.")
    drifted: float = optional("JPX's weight of the file before, moved only by prices.", ge=0, le=1)

    class Config:
        name = "weight_gaps"
        metadata = WITH_WEIGHTS_FILE
        unique = ("date", "code")


class ImpliedFfw(Table):
    """Official FFWs backed out of each weights file, and our estimates scored against them."""

    date: Day = column("The file's date.")
    code: str = stock_code()
    weight: float = column("JPX's weight.", ge=0, le=1)
    ffw: float = optional("With any liquidity factor. Empty where ambiguous.", gt=0, le=1)
    estimate: float = optional("Our last review in force, before the factor.", gt=0, le=1)
    is_exact: Flag = optional("The estimate, or the estimate × 0.75, is the official value.")
    is_within_a_band: Flag = optional("It is at most 0.05 away.")

    class Config:
        name = "implied_ffw"
        metadata = WITH_WEIGHTS_FILE
        unique = ("date", "code")
