"""Transition factors: the 2022–2025 and 2026–2028 phased weighting reductions."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from topix_pipeline.rules.order import Order
from topix_pipeline.rules.parameters import parameter
from topix_pipeline.rules.reviews import Review
from topix_pipeline.rules.settings import Assumptions

# Both stages re-evaluate after a year, when four steps are done.
STEPS_BEFORE_REEVALUATION = 4
REDUCING = ("reduced", "continued")
LET_OFF = ("restored", "halted", "held")


class Stage(NamedTuple):
    first: Review
    steps: int

    @property
    def reevaluation(self) -> Review:
        return self.first.later(STEPS_BEFORE_REEVALUATION)

    @property
    def dates(self) -> list[pd.Timestamp]:
        """Each step's effective date. The last is the removal."""
        return [self.first.later(quarter).effective_on for quarter in range(self.steps)]


FIRST_STAGE, SECOND_STAGE = (
    Stage(Review(parameter(name)["year"], 10), parameter(name)["steps"])
    for name in ("first_transition", "second_transition")
)


def stage_of(day: pd.Timestamp) -> Stage:
    return SECOND_STAGE if day.year >= SECOND_STAGE.first.year else FIRST_STAGE


def factor(outcome: str, day: pd.Timestamp, stage: Stage, assumptions: Assumptions) -> float:
    """The factor on a day, for a stock whose latest decision had this outcome."""
    done: int = sum(date <= day for date in stage.dates)
    left = stage.steps - min(done, STEPS_BEFORE_REEVALUATION)
    if outcome in REDUCING:
        return (stage.steps - done) / stage.steps
    if outcome == "restored":
        return min(1.0, (left + max(0, done - STEPS_BEFORE_REEVALUATION)) / stage.steps)
    if outcome == "halted":
        return assumptions.halted_factor
    return left / stage.steps if outcome == "held" else 1.0


def scheduled_factors(days: pd.Series, in_stage_of: pd.Series) -> NDArray[np.float64]:
    """The factor on each day, for a stock that is reduced all through the stage of another day."""
    first, second = (
        1 - np.searchsorted(pd.DatetimeIndex(stage.dates[:-1]), days, side="right") / stage.steps
        for stage in (FIRST_STAGE, SECOND_STAGE)
    )
    return np.asarray(np.where(in_stage_of.dt.year >= SECOND_STAGE.first.year, second, first))


def step_between(after: pd.Timestamp, through: pd.Timestamp) -> float:
    """What the steps in a span of days do to a stock that is being reduced. 1 if there are none."""
    stage = stage_of(through)
    was, now = (
        stage.steps - sum(date <= day for date in stage.dates[:-1]) for day in (after, through)
    )
    return float(now / was)


def listed_factors(lists: pd.DataFrame, codes: pd.Index, day: pd.Timestamp) -> pd.Series | None:
    """Each code's factor by the lists of that day's stage. None if it has had none by then.

    The factor is empty for a stock that an earlier list had, and the latest has let off.
    """
    stage = stage_of(day)
    known = lists[(lists["date"] <= day) & (lists["date"].dt.year >= stage.first.year)]
    if known.empty:
        return None
    is_reduced = codes.isin(known.loc[known["date"] == known["date"].max(), "code"])
    factors = pd.Series(np.where(codes.isin(known["code"]), np.nan, 1.0), index=codes)
    return factors.mask(is_reduced, factor("reduced", day, stage, Assumptions()) or np.nan)


def transition_factors(selections: pd.DataFrame, assumptions: Assumptions) -> pd.DataFrame:
    """Membership rows: each step of each stock's factor, and its removal when that reaches 0."""
    decisions = _transition_decisions(selections, assumptions)
    steps = decisions.merge(_paths(decisions, assumptions))
    is_superseded = steps["date"] >= steps["until"]
    is_known_already = (steps["step"] == Order.OVERNIGHT) & ~steps["is_first"]
    rows = steps[~is_superseded & ~is_known_already]
    is_removal = rows["transition_factor"] == 0
    under_ceiling = rows[["transition_factor", "ceiling"]].min(axis=1)
    return pd.DataFrame(
        {
            "code": rows["code"],
            "date": rows["date"],
            "step": rows["step"].mask(is_removal, Order.REMOVAL),
            "reason": "transition",
            "is_member": is_removal.map({True: False}).astype("boolean"),
            "transition_factor": under_ceiling.mask(is_removal),
        }
    )


def _transition_decisions(selections: pd.DataFrame, assumptions: Assumptions) -> pd.DataFrame:
    """The decisions on each stock that is ever reduced, each in force `until` the next."""
    ever_reduced = selections.loc[selections["outcome"].isin(REDUCING), "code"]
    in_turn = selections[selections["code"].isin(ever_reduced)].sort_values("effective_on")
    decisions = in_turn[~in_turn["outcome"].isin(["under_review", "passed", "not_added"])]
    by_code = decisions.groupby("code")
    outcome, previous = decisions["outcome"], by_code["outcome"].shift()
    overturns = (
        (decisions["decision"] == "transition_list")
        & previous.isin([*REDUCING, "stays"])
        & (outcome.isin(REDUCING) != previous.isin(REDUCING))
    )
    fails_after_halt = (previous == "halted") & outcome.isin(REDUCING)
    return decisions.assign(
        until=by_code["effective_on"].shift(-1),
        # A stock's first decision, or a list that overturns ours, also tells how it stood before.
        is_first=previous.isna() | (overturns & ~outcome.isin(LET_OFF)),
        # A stock halted in the first stage does not gain weight by failing in the second.
        ceiling=fails_after_halt.map({True: assumptions.halted_factor, False: 1.0}),
    )


def _paths(decisions: pd.DataFrame, assumptions: Assumptions) -> pd.DataFrame:
    """Stocks with the same outcome on the same day share one path."""
    points = [
        (since, outcome, *point)
        for since, outcome in decisions[["effective_on", "outcome"]].drop_duplicates().to_numpy()
        for point in _path(since, outcome, assumptions)
    ]
    types = {
        "effective_on": "datetime64[us]",
        "outcome": "str",
        "date": "datetime64[us]",
        "step": int,
        "transition_factor": float,
    }
    return pd.DataFrame(points, columns=list(types)).astype(types)


def _path(
    since: pd.Timestamp, outcome: str, assumptions: Assumptions
) -> list[tuple[pd.Timestamp, int, float]]:
    """The factor just before the decision, which a weights file already holds, then its steps."""
    stage = stage_of(since)
    before = factor(outcome, since - pd.Timedelta(days=1), stage, assumptions)
    days = [since, *(date for date in stage.dates if date > since)]
    steps = [(day, int(Order.TRANSITION), factor(outcome, day, stage, assumptions)) for day in days]
    return [(since, Order.OVERNIGHT, before), *steps]
