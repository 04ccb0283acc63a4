"""Optional inputs for what filings cannot tell."""

from topix_pipeline.contracts.table import Count, Day, Table, column, dated, optional, stock_code

TREATMENTS = ("free_float", "non_free_float")
# FTSE Russell, Free Float Restrictions: at any size (section 1), from 10% (2) and from 30% (3).
ALWAYS_RESTRICTED = (
    *("government", "director", "employee_plan", "public_company", "lock_in", "incentive"),
    *("strategic", "swap", "non_negotiable"),
)
RESTRICTED_IF_LARGE = ("sovereign_fund", "private")
FTSE_KINDS = (*ALWAYS_RESTRICTED, *RESTRICTED_IF_LARGE, "portfolio", "nominee")


class Stakes(Table):
    """Cross-shareholdings from annual reports, with their issuers' codes already matched.

    They stand in for reports that you lack, and give codes to the names in those that you have.
    """

    doc_id: str = column("The holder's report.")
    holder_code: str = stock_code("The filer's securities code.")
    holder: str = column("The filer's name.")
    filed_on: Day = column("Filing date.")
    period_end: Day = column("The filer's fiscal year end.")
    kind: str = column("The table.", "choice", isin=["specified", "deemed"])
    held_by: str = optional("The filer's subsidiary that holds the stake.")
    code: str = optional("The issuer's securities code.", "code")
    name: str = column("The issuer, as written.")
    shares: Count = column("Shares held.", ge=0)

    class Config:
        name = "stakes"
        metadata = dated("filed_on", known_on="filed_on")


class FfwOverrides(Table):
    """Your own rulings. Each applies to reviews announced from its date, until a later one.

    `holder` needs name and treatment, and code for one company only. `alias` says that an issuer's
    name means a code. `company` sets base_ffw, or with none ends an earlier override.
    """

    type: str = column("What is overridden.", "choice", isin=["holder", "alias", "company"])
    date: Day = column("First day that it applies.")
    reason: str = column("Why. It is shown beside the result.")
    code: str = optional("The company.", "code")
    name: str = optional("The holder or issuer, in any spelling.")
    treatment: str = optional("For a holder.", "choice", isin=TREATMENTS)
    base_ffw: float = optional(
        "For a company: before the liquidity factor.", "fraction", gt=0, le=1
    )

    class Config:
        name = "ffw_overrides"
        metadata = dated("date")
        unique = ("type", "date", "code", "name")


class FtseHolders(Table):
    """Facts about holders for FTSE's float. The latest row for a company and holder holds.

    `director` covers family and affiliated companies, `private` covers founders, former directors,
    venture capital and individuals, and `non_negotiable` is for unconverted China A shares.
    """

    code: str = stock_code()
    holder: str = column("The holder, in any spelling.")
    date: Day = column("The day that the fact became known.")
    kind: str = column("The kind of holder or restriction.", "choice", isin=FTSE_KINDS)
    shares: Count = optional("The shares concerned on that date. Empty: all in the report.", ge=0)
    until: Day = optional("The day that a lock-in, incentive or contract expires.")
    concert: str = optional("A label shared by holders who act in concert.")
    nominee: str = optional("The nominee account through which `shares` are held.")

    class Config:
        name = "ftse_holders"
        metadata = dated("date")
        unique = ("code", "holder", "date")


class ForeignLimits(Table):
    """Legal limits on foreign ownership, besides those built in. 1 lifts a limit."""

    code: str = stock_code()
    date: Day = column("First day in force.")
    foreign_limit: float = column("Fraction of the shares.", "fraction", ge=0, le=1)

    class Config:
        name = "foreign_limits"
        metadata = dated("date")
        unique = ("code", "date")


class ConcentrationNotices(Table):
    """Regulators' high shareholding concentration warnings."""

    code: str = stock_code()
    date: Day = column("The day of the notice.")
    type: str = column(
        "`cleared`: FTSE Russell found that an old warning's concerns no longer apply.",
        "choice",
        isin=["warning", "rescinded", "cleared"],
    )

    class Config:
        name = "concentration_notices"
        metadata = dated("date")
        unique = ("code", "date")
