"""The decisions on who stays in TOPIX, each taken in turn: one depends on those before."""

from collections.abc import Callable
from functools import partial

import pandas as pd

from topix_pipeline.contracts.reviews import Selections
from topix_pipeline.contracts.table import conform
from topix_pipeline.errors import InputError
from topix_pipeline.messages import say
from topix_pipeline.rules import calendar
from topix_pipeline.rules.reviews import Review, next_selection
from topix_pipeline.rules.start import Start
from topix_pipeline.rules.transition import FIRST_STAGE, REDUCING, SECOND_STAGE, Stage, stage_of
from topix_pipeline.timeline import stack
from topix_pipeline.universe import first_stage, second_stage
from topix_pipeline.universe.decision import Facts, base_date, in_reduction, outcomes

# (facts, the decisions so far) → a row a code.
Decide = Callable[[Facts, pd.DataFrame], pd.DataFrame]
REASONS = {
    "given": "on the given list",
    "step": "inferred: its index shares fell by the step",
    "grid": "inferred: its FFW is on the grid only without the factor",
    "size": "inferred: it shows nothing, and most stocks of its size are reduced",
}
Occasion = tuple[pd.Timestamp, pd.Timestamp, Decide]


def selections(
    facts: Facts, final: pd.DataFrame, after: pd.Timestamp, through: pd.Timestamp
) -> pd.DataFrame:
    """The decisions effective after `after` and announced by `through`."""
    decided = final
    # A given list follows our own decision of the same day, and replaces its rows.
    occasions = [*_own_occasions(facts, through), *_given_occasions(facts)]
    for effective_on, announced_on, decide in sorted(occasions, key=lambda each: each[0]):
        # A list with no announcement of its own is needed a day ahead, for the next open.
        is_due = announced_on <= through or effective_on <= calendar.next_day(through)
        if effective_on > after and is_due:
            rows = decide(facts, decided).rename_axis("code").reset_index()
            rows = conform(
                Selections, rows.assign(announced_on=announced_on, effective_on=effective_on)
            )
            decided = stack(decided, rows).drop_duplicates(["effective_on", "code"], keep="last")
    return decided[decided["effective_on"] > after].sort_values(["effective_on", "code"])


def _own_occasions(facts: Facts, through: pd.Timestamp) -> list[Occasion]:
    periodic: list[tuple[Review, Decide]] = [
        (first_stage.FIRST_DECISION, first_stage.first_decision),
        (FIRST_STAGE.first, first_stage.second_decision),
        (FIRST_STAGE.reevaluation, first_stage.reevaluation),
        (SECOND_STAGE.reevaluation, second_stage.reevaluation),
    ]
    review = SECOND_STAGE.first
    while review.announced_on <= through:
        periodic.append((review, partial(second_stage.review, review)))
        review = next_selection(review.effective_on)
    listings: list[Occasion] = [
        (calendar.day(calendar.month_end(day, 1)), day, partial(second_stage.new_listings, day))
        for day in second_stage.listing_month_ends(facts)
    ]
    occasions = [*listings, *((r.effective_on, r.announced_on, decide) for r, decide in periodic)]
    return [each for each in occasions if each[0] > facts.start.day or _is_retraced(facts, each)]


def _is_retraced(facts: Facts, occasion: Occasion) -> bool:
    """Whether to take a decision from before the opening, which needs the figures of its time."""
    effective_on, announced_on, _ = occasion
    # Observed weights already hold it, and the decision of 2021 changed no weight.
    if facts.start.is_from_weights or effective_on < FIRST_STAGE.dates[0]:
        return False
    if stage_of(effective_on) == FIRST_STAGE:
        return bool((facts.tradable_values["date"] <= first_stage.FIRST_BASE_DATE).any())
    review = Review(effective_on.year, 10)
    measured_on = base_date(review) if announced_on == review.announced_on else announced_on
    return len(facts.market.prices(measured_on, measured_on)) > 0


def _given_occasions(facts: Facts) -> list[Occasion]:
    occasions: list[Occasion] = []
    for date, listed in facts.transition_list.groupby("date"):
        stage = stage_of(date)
        day = max(calendar.day(calendar.on_or_after(date)), stage.first.effective_on)
        if day > stage.dates[-1]:
            raise InputError(
                f"transition_list has a list dated {date:%F}, when no reduction is under way. They "
                "run from 2022-10-31 to 2025-01-31 and from 2026-10-30 to 2028-07-31."
            )
        is_periodic = day in (stage.first.effective_on, stage.reevaluation.effective_on)
        announced_on = Review(day.year, day.month).announced_on if is_periodic else day
        occasions.append(
            (day, announced_on, partial(_given, listed.set_index("code")["evidence"], day, stage))
        )
    return occasions


def _given(
    evidence: pd.Series, day: pd.Timestamp, stage: Stage, facts: Facts, decided: pd.DataFrame
) -> pd.DataFrame:
    """The listed stocks are reduced. Those that we had reduced and JPX has not are let off."""
    is_reevaluated = day >= stage.reevaluation.effective_on
    spared = in_reduction(decided, stage).difference(evidence.index)
    is_given = (evidence == "given").all()
    let_off = "restored" if stage == FIRST_STAGE else "held"
    return pd.concat(
        [
            outcomes(
                evidence.index, "continued" if is_reevaluated else "reduced", evidence.map(REASONS)
            ),
            outcomes(
                spared,
                let_off if is_reevaluated else "stays",
                "not on the given list" if is_given else "inferred: it shows no step",
            ),
        ]
    ).assign(decision="transition_list")


def say_unknown_at_opening(decided: pd.DataFrame, opened_on: pd.Timestamp) -> None:
    """For an opening from parts during a reduction whose stocks nothing names."""
    first, *_, last = stage_of(opened_on).dates
    is_known = decided["effective_on"].between(first, last) & (decided["decision"] != "new_listing")
    if first <= opened_on < last and not is_known.any():
        say("opens_without_transition", day=opened_on, since=first)


def warn_of_unknown_transition(
    decided: pd.DataFrame, start: Start, after: pd.Timestamp, through: pd.Timestamp
) -> None:
    """Of each step in a span of days for which neither a list nor a selection names the stocks."""
    for stage in (FIRST_STAGE, SECOND_STAGE):
        steps = [day for day in stage.dates if max(after, start.day) < day <= through]
        is_known = decided["effective_on"].between(stage.dates[0], stage.dates[-1]) & (
            decided["decision"] != "new_listing"
        )
        reasons = decided.loc[is_known & decided["outcome"].isin(REDUCING)]
        reasons = reasons.loc[reasons["effective_on"] == reasons["effective_on"].max(), "reason"]
        is_inferred = reasons.str.startswith("inferred").any()
        if is_inferred and through <= stage.dates[-1]:
            say("transition_inferred", count=len(reasons))
        if steps and is_inferred:
            by_size = (reasons == REASONS["size"]).sum()
            say("transition_step_inferred", days=steps, count=len(reasons), by_size=by_size)
        if steps and not is_known.any():
            say("transition_step_missing", days=steps)
