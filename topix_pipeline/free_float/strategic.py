"""The 2022 change that made strategic holdings non-free-float, in three steps.

Summary of TOPIX Calculation Rule Revisions, changes to the FFW calculation method.
"""

import pandas as pd

from topix_pipeline.free_float.grid import round_up
from topix_pipeline.rules import calendar
from topix_pipeline.rules.parameters import parameter
from topix_pipeline.rules.settings import Assumptions
from topix_pipeline.timeline import stack

STEP_DATES = [calendar.day(date) for date in parameter("strategic_holdings_steps")]


def strategic_steps(
    reviews: pd.DataFrame, official: pd.DataFrame, assumptions: Assumptions
) -> pd.DataFrame:
    """Estimates that take each company from its last old-method review to the new method."""
    last = reviews[reviews["effective_on"] <= STEP_DATES[0]].drop_duplicates("code", keep="last")
    float_shares = last["listed_shares"] - last["non_free_float_shares"]
    new = round_up(float_shares - last["uncounted_strategic_shares"], last["listed_shares"])
    fall = (last["raw_ffw"] - new).clip(upper=assumptions.strategic_max_fall)
    last = last.assign(fall=fall.clip(upper=last["base_ffw"] - 0.05))
    last = last[(last["fall"] > 1e-9) & ~last["method"].str.startswith("override")]

    steps = []
    for date, share in zip(STEP_DATES, [*assumptions.strategic_step_shares, 1.0], strict=True):
        # An official value beats these estimates until the company's next review.
        known = official[official["date"] <= date].groupby("code")["date"].max()
        rows = last[~(known.reindex(last["code"]).to_numpy() >= last["effective_on"])]
        base_ffw = (rows["base_ffw"] - rows["fall"] * share).round(5)
        steps.append(
            rows[["code"]].assign(date=date, base_ffw=base_ffw, source="strategic_holdings")
        )
    return stack(*steps)
