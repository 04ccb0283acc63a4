"""FTSE Russell's free float, estimated from the same holdings."""

from topix_pipeline.contracts.table import (
    Count,
    Day,
    Flag,
    Table,
    column,
    dated,
    optional,
    stock_code,
)


class FtseFloat(Table):
    """Each company's estimated float at each FTSE quarterly review.

    FTSE Russell, Free Float Restrictions.
    """

    code: str = stock_code()
    cut_off: Day = column("Only what was known by this day is used.")
    effective_on: Day = column("The business day after the quarter's third Friday.")
    doc_id: str = column("The report used.")
    issued_shares: Count = column("Issued shares.", gt=0)
    restricted_shares: Count = column("Restricted shares, with treasury stock.", ge=0)
    measured_float: float = column("1 − restricted ÷ issued.", ge=0, le=1)
    free_float: float = column("After the buffers on small changes.", ge=0, le=1)
    foreign_limit: float = optional("The legal limit on foreign ownership.", ge=0, le=1)
    is_eligible: Flag = column("Float above 5%, and no concentration warning that bars it.")
    ftse_float: float = column("As used: the lower of float and limit, or 0.", ge=0, le=1)
    reason: str = column("What decided it.")

    class Config:
        name = "ftse_float"
        metadata = dated("effective_on", final_through="published_through")
        unique = ("code", "effective_on")


class FloatComparison(Table):
    """The holders that JPX's and FTSE's rules treat differently, as of the latest FTSE review."""

    code: str = stock_code()
    cut_off: Day = column("That review's cut-off.")
    holder: str = column("The holder, as written.")
    shares: Count = column("Shares held.", ge=0)
    jpx_counted_shares: Count = column("Non-free-float for JPX.", ge=0)
    ftse_restricted_shares: Count = column("Restricted for FTSE.", ge=0)
    float_difference: float = column("What this holder adds to FTSE's float over JPX's.")
    jpx_reason: str = column("Why, for JPX.")
    ftse_reason: str = column("Why, for FTSE.")

    class Config:
        name = "float_comparison"
