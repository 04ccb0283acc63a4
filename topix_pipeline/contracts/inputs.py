"""The inputs in canonical form. Each is a file or folder of that name in the data folder."""

from topix_pipeline.contracts.free_float_inputs import (
    ConcentrationNotices,
    FfwOverrides,
    ForeignLimits,
    FtseHolders,
    Stakes,
)
from topix_pipeline.contracts.table import (
    KNOWN_ON_ITS_DATE,
    WITH_WEIGHTS_FILE,
    Contract,
    Count,
    Day,
    Flag,
    Table,
    column,
    dated,
    name_of,
    optional,
    stock_code,
)
from topix_pipeline.rules.classification import MARKETS, SECTORS, SIZES
from topix_pipeline.rules.event_types import EVENT_TYPES

HOLDING_KINDS = ("major", "treasury", "cross", "officer", "specified", "deemed")
VARIANTS = ("price", "total_return", "net_total_return")
FILED_ON = "(SELECT filed_on FROM reports r WHERE r.doc_id = holdings.doc_id)"


class Securities(Table):
    """Listed issues with their sector and market. A dated row holds from its date."""

    code: str = stock_code()
    name: str = column("Company name.")
    sector33: str = column(
        "Sector, as JPX's code or name. Empty for funds.",
        "sector",
        isin=list(SECTORS),
        nullable=True,
    )
    market: str = column("Market segment, or JPX's label for it.", "market", isin=MARKETS)
    date: Day = optional("First day that the row holds. Empty: from the start.")
    size: str = optional("TOPIX size class.", "size", isin=list(SIZES))
    is_financial_holding: Flag = optional("Is a bank or insurance holding company.")
    is_whole_list: Flag = optional(
        "The rows of this date are all the listed issues, so a stock that they lack is gone. "
        "True for JPX's and J-Quants' own lists."
    )

    class Config:
        name = "securities"
        metadata = KNOWN_ON_ITS_DATE
        unique = ("code", "date")


class Shares(Table):
    """Listed shares for index purposes. A later row that events do not explain is adjusted for."""

    code: str = stock_code()
    date: Day = column("The day on which the count holds. With `as_of`: the first day to use it.")
    listed_shares: Count = column("Listed shares, without unlisted government shares.", gt=0)
    as_of: Day = optional("The day that the count describes. Events after it still apply.")

    class Config:
        name = "shares"
        metadata = KNOWN_ON_ITS_DATE
        unique = ("code", "date", "as_of")


class Summaries(Table):
    """Earnings summaries, as J-Quants has them: share counts, and dividends in yen a share.

    A count is used from the business day after its disclosure.
    """

    code: str = stock_code()
    disclosed_on: Day = column("Day of the disclosure.")
    disclosed_at: str = optional("Time of the disclosure.")
    document: str = optional("The type of document.")
    period_end: Day = column("The end of the period reported on.", nullable=True)
    year_end: Day = optional("The end of that period's fiscal year.")
    issued_shares: Count = optional("Issued shares at `period_end`, with treasury shares.")
    paid_q1: float = optional("Decided, first quarter.")
    paid_q2: float = optional("Decided, second quarter.")
    paid_q3: float = optional("Decided, third quarter.")
    paid_fy: float = optional("Decided, year end.")
    forecast_q1: float = optional("Forecast, first quarter.")
    forecast_q2: float = optional("Forecast, second quarter.")
    forecast_q3: float = optional("Forecast, third quarter.")
    forecast_fy: float = optional("Forecast, year end.")
    next_q1: float = optional("Next year's forecast, first quarter.")
    next_q2: float = optional("Next year's forecast, second quarter.")
    next_q3: float = optional("Next year's forecast, third quarter.")
    next_fy: float = optional("Next year's forecast, year end.")

    class Config:
        name = "summaries"
        metadata = dated("disclosed_on", known_on="disclosed_on")


class Prices(Table):
    """Daily prices in yen, unadjusted. Codes outside every index do no harm."""

    date: Day = column("Business day.", "business_day")
    code: str = stock_code()
    close: float = column("Last trade. Empty without one.", gt=0, nullable=True)
    quote: float = optional("Special or sequential trade quote at the close.", gt=0)
    base_price: float = optional("The exchange's base price for the day.", gt=0)
    traded_value: float = optional("Yen traded.", ge=0)
    adj_factor: float = optional("Price factor on an ex-rights day: 0.5 is a 2-for-1 split.", gt=0)

    class Config:
        name = "prices"
        metadata = KNOWN_ON_ITS_DATE
        unique = ("date", "code")


class Reports(Table):
    """Annual securities reports."""

    doc_id: str = column("Document id.")
    code: str = stock_code("The filer's securities code.")
    name: str = column("The filer's name.")
    period_end: Day = column("Fiscal year end.")
    filed_on: Day = column("Filing date.")
    issued_shares: Count = column("Issued common shares at the year end.", gt=0)
    amends: str = optional("The document that this one replaces.")
    tables_read: str = optional(
        "The kinds of holding whose table was read, even if empty, such as `major officer`. "
        "Empty: the kinds that have rows."
    )

    class Config:
        name = "reports"
        metadata = dated("filed_on", known_on="filed_on")
        unique = ("doc_id",)


class Holdings(Table):
    """The shareholding tables of each report, in the report's order."""

    doc_id: str = column("The report.")
    kind: str = column(
        "The table. `specified` and `deemed` rows name an issuer whose shares the filer holds; "
        "the others name a holder of the filer's shares.",
        "choice",
        isin=HOLDING_KINDS,
    )
    name: str = column("The holder or issuer, as written.")
    shares: Count = column("Shares held.", ge=0)
    ratio: float = optional(
        "Fraction of issued shares less treasury shares, as printed.", "fraction", ge=0, le=1
    )
    held_by: str = optional("The filer's subsidiary that holds a specified stake.")
    other_class_shares: Count = optional("Those of `shares` that are not common shares.", ge=0)

    class Config:
        name = "holdings"
        metadata = dated(FILED_ON, known_on=FILED_ON)


class Events(Table):
    """Corporate actions and changes of status, dated as in the company's notice."""

    code: str = stock_code()
    type: str = column("What happened.", "choice", isin=list(EVENT_TYPES))
    date: Day = column("The notice's date for this type; the adjustment date follows from it.")
    shares: Count = optional("Shares issued, cancelled, sold or sought.")
    ratio: float = optional("New shares for one old.", gt=0)
    price: float = optional("Yen paid for a new share, or a new line's base price.", ge=0)
    ffw: float = optional("The new FFW, as used in the index.", "fraction", gt=0, le=1)
    related_code: str = optional("The company absorbed, the predecessor, or the parent.", "code")
    value: str = optional("The market or the sector.")
    announced_on: Day = optional("The day of the notice. Empty: in good time.")

    class Config:
        name = "events"
        metadata = dated("date", known_on="announced_on")


class Dividends(Table):
    """Dividends in yen a share, before tax. A correction is a row with a later `announced_on`."""

    code: str = stock_code()
    ex_date: Day = column("Ex-dividend date.")
    estimated: float = optional("The company's forecast before the ex-date.", ge=0)
    previous: float = optional("The previous period's dividend, used without a forecast.", ge=0)
    actual: float = optional("The dividend as decided.", ge=0)
    announced_on: Day = optional("The day that `actual` was announced. Needed with it.")
    previous_ex_date: Day = optional("The ex-date of `previous`, to restate it for splits since.")

    class Config:
        name = "dividends"
        metadata = dated("ex_date", known_on="ex_date")
        unique = ("code", "ex_date", "announced_on")


class PublishedFfw(Table):
    """Official FFWs. One beats the estimate until that company's next review."""

    code: str = stock_code()
    date: Day = column("A day on which the value is in force.")
    ffw: float = column("As used in the index, with any liquidity factor.", "fraction", gt=0, le=1)

    class Config:
        name = "published_ffw"
        metadata = KNOWN_ON_ITS_DATE
        unique = ("code", "date")


class PublishedWeights(Table):
    """Official TOPIX weights at a close. Each date lists every constituent."""

    date: Day = column("Business day.", "business_day")
    code: str = stock_code()
    weight: float = column("Fraction of the index.", "fraction", ge=0, le=1)
    name: str = optional("Company name.")
    sector33: str = optional("Sector, as JPX's code or name.", "sector", isin=list(SECTORS))
    size: str = optional("TOPIX size class.", "size", isin=list(SIZES))
    has_liquidity_factor: Flag = optional("The flag that older files carry.")

    class Config:
        name = "published_weights"
        metadata = WITH_WEIGHTS_FILE
        unique = ("date", "code")


class Baskets(Table):
    """The stocks that TOPIX ETFs hold, from their portfolio composition files.

    `cash`, `units` and `futures` describe the whole fund, and repeat on each of its rows. Without
    the first two a basket shows no dividend, and its prices are taken to be closes.
    """

    date: Day = column("Fund Date.", "business_day")
    fund: str = stock_code("The ETF's code.")
    code: str = stock_code()
    quantity: float = column("Shares held. Empty if the file gives none.", gt=0, nullable=True)
    price: float = column(
        "The close of the business day before `date`, adjusted for that day's splits and "
        "dividends. Empty or 0 if the file gives none.",
        ge=0,
        nullable=True,
    )
    cash: float = optional("The fund's value apart from its stocks, in yen.")
    units: float = optional("The fund's units in issue.", gt=0)
    futures: float = optional("Futures contracts held.")
    name: str = optional("The stock's name, which the funds give in English.")

    class Config:
        name = "baskets"
        metadata = KNOWN_ON_ITS_DATE
        unique = ("date", "fund", "code")


class PublishedLevels(Table):
    """Official closes. They set each series' scale, and the level of a day priced from baskets."""

    date: Day = column("Business day.", "business_day")
    close: float = column("Index level.", gt=0)
    index_id: str = optional("Index. Empty: `topix`.")
    variant: str = optional("Series. Empty: `price`.", "choice", isin=VARIANTS)

    class Config:
        name = "published_levels"
        metadata = KNOWN_ON_ITS_DATE
        unique = ("date", "index_id", "variant")


class PublishedCloses(Table):
    """Stocks' closes from JPX's settlement file. They check the baskets, and price no day alone."""

    date: Day = column("Business day.", "business_day")
    code: str = stock_code()
    close: float = column("Yen.", gt=0)

    class Config:
        name = "published_closes"
        metadata = KNOWN_ON_ITS_DATE
        unique = ("date", "code")


class LiquidityList(Table):
    """Official liquidity-factor lists. Each date is a whole list, and beats the estimate."""

    date: Day = column("Effective date.")
    code: str = stock_code()

    class Config:
        name = "liquidity_list"
        metadata = KNOWN_ON_ITS_DATE
        unique = ("date", "code")


class TransitionList(Table):
    """Official lists of stocks whose weight is being phased out. They beat the own selection."""

    date: Day = column("Effective date.")
    code: str = stock_code()

    class Config:
        name = "transition_list"
        metadata = KNOWN_ON_ITS_DATE
        unique = ("date", "code")


class TradableValues(Table):
    """Tradable-share market values, as TSE notifies them. They decide the 2022–2025 reduction."""

    code: str = stock_code()
    date: Day = column("Base date: 2021-06-30, then each fiscal year end.")
    tradable_value: float = column("Yen.", ge=0)

    class Config:
        name = "tradable_values"
        metadata = dated("date")
        unique = ("code", "date")


class PublishedCapRatios(Table):
    """Official TOPIX cap-adjustment ratios. One holds until the next October."""

    code: str = stock_code()
    date: Day = column("Effective date.")
    cap_ratio: float = column("Factor on the stock's index shares.", "fraction", gt=0, le=1)

    class Config:
        name = "published_cap_ratios"
        metadata = KNOWN_ON_ITS_DATE
        unique = ("code", "date")


class IndexMembers(Table):
    """Members of the indices that run from a list. Each index and date is a whole list."""

    index_id: str = column("Index.")
    date: Day = column("Effective date.")
    code: str = stock_code()
    weight: float = optional("Theoretical weight, for modified weighting.", "fraction", gt=0, le=1)

    class Config:
        name = "index_members"
        metadata = dated("date")
        unique = ("index_id", "date", "code")


INPUTS: dict[str, Contract] = {
    name_of(contract): contract
    for contract in (
        Securities,
        Shares,
        Summaries,
        Prices,
        Reports,
        Holdings,
        Stakes,
        Events,
        Dividends,
        PublishedFfw,
        PublishedWeights,
        Baskets,
        PublishedLevels,
        PublishedCloses,
        LiquidityList,
        TransitionList,
        TradableValues,
        PublishedCapRatios,
        IndexMembers,
        FfwOverrides,
        FtseHolders,
        ForeignLimits,
        ConcentrationNotices,
    )
}
