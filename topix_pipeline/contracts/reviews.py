"""What the quarterly reviews decide."""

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


class NonFreeFloat(Table):
    """Every holding behind each review, counted as non-free-float or not, with the reason.

    Free Float Weight Calculation Methodology (5).
    """

    announced_on: Day = column("The review's announcement date.")
    doc_id: str = column("The report of the company under review.")
    code: str = stock_code()
    holder: str = column("The holder, as written.")
    kind: str = column("The table that shows the holding.")
    holder_class: str = column("The class of holder.")
    shares: Count = column("Shares held, in the units of the report under review.", ge=0)
    counted_shares: Count = column("Of those, the non-free-float shares.", ge=0)
    reason: str = column("Why they count or do not.")
    source_doc_id: str = optional("The report that shows the holding.")

    class Config:
        name = "non_free_float"
        metadata = dated("announced_on", final_through="reviewed_through")


class FfwReviews(Table):
    """The estimated FFW of each company at its periodic review: 1 − non-FFW, rounded up to 0.05.

    Free Float Weight Calculation Methodology (2).
    """

    code: str = stock_code()
    announced_on: Day = column("Fifth business day of January, April, July or October.")
    effective_on: Day = column("Last business day of that month.")
    doc_id: str = column("The report used.")
    period_end: Day = column("The report's fiscal year end.")
    listed_shares: Count = column("Issued shares less unlisted government shares.", gt=0)
    non_free_float_shares: Count = column("Sum of the counted shares.", ge=0)
    base_ffw: float = column("The FFW before the liquidity factor.", gt=0, le=1)
    method: str = column("How `base_ffw` was reached.")
    raw_float: float = column("1 − non-FFW, with no official value and unrounded.", le=1)
    raw_ffw: float = column("`raw_float` rounded up.", ge=0.05, le=1)
    adjusted_float: float = optional("Unrounded, when it starts from an official FFW.")
    uncounted_strategic_shares: Count = column("Specified equity before it counted, in 2022.", ge=0)
    allowance_shares: Count = optional("Of the counted shares, our model's allowance.", ge=0)
    cancelled_shares: Count = optional("A large cancellation since, out of the denominator.", ge=0)
    error_scale: float = optional("Of the unrounded float's logistic error, by our model.", gt=0)
    has_hidden_factor: Flag = optional("The last official FFW probably held the liquidity factor.")

    class Config:
        name = "ffw_reviews"
        metadata = dated("announced_on", final_through="reviewed_through")
        unique = ("code", "announced_on")


class LateFfwReviews(FfwReviews):
    """The reviews that `ffw_reviews` lacks, as their reports were loaded after it was published.

    Each has its own review's dates, and counts in the index from the next day calculated.
    """

    class Config:
        name = "late_ffw_reviews"
        metadata = None


class EntrantFfws(Table):
    """The estimated FFW of each stock that enters TOPIX with no review and no official value.

    It serves until the stock has one of those, or is observed in a weights file or a basket.
    """

    code: str = stock_code()
    date: Day = column("The day of entry, or of the index's opening.")
    source: str = column("Where the value comes from.", isin=["report", "default"])
    base_ffw: float = column("Before the liquidity factor.", gt=0, le=1)
    doc_id: str = optional("The latest report from before that day.")

    class Config:
        name = "entrant_ffws"
        unique = ("code", "date")


class FfwReviewChanges(Table):
    """The companies whose FFW a review moves, by our estimate. It is a view of `ffw_reviews`."""

    announced_on: Day = column("The review's announcement day.")
    effective_on: Day = column("The day that it takes effect.")
    code: str = stock_code()
    name: str = optional("Company name, as in its report.")
    previous_ffw: float = column("In force before the review, without the liquidity factor.")
    ffw: float = column("Our estimate at the review, without the liquidity factor.")
    change: float = column("The new FFW less the previous one.")
    was_official: Flag = column("The previous FFW is JPX's, and no estimate of ours.")
    method: str = column("How the new FFW was reached.")
    doc_id: str = column("The report used.")

    class Config:
        name = "ffw_review_changes"
        unique = ("code", "announced_on")


class ExtraordinaryProposals(Table):
    """Each event that could lead to an extraordinary review, with its size.

    Free Float Weight Calculation Methodology (3).
    """

    code: str = stock_code()
    date: Day = column("The event's adjustment date.")
    type: str = column("The event.")
    shares: float = column("Shares issued or bought.")
    current_ffw: float = optional("Before the liquidity factor.", gt=0, le=1)
    proposed_ffw: float = optional("Before the liquidity factor.", gt=0, le=1)
    change: float = optional("Proposed − current.")
    status: str = column(
        "`accepted` is applied by a setting. `decided` has an `ffw_change` event that day. "
        "`unsized` lacks an FFW or a share count.",
        isin=["proposed", "accepted", "decided", "unsized"],
    )
    reason: str = column("What the size assumes.")

    class Config:
        name = "extraordinary_proposals"


class FfwHistory(Table):
    """Each company's FFW after each review or official value. A row holds until the next."""

    code: str = stock_code()
    date: Day = column("Effective date.")
    step: Count = column("Order within the day.")
    source: str = column("Where the value comes from.")
    base_ffw: float = column("Before the liquidity factor.", gt=0, le=1)
    official_ffw: float = optional("JPX's value as used. Empty for an estimate.", gt=0, le=1)
    has_liquidity_factor: Flag = optional(
        "What the official value shows, where it or a review can tell."
    )
    official_on: Day = optional("The day of the official value that this is, or starts from.")
    hidden_factor: str = optional(
        "Whether an official value that nothing else tells of includes the liquidity factor, by "
        "the company's last review: `likely` or `possible`."
    )

    class Config:
        name = "ffw_history"


class Selections(Table):
    """Each decision on a stock's place in TOPIX, with its figures and reason.

    Summary of TOPIX Calculation Rule Revisions (3), and the second-stage rules from 2026.
    """

    announced_on: Day = column("Announcement date.")
    effective_on: Day = column("Effective date.")
    code: str = stock_code()
    decision: str = column(
        "The occasion.",
        isin=[
            "first_decision",
            "second_decision",
            "reevaluation",
            "review",
            "new_listing",
            "transition_list",
        ],
    )
    outcome: str = column(
        "What was decided.",
        isin=[
            *("passed", "under_review", "reduced", "continued", "restored", "halted", "held"),
            *("stays", "added", "not_added", "removed"),
        ],
    )
    tradable_value: float = optional("Tradable-share market value in yen.", ge=0)
    traded_value_ratio: float = optional("Annual traded value ÷ float market value.", ge=0)
    float_market_value: float = optional("The base month's daily average in yen.", ge=0)
    cumulative_share: float = optional("Share of float market value down to this stock.", ge=0)
    reason: str = column("Why.")
    cutoff_value: float = optional("The least float market value inside its test's line.", ge=0)

    class Config:
        name = "selections"
        metadata = dated("effective_on", final_through="calculated_through")
        unique = ("effective_on", "code")


class Membership(Table):
    """TOPIX membership and transition factor after each change, those still to come included.

    Summary of TOPIX Calculation Rule Revisions (2).
    """

    code: str = stock_code()
    date: Day = column("Adjustment date.")
    step: Count = column("Order within the day.")
    reason: str = column("The event.")
    is_member: Flag = column("Is a constituent.")
    transition_factor: float = optional("Empty: none is known, and 1 applies.", gt=0, le=1)

    class Config:
        name = "membership"


class LiquidityLists(Table):
    """The record as published: the stocks whose FFW is multiplied by 0.75, and for how long.

    Free Float Weight Calculation Methodology (4).
    """

    announced_on: Day = column("Fifth business day of April, or the day of entry.")
    effective_on: Day = column("Last business day of April, or the day of entry.")
    expires_on: Day = column("The factor ends before this day's open, unless listed again.")
    code: str = stock_code()
    reason: str = column(
        "Why. `turnover_estimate` is our own screen.",
        isin=[
            *("given", "carried_forward", "turnover_estimate", "new_entrant", "addition"),
            *("inherited", "inherited_estimate"),
        ],
    )

    class Config:
        name = "liquidity_lists"
        metadata = dated("effective_on", final_through="calculated_through")
        unique = ("effective_on", "code", "reason")


class CapRatios(Table):
    """The cap-adjustment ratios that hold a stock to 10% of TOPIX, each for a year.

    Summary of TOPIX Calculation Rule Revisions (2).
    """

    effective_on: Day = column("Effective date.")
    code: str = stock_code()
    cap_ratio: float = column("Factor on the stock's index shares.", gt=0, le=1)
    base_date: Day = optional("The day measured.")
    weight: float = optional("The weight on that day without a cap.", gt=0, le=1)
    reason: str = column("Origin.", isin=["measured", "given"])

    class Config:
        name = "cap_ratios"
        metadata = dated("effective_on", final_through="calculated_through")
        unique = ("effective_on", "code")


class SelectionsInForce(Selections):
    """`selections` as today's inputs give them. They differ only after an input came late."""

    class Config:
        name = "selections_in_force"
        metadata = dated("effective_on", final_through="decided_through")


class LiquidityListsInForce(LiquidityLists):
    """What the index uses now: the stocks whose FFW is multiplied by 0.75, by today's inputs.

    It differs from `liquidity_lists` only after an input came late.
    """

    class Config:
        name = "liquidity_lists_in_force"
        metadata = dated("effective_on", final_through="decided_through")


class CapRatiosInForce(CapRatios):
    """`cap_ratios` as today's inputs give them. They differ only after an input came late."""

    class Config:
        name = "cap_ratios_in_force"
        metadata = dated("effective_on", final_through="decided_through")
