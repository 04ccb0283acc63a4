"""What the ETF baskets show of the index."""

from topix_pipeline.contracts.stocks import Anchors
from topix_pipeline.contracts.table import Count, Day, Flag, Table, column, optional, stock_code


class BasketDays(Table):
    """What became of each basket. On each day one fund leads, and any other is compared with it."""

    date: Day = column("The basket's Fund Date.")
    fund: str = column("The ETF's code.")
    role: str = column("Its use.", isin=["lead", "compared", "refused"])
    stocks: Count = column("Stocks held.", ge=0)
    changes: Count = optional("Changes in the index that it showed.", ge=0)
    lags: Flag = optional("The fund shows a change a day after the index makes it.")
    gap_bp: float = optional("Active share against the lead fund.", ge=0)
    reason: str = optional("Why it was refused.")

    class Config:
        name = "basket_days"
        unique = ("date", "fund")


class BasketChanges(Table):
    """Each stock's index shares as the baskets show them. A row holds until that stock's next.

    A fund's flows and lot rounding are left out. The unit is a share of the first basket.
    """

    shown_on: Day = column("The Fund Date of the basket that showed it.")
    date: Day = column("The morning that it is taken to apply from.")
    code: str = stock_code()
    cause: str = column("The likely cause. `baskets` marks a first basket, or a change of fund.")
    index_shares: float = column("0 once the stock has left.", ge=0)
    shown: float = column("What the fund itself held, on the same scale.", ge=0)
    margin: float = column("The fund's rounding, on that scale.", ge=0)
    counted_on: Day = column("The day in whose shares these are counted: splits by then are in.")
    split: float = optional("New shares for one old, where the basket shows a split.", gt=0)
    split_on: Day = optional("Its ex-rights date. A day early if the fund adjusts its prices.")

    class Config:
        name = "basket_changes"
        unique = ("shown_on", "code")


class BasketPrices(Table):
    """The closes that baskets give, for the stocks and days that `prices` has no row for."""

    date: Day = column("Business day.")
    code: str = stock_code()
    close: float = column("Yen.", gt=0)

    class Config:
        name = "basket_prices"


class Closes(Table):
    """A view of `prices` and `basket_prices` together."""

    date: Day = column("Business day.")
    code: str = stock_code()
    close: float = optional("Last trade.", gt=0)
    quote: float = optional("Special or sequential trade quote at the close.", gt=0)
    base_price: float = optional("The exchange's base price for the day.", gt=0)
    traded_value: float = optional("Yen traded. A basket does not give it.", ge=0)

    class Config:
        name = "closes"


class BasketAnchors(Anchors):
    """Index shares and official FFWs backed out of the baskets, at the opening and each review."""

    date: Day = column("The morning that they hold from.")
    weight: float = column("At the last close.", ge=0, le=1)

    class Config:
        name = "basket_anchors"


class TransitionLists(Table):
    """`transition_list`, or else the lists that the weights and baskets show."""

    date: Day = column("Effective date.")
    code: str = stock_code()
    evidence: str = column("What shows it.", isin=["given", "step", "grid", "size"])

    class Config:
        name = "transition_lists"
        unique = ("date", "code")
