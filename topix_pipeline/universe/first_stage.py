"""The 2022–2025 phased weighting reduction. Summary of TOPIX Calculation Rule Revisions (3)."""

import pandas as pd

from topix_pipeline.messages import say
from topix_pipeline.rules import calendar
from topix_pipeline.rules.parameters import parameter
from topix_pipeline.rules.reviews import Review
from topix_pipeline.rules.transition import FIRST_STAGE
from topix_pipeline.timeline import as_of
from topix_pipeline.universe.decision import Facts, base_date, first_match, in_reduction

RULE = parameter("first_transition")
FIRST_BASE_DATE = calendar.day(RULE["first_decision"])
FIRST_DECISION = Review(FIRST_BASE_DATE.year, 7)
ENOUGH = RULE["tradable_value"]


def _at_first_decision(facts: Facts, members: pd.Index) -> pd.Series:
    return as_of(facts.tradable_values, FIRST_BASE_DATE)["tradable_value"].reindex(members).dropna()


def _at_later_period(facts: Facts, nth: int, codes: pd.Index, review: Review) -> pd.Series:
    """The value for the nth reporting period after the first decision, counted from 0."""
    values = facts.tradable_values
    later = values[(values["date"] > FIRST_BASE_DATE) & (values["date"] < review.announced_on)]
    found = later.groupby("code").nth(nth).set_index("code")["tradable_value"].reindex(codes)
    if found.isna().any():
        say("tradable_value_missing", review=review.key, codes=found.index[found.isna()])
    return found


def first_decision(facts: Facts, decided: pd.DataFrame) -> pd.DataFrame:
    """The outcome of the first test of tradable share value, on the figures of June 2021."""
    value = _at_first_decision(facts, facts.members(decided, FIRST_BASE_DATE))
    return first_match(
        value.to_frame(),
        (value >= ENOUGH, "passed", "tradable-share value of ¥10 bn or more"),
        (True, "under_review", "tradable-share value under ¥10 bn"),
    ).assign(decision="first_decision")


def second_decision(facts: Facts, decided: pd.DataFrame) -> pd.DataFrame:
    """Which of the stocks that failed the first test are reduced from October 2022."""
    review = FIRST_STAGE.first
    first = _at_first_decision(facts, facts.members(decided, review.announced_on))
    if first.empty and not (facts.transition_list["date"] <= FIRST_STAGE.dates[-1]).any():
        say("no_first_stage")
    value = _at_later_period(facts, 0, first.index[first < ENOUGH], review).dropna()
    return first_match(
        value.to_frame(),
        (value >= ENOUGH, "passed", "tradable-share value is back at ¥10 bn or more"),
        (True, "reduced", "tradable-share value under ¥10 bn at both decisions"),
    ).assign(decision="second_decision")


def reevaluation(facts: Facts, decided: pd.DataFrame) -> pd.DataFrame:
    """October 2023's decision on each reduced stock: it is restored, halted or reduced further."""
    review = FIRST_STAGE.reevaluation
    codes = in_reduction(decided, FIRST_STAGE)
    is_priced = facts.market.is_priced(base_date(review))
    if codes.empty or not (is_priced or base_date(review) < facts.start.day):
        return pd.DataFrame()
    codes = codes.intersection(facts.members(decided, review.announced_on))
    value = _at_later_period(facts, 1, codes, review)
    ratios = facts.market.traded_value_ratio(base_date(review)) if is_priced else None
    ratio = pd.Series(ratios, index=codes, dtype=float)
    if len(unknown := codes[(value >= ENOUGH) & ratio.isna()]):
        say("traded_value_missing", codes=unknown, review=review.key)
    is_large, is_traded = value >= ENOUGH, ratio >= RULE["traded_value_ratio"]
    return first_match(
        pd.DataFrame({"tradable_value": value, "traded_value_ratio": ratio}),
        (
            is_large & is_traded,
            "restored",
            "¥10 bn or more, and a traded value ratio of 0.2 or more",
        ),
        (is_large & ratio.isna(), "halted", "¥10 bn or more; the traded value ratio is unknown"),
        (is_large, "halted", "¥10 bn or more, but a traded value ratio under 0.2"),
        (value.isna(), "continued", "no new tradable-share value is known"),
        (True, "continued", "tradable-share value still under ¥10 bn"),
    ).assign(decision="reevaluation")
