"""Each stock's transition factor through time, from the decisions on it."""

import pandas as pd

from topix_pipeline.rules.order import Order
from topix_pipeline.rules.settings import Assumptions
from topix_pipeline.rules.transition import LET_OFF, REDUCING, factor, stage_of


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
