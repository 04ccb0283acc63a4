"""What the inputs say about each stock, set on the index calendar. Rebuilt when inputs change."""

from topix_pipeline.contracts.table import (
    KNOWN_ON_ITS_DATE,
    WITH_WEIGHTS_FILE,
    Count,
    Day,
    Flag,
    Table,
    column,
    dated,
    optional,
    stock_code,
)


class CorporateActions(Table):
    """Events, and splits found in prices, with the adjustment date that the rules give.

    Index Calculation Guidebook II.1.
    """

    code: str = stock_code()
    type: str = column("The type of event.")
    date: Day = column("The notice's date for this type.")
    adjusted_on: Day = column("The index changes before this day's open.")
    is_late: Flag = column("The notice came too late for the usual adjustment date.")
    shares: float = optional("Change in listed shares, in the units of the adjustment date.")
    ratio: float = optional("New shares for one old.", gt=0)
    price: float = optional("Payment price, or a new line's base price.", ge=0)
    ffw: float = optional("An extraordinary review's result.", gt=0, le=1)
    related_code: str = optional("The company absorbed, the predecessor, or the parent.")
    value: str = optional("The market or the sector.")
    predecessor: str = optional(
        "A technical listing's largest predecessor, or a spin-off's parent."
    )
    is_inferred: Flag = optional("A split or spin-off that only the baskets show.")

    class Config:
        name = "corporate_actions"
        metadata = dated("adjusted_on")


class ShareCounts(Table):
    """Each count from `shares`, `summaries` and `reports` that was the latest word on its day."""

    code: str = stock_code()
    date: Day = column("First day that it is used.")
    counted_on: Day = column("The day that it describes.")
    listed_shares: Count = column("The count as given.", gt=0)
    source: str = column("`undated` is a row of `shares` with no `as_of`.")

    class Config:
        name = "share_counts"
        metadata = dated("date")
        unique = ("code", "date")


class ListedShares(Table):
    """Listed shares for index purposes after each change. Index Calculation Guidebook I.2.1)."""

    code: str = stock_code()
    date: Day = column("Adjustment date.")
    step: Count = column("Order within the day.")
    reason: str = column("The event.")
    listed_shares: float = optional("Empty until a count is known.", gt=0)
    split_factor: float = column("Shares now for one share before any split or allotment.", gt=0)
    payment_price: float = optional("Yen paid for an allotted share.", ge=0)
    counted_on: Day = optional("For a row from `share_counts`: the day that it describes.")
    count_source: str = optional("For such a row: its `source`.")

    class Config:
        name = "listed_shares"


class StockProfiles(Table):
    """Each stock's name, classification and listing status after each change."""

    code: str = stock_code()
    date: Day = column("First day that the row holds.")
    step: Count = column("Order within the day.")
    reason: str = column("The event or input.")
    name: str = optional("Company name.")
    sector33: str = optional("Sector code.")
    market: str = optional("Market segment.")
    size: str = optional("TOPIX size class.")
    is_financial_holding: Flag = column("Is a bank or insurance holding company.")
    is_listed: Flag = column("Is past a new listing's waiting time, and not removed as delisted.")
    is_designated: Flag = column("Is designated for delisting or on alert.")

    class Config:
        name = "stock_profiles"
        metadata = KNOWN_ON_ITS_DATE


class DividendPayments(Table):
    """Dividends as total return takes them: the estimate, then any minor adjustment.

    Index Calculation Guidebook II.2.2).
    """

    code: str = stock_code()
    ex_date: Day = column("Ex-dividend date, or the day of a minor adjustment from `cash`.")
    date: Day = column("Adjustment date.")
    reason: str = column("The stage.", isin=["dividend", "dividend_minor_adjustment"])
    per_share: float = column("Yen a share, before tax. A minor adjustment can be negative.")
    is_derived: Flag = optional("It does not come from `dividends`.")
    source: str = optional(
        "An input, or as in `basket_dividends`.", isin=["dividends", "summaries", "closes", "cash"]
    )

    class Config:
        name = "dividend_payments"
        metadata = KNOWN_ON_ITS_DATE
        unique = ("code", "ex_date", "date", "reason")


class Anchors(Table):
    """Index shares and official FFWs backed out of each weights file."""

    code: str = stock_code()
    date: Day = column("The close that the file describes.")
    index_shares: float = column("Weight × total market value ÷ price.", ge=0)
    is_in_yen: Flag = column("The total market value is the real one, not a nominal scale.")
    implied_ffw: float = optional("The official FFW. Empty where ambiguous.", gt=0, le=1)
    margin: float = optional("The rounding of the weight, in index shares.", ge=0)
    cap_ratio: float = optional("A cap ratio that the weight and the other parts show.", gt=0, le=1)

    class Config:
        name = "anchors"
        metadata = WITH_WEIGHTS_FILE
        unique = ("code", "date")


class OfficialFfw(Table):
    """Every FFW known from JPX: published, backed out of weights, or an extraordinary result."""

    code: str = stock_code()
    date: Day = column("First day that the value applies.")
    step: Count = column("Order within the day.")
    source: str = column(
        "Origin.", isin=["published_ffw", "published_weights", "baskets", "ffw_change"]
    )
    ffw: float = column("As used in the index.", gt=0, le=1)
    base_ffw: float = column("Before the liquidity factor.", gt=0, le=1)
    has_liquidity_factor: Flag = optional("Empty where the value alone cannot tell.")
    may_hide_factor: Flag = optional("Neither the value nor anything else tells.")

    class Config:
        name = "official_ffw"
        metadata = dated(
            "date", known_on="if(source = 'published_weights', end_of_next_month(date), date)"
        )
