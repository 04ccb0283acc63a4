"""What an index provider sends a fund each day: the last close, and the next open."""

from topix_pipeline.contracts.table import Day, Flag, Table, column, optional, stock_code

NOMINAL = "The index shares are known only in proportion to each other."


class DailyConstituents(Table):
    """Each constituent on each day, with its weights and returns. It is a view.

    A day's sum of `opening_weight` × `price_return` is the index's price return, before any
    correction to the official close. An index's first day has no opening weights or returns.
    """

    date: Day = column("Business day.")
    index_id: str = column("Index.")
    code: str = stock_code()
    name: str = optional("Company name on that day, in English if no list gives the Japanese.")
    name_en: str = optional("English name, from the funds' baskets.")
    sector33: str = optional("Sector code on that day.")
    size: str = optional("TOPIX size class on that day.")
    price: float = column("The price used for the close.", gt=0)
    index_shares: float = column("Shares used for index calculation.", ge=0)
    weight: float = column("Fraction of the index's market value at the close.", ge=0, le=1)
    opening_weight: float = optional(
        "The day's index shares at the previous close, which is adjusted for splits and "
        "allotments, but not for dividends."
    )
    price_return: float = optional(
        "From that adjusted close, as a fraction. A spun-off line that enters at no cost has "
        "none, and its value is in its parent's."
    )
    dividend: float = optional(
        "Yen a share that went ex, before tax, as estimated on the day. Later minor adjustments "
        "are in `adjustments`.",
        ge=0,
    )
    total_return: float = optional("The price return with that dividend.")
    is_nominal: Flag = column(NOMINAL)
    is_estimated: Flag = column(
        "The figures rest on dividends that were spread by value, on last year's size classes, or "
        "on a default FFW."
    )

    class Config:
        name = "daily_constituents"
        unique = ("date", "index_id", "code")


class NextOpen(Table):
    """Each index before the open of the business day after the last published one.

    It is provisional: each run replaces it, and it is no part of the published history.
    """

    date: Day = column("The business day that opens.")
    index_id: str = column("Index.")
    code: str = stock_code()
    name: str = optional("Company name, in English if no list gives the Japanese.")
    price: float = column("The last close, adjusted for splits and allotments.", ge=0)
    index_shares: float = column("0 for a stock that leaves.", ge=0)
    opening_weight: float = column("Fraction of the index at those prices.", ge=0, le=1)
    weight_change: float = column("From the weight at the last close.", ge=-1, le=1)
    reason: str = optional("Why its index shares change. Empty if they do not.")
    is_nominal: Flag = column(NOMINAL)
    is_estimated: Flag = column(
        "The closes hold dividends that were spread by value, the size classes are last year's, "
        "or the FFW is a default."
    )

    class Config:
        name = "next_open"
        unique = ("index_id", "code")
