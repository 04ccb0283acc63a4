"""The dates and factors of the 2022–2025 and 2026–2028 phased weighting reductions."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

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
    """The phased reduction that a day belongs to."""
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
