"""What the ETF baskets show of the index."""

from topix_pipeline.contracts.stocks import Anchors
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


class BasketDays(Table):
    """What became of each basket. On each day one fund leads, and any other is compared with it."""

    date: Day = column("The basket's Fund Date.")
    fund: str = column("The ETF's code.")
    role: str = column(
        "Its use. An `old` one is the last again, under a new date.",
        isin=["lead", "compared", "refused", "old"],
    )
    stocks: Count = column("Stocks held.", ge=0)
    changes: Count = optional("Changes in the index that it showed.", ge=0)
    lags: Flag = optional("Some of them were sized from the next basket, as the fund was late.")
    gap_bp: float = optional("Active share against the lead fund.", ge=0)
    reason: str = optional("Why it was not used.")
    gives_closes: Flag = optional("The business day before is priced from baskets.")
    has_cash: Flag = optional("A basket gives its fund's cash and units.")
    ex_date: Day = optional("The day since the basket before that can be an ex-dividend date.")
    dividend_bp: float = optional(
        "The dividends that went ex on it, over the index's value without them. Empty if no fund "
        "can tell.",
        ge=0,
    )
    unit_value: float = optional("The fund's stocks and cash, for one of its units.")

    class Config:
        name = "basket_days"
        unique = ("date", "fund")


class BasketChanges(Table):
    """Each stock's index shares as the baskets show them. A row holds until that stock's next.

    A fund's flows and lot rounding are left out. The unit is a share of the first basket.
    """

    shown_on: Day = column("The Fund Date of the basket that showed it.")
    date: Day = column("Its likely effective date.")
    code: str = stock_code()
    cause: str = column("The likely cause. `baskets` marks the first basket.")
    index_shares: float = column("0 once the stock has left.", ge=0)
    shown: float = column("What the fund itself held, on the same scale.", ge=0)
    margin: float = column("The fund's rounding, on that scale.", ge=0)
    counted_on: Day = column("The day in whose shares these are counted: splits by then are in.")
    split: float = optional("New shares for one old, where the basket shows a split.", gt=0)
    split_on: Day = optional("Its ex-rights date.")
    parent: str = optional("The stock that a new line was spun off from.")

    class Config:
        name = "basket_changes"
        unique = ("shown_on", "code")


class BasketPrices(Table):
    """The closes that baskets give, for the stocks and days that `prices` has no row for."""

    date: Day = column("Business day.")
    code: str = stock_code()
    close: float = column("Yen.", gt=0)
    is_estimated: Flag = optional("It is the basket's price plus an estimate of the dividend.")

    class Config:
        name = "basket_prices"


class BasketDividends(Table):
    """The dividends that baskets show, for the stocks that no other input gives one for."""

    code: str = stock_code()
    ex_date: Day = column("Ex-dividend date.")
    per_share: float = column("Yen for a share of the day before, before tax.", gt=0)
    source: str = column(
        "`closes` is observed: the gap between a true close and the basket's price. `cash` is an "
        "estimate: the rest of what the funds' cash shows, spread in proportion to value.",
        isin=["closes", "cash"],
    )

    class Config:
        name = "basket_dividends"
        unique = ("code", "ex_date")


class BasketGains(Table):
    """What the funds' units gained on JPX's close in each month, on the days that were no ex-date.

    Total return takes a gain of over 1 bp as that month's minor adjustment.
    """

    date: Day = column("The month's last business day.")
    gain_bp: float = column("After the funds' fees.")
    days: Count = column("The business days that it covers.", gt=0)

    class Config:
        name = "basket_gains"
        unique = ("date",)


class BasketFaults(Table):
    """Each constituent's row that a basket lacks, or that was not believed."""

    date: Day = column("The basket's Fund Date.")
    fund: str = column("The ETF's code.")
    code: str = stock_code()
    fault: str = column(
        "What is wrong. `price` is beyond the daily limit, or differs from a likelier one. "
        "`quantity` differs from the index shares, which another fund holds.",
        isin=["missing", "no price", "price", "no quantity", "quantity"],
    )
    is_replaced: Flag = column("Another source gave the price. Otherwise the last one stands.")
    gap_bp: float = optional("What the row would have added to the index's value.")

    class Config:
        name = "basket_faults"
        unique = ("date", "fund", "code")


class BasketMonthEnds(Table):
    """What the baskets had shown of each stock by each month's last. Later runs start from here."""

    date: Day = column("The Fund Date of the month's last basket.")
    code: str = stock_code()
    index_shares: float = column("As in `basket_changes`.", ge=0)
    margin: float = column("Their rounding.", ge=0)
    sized_by: str = column("The fund whose quantity they are.")
    before_month_end: float = column("The index shares before the month end's changes.", ge=0)
    shown: float = optional("What the largest fund held, on the same scale.", ge=0)
    lasted: float = column("The baskets in a row for which that has differed.", ge=0)
    last_quantity: float = optional("The latest holding, on that day's largest fund's scale.")
    last_margin: float = optional("Its rounding.")
    last_price: float = optional("The latest price that was believed.")
    days_unpriced: float = optional("Business days since that price.", ge=0)
    next_basket: Day = column("The Fund Date of the next basket, which had a say in these.")
    digest: str = column("A digest of all the inputs up to that basket.")
    net_yield: float = optional("The dividends that `last_price` is net of, as a share of all.")

    class Config:
        name = "basket_month_ends"
        unique = ("date", "code")


class Closes(Table):
    """A view of `prices` and `basket_prices` together."""

    date: Day = column("Business day.")
    code: str = stock_code()
    close: float = optional("Last trade.", gt=0)
    quote: float = optional("Special or sequential trade quote at the close.", gt=0)
    base_price: float = optional("The exchange's base price for the day.", gt=0)
    traded_value: float = optional("Yen traded. A basket does not give it.", ge=0)
    is_estimated: Flag = optional("It is a basket's price plus an estimate of the dividend.")

    class Config:
        name = "closes"


class BasketAnchors(Anchors):
    """Index shares and official FFWs backed out of the baskets, at the opening and each review."""

    date: Day = column("Their effective date.")
    weight: float = column("At the last close.", ge=0, le=1)

    class Config:
        name = "basket_anchors"
        metadata = dated("date", known_on="date", final_through="decided_through")


class TransitionLists(Table):
    """`transition_list`, or else the lists that the weights and baskets show."""

    date: Day = column("Effective date.")
    code: str = stock_code()
    evidence: str = column("What shows it.", isin=["given", "step", "grid", "size"])

    class Config:
        name = "transition_lists"
        metadata = dated("date")
        unique = ("date", "code")
