"""The 2022 change that made strategic holdings non-free-float, in three steps.

Summary of TOPIX Calculation Rule Revisions, changes to the FFW calculation method.
"""

import numpy as np
import pandas as pd

from topix_pipeline.free_float.grid import BANDS, LIQUIDITY_FACTOR, STEP, is_multiple, round_up
from topix_pipeline.free_float.hidden_factor import LIKELY
from topix_pipeline.rules import calendar
from topix_pipeline.rules.parameters import parameter
from topix_pipeline.rules.settings import Assumptions
from topix_pipeline.timeline import as_of, is_true, merge_timelines, stack

STEP_DATES = [calendar.day(date) for date in parameter("strategic_holdings_steps")]


def share_done(days: pd.Series, assumptions: Assumptions) -> pd.Series:
    """How much of the change an FFW of each day includes."""
    shares = np.array([0.0, *assumptions.strategic_step_shares, 1.0])
    return pd.Series(shares[pd.DatetimeIndex(STEP_DATES).searchsorted(days, "right")], days.index)


def strategic_steps(
    reviews: pd.DataFrame, official: pd.DataFrame, accepted: pd.DataFrame, assumptions: Assumptions
) -> pd.DataFrame:
    """Estimates that take each company from the old method to the new.

    Its last old-method review gives the size of the fall. Each step starts from the latest FFW:
    that review's, an official one, or an `accepted` extraordinary proposal.
    """
    last = reviews[reviews["effective_on"] <= STEP_DATES[0]].drop_duplicates("code", keep="last")
    float_shares = last["listed_shares"] - last["non_free_float_shares"]
    listed_now = last["listed_shares"] - last["cancelled_shares"].fillna(0)
    new = round_up(float_shares - last["uncounted_strategic_shares"], listed_now)
    last = last.assign(fall=(last["raw_ffw"] - new).clip(upper=assumptions.strategic_max_fall))
    last = last[(last["fall"] > 1e-9) & ~last["method"].str.startswith("override")]
    if last.empty:
        return pd.DataFrame()

    others = stack(accepted, _as_starts(official))
    starts = merge_timelines(
        last[["code", "base_ffw"]].assign(date=last["effective_on"], done=0.0),
        others.assign(done=share_done(others["date"], assumptions)),
        carry=[],
    ).merge(last[["code", "fall"]], on="code")
    # Between the steps, an official value on the grid shows that JPX has no step left to make.
    is_midway = starts["official_on"].notna() & (starts["done"] > 0)
    starts["done"] = starts["done"].mask(
        is_midway & is_multiple(starts["base_ffw"], float(STEP)), 1
    )
    end = starts["base_ffw"] - starts["fall"] * (1 - starts["done"])
    end = end.mask(is_midway & (starts["source"] != "ffw_change"), (end * BANDS).round() / BANDS)
    starts["left"] = starts["base_ffw"] - end.clip(lower=float(STEP))

    steps = []
    for date, share in zip(STEP_DATES, [*assumptions.strategic_step_shares, 1.0], strict=True):
        rows = as_of(starts, date).reset_index()
        rows = rows[(rows["done"] < share) & (rows["left"] > 1e-9)]
        fallen = rows["left"] * (share - rows["done"]) / (1 - rows["done"])
        steps.append(
            rows[["code", "has_liquidity_factor"]].assign(
                date=date,
                base_ffw=(rows["base_ffw"] - fallen).round(5),
                source="strategic_holdings",
                official_on=rows["official_on"],
            )
        )
    return stack(*steps)


def _as_starts(official: pd.DataFrame) -> pd.DataFrame:
    """The official FFWs, each without a liquidity factor that it probably hides."""
    hides = is_true(official["hidden_factor"] == LIKELY)
    return official[["code", "date", "source"]].assign(
        base_ffw=official["base_ffw"].mask(hides, official["ffw"] / LIQUIDITY_FACTOR),
        has_liquidity_factor=hides.astype("boolean").where(hides),
        official_on=official["date"],
    )
