"""The daily tables. Rows are added day by day, and change only by a restatement."""

from topix_pipeline.contracts.inputs import VARIANTS
from topix_pipeline.contracts.table import (
    DAILY,
    Count,
    Day,
    Flag,
    Table,
    column,
    dated,
    optional,
    stock_code,
)

PRICE_SOURCES = ("quote", "trade", "base_price", "ex_rights", "last_price", "estimated")


class IndexPrices(Table):
    """The price used: quote, else trade, else theoretical ex-rights price, else the last price.

    Index Calculation Guidebook I.3. An `estimated` price is a basket's, plus an estimate of the
    dividend that it was net of.
    """

    date: Day = column("Business day.")
    code: str = stock_code()
    price: float = column("Yen.", gt=0)
    source: str = column("Which price it is.", isin=PRICE_SOURCES)

    class Config:
        name = "index_prices"
        metadata = DAILY


class Observations(Table):
    """The observation that TOPIX's index shares rest on, from the day that it was first used."""

    date: Day = column("First day that rests on it.")
    observed_on: Day = column("The close that it describes.")
    source: str = column("The input that it came from.")

    class Config:
        name = "observations"
        metadata = DAILY
        unique = ("date",)


class DividendsTaken(Table):
    """The `dividend_payments` that total return has taken, and what made good a late one."""

    date: Day = column("Adjustment date.")
    code: str = stock_code()
    ex_date: Day = column("Ex-dividend date.")
    due_on: Day = column("The adjustment date that the rules give. Earlier for a late input.")
    reason: str = column("The stage.", isin=["dividend", "dividend_minor_adjustment"])
    per_share: float = column("Yen a share, before tax.")

    class Config:
        name = "dividends_taken"
        metadata = DAILY


class IndexShares(Table):
    """Shares used for each index, after each change. A row holds until that stock's next row.

    Listed shares × FFW × cap-adjustment ratio × transition factor, or adjustment factor × 10,000.
    Index Calculation Guidebook I.2.
    """

    date: Day = column("Adjustment date.")
    index_id: str = column("Index.")
    code: str = stock_code()
    sequence: Count = column("Order among that stock's changes that day.", ge=0)
    step: Count = column("The kind of change, in the order that kinds apply.")
    reason: str = column("Why. The manual's page Evidence lists the reasons.")
    is_member: Flag = column("Is a constituent after the change.")
    listed_shares: float = optional("Listed shares for index purposes, where known.", gt=0)
    ffw: float = optional("Free-float weight as used, where known.", ge=0, le=1)
    cap_ratio: float = column("Cap-adjustment ratio.", gt=0, le=1)
    transition_factor: float = column("Transition factor.", gt=0, le=1)
    adjustment_factor: float = optional("For the formulas that use one.", ge=0)
    index_shares: float = column("Shares used for index calculation.", ge=0)
    share_change: float = column("Change in index shares.")
    lacks: str = optional("What keeps out a stock that the index's rules would take.")
    is_default_ffw: Flag = optional("True if the FFW is the default for a stock with no report.")

    class Config:
        name = "index_shares"
        metadata = DAILY


class MarketValues(Table):
    """Each index's current market value. Index Calculation Guidebook I.2."""

    date: Day = column("Business day.")
    index_id: str = column("Index.")
    market_value: float = column("Sum of index shares × price.", gt=0)
    constituents: Count = column("Number of constituents.", gt=0)
    is_estimated: Flag = optional("Some of that day's prices are `estimated`.")
    no_level_reason: str = optional(
        "Why the index has neither a level nor weights that day. This row is then only a link in "
        "the chain, from which the index resumes."
    )

    class Config:
        name = "market_values"
        metadata = dated("date", known_on="date", final_through="calculated_through")
        unique = ("date", "index_id")


class ConstituentWeights(Table):
    """Each constituent's weight at each close. A view over index shares and prices."""

    date: Day = column("Business day.")
    index_id: str = column("Index.")
    code: str = stock_code()
    price: float = column("The price used.", gt=0)
    ffw: float = optional("Free-float weight as used, where known.", ge=0, le=1)
    cap_ratio: float = column("Cap-adjustment ratio.", gt=0, le=1)
    transition_factor: float = column("Transition factor.", gt=0, le=1)
    index_shares: float = column("Shares used for index calculation.", ge=0)
    weight: float = column("Fraction of the index's market value.", ge=0, le=1)
    listed_shares: float = optional("Listed shares for index purposes, where known.", gt=0)
    is_estimated: Flag = optional("Some of that day's prices are `estimated`, and so each weight.")
    is_default_ffw: Flag = optional("True if the FFW is the default for a stock with no report.")

    class Config:
        name = "constituent_weights"
        unique = ("date", "index_id", "code")


class Adjustments(Table):
    """The ledger of every change to a base market value. Index Calculation Guidebook II.

    New base = old base × (previous market value + amounts − dividends) ÷ previous market value.
    """

    date: Day = column("Adjustment date.")
    index_id: str = column("Index.")
    code: str = stock_code("Securities code. Blank for `official_close`, which is no stock's.")
    reason: str = column("Why. The manual's page Evidence lists the reasons.")
    share_change: float = column("Change in index shares.")
    price: float = column("Price used for the adjustment. 0 for a split or a dividend.", ge=0)
    amount: float = column(
        "Share change × price, or what meets the official close. It enters every variant."
    )
    dividend: float = column("Dividend before tax. It enters total return.")
    net_dividend: float = column("Dividend after tax. It enters net total return.")

    class Config:
        name = "adjustments"
        metadata = DAILY


class IndexLevels(Table):
    """Market value ÷ base market value × base point. Index Calculation Guidebook I.1 and II.2."""

    date: Day = column("Business day.")
    index_id: str = column("Index.")
    variant: str = column("Series.", isin=VARIANTS)
    level: float = column("Two decimals, half up.", ge=0)
    level_exact: float = column("Unrounded.", gt=0)
    market_value: float = column("Current market value.", gt=0)
    base_market_value: float = column("After the day's adjustments.", gt=0)
    divisor: float = column("Base market value ÷ base point.", gt=0)
    is_rebased: Flag = column("The series is not on the scale of an official one.")
    own_level: float = optional(
        "Before that day's correction, on a day that follows the official close.", gt=0
    )
    is_estimated: Flag = optional(
        "That day's return rests on dividends that were spread by value, or on last year's size "
        "classes. TOPIX's own never does."
    )

    class Config:
        name = "index_levels"
        metadata = DAILY
        unique = ("date", "index_id", "variant")
