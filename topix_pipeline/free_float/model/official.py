"""Each review's estimate, in the light of the official FFWs known by its announcement."""

import numpy as np
import pandas as pd

from topix_pipeline.free_float.grid import LIQUIDITY_FACTOR, STEP, is_multiple
from topix_pipeline.free_float.model import Fitted
from topix_pipeline.free_float.model.carry import hides_liquidity_factor, next_float
from topix_pipeline.free_float.model.errors import Estimate, report_scale, within_band
from topix_pipeline.free_float.strategic import share_done
from topix_pipeline.rules import calendar
from topix_pipeline.rules.settings import Assumptions
from topix_pipeline.timeline import is_true, look_up

FROM_REPORT, FROM_OFFICIAL = "from the report", "from the last official FFW"
FROM_EXTRAORDINARY = "from an extraordinary review after the report's year end"


def estimates(
    reviews: pd.DataFrame,
    official: pd.DataFrame,
    error: Fitted,
    carry: Fitted,
    as_announced: bool = False,
    assumptions: Assumptions = Assumptions(),  # noqa: B008
) -> pd.DataFrame:
    """Each review's `error_scale` and, where an official value tells, its `adjusted_float`."""
    rows = reviews.sort_values(["code", "announced_on"], kind="stable")
    last = rows.groupby("code")[["effective_on", "period_end"]].shift()
    official = official.assign(known_on=official["date"])

    day_before = rows["announced_on"] - pd.Timedelta(days=1)
    latest = _latest_known(official, rows["code"], day_before, as_announced)
    value, known_on = latest["base_ffw"], latest["known_on"]
    extraordinary = official[official["source"] == "ffw_change"]
    extraordinary_on = look_up(extraordinary, "known_on", rows["code"], day_before)
    # A report of an earlier day never overrides an extraordinary review. A later one shows it.
    is_outdated = (extraordinary_on > rows["period_end"]).to_numpy()
    can_carry = ~is_outdated & ~(extraordinary_on > last["period_end"]).to_numpy()
    is_new = (known_on >= last["effective_on"]).to_numpy()
    top, may_hide = value.to_numpy(float), is_true(latest["may_hide_factor"]).to_numpy()
    width = np.where(is_multiple(value, float(STEP)), float(STEP), 0.0)

    raw = rows["raw_float"].to_numpy(float)
    allowance = (rows["allowance_shares"] / rows["listed_shares"]).to_numpy(float, na_value=0.0)
    centre, scale = np.where(is_outdated, top, raw), report_scale(allowance, error)
    is_adjusted, is_hidden = is_outdated.copy(), np.zeros(len(rows), dtype=bool)
    # An official value from after a step of 2022 has strategic holdings that the last review lacks.
    uncounted = (rows["uncounted_strategic_shares"] / rows["listed_shares"]).astype(float)
    fall = uncounted.shift().clip(upper=assumptions.strategic_max_fall)
    shown = (fall * share_done(known_on, assumptions)).where(is_new, 0.0).to_numpy()
    # Each of a company's reviews starts from the one before.
    turns = rows.groupby("code").cumcount().to_numpy()
    for turn in range(1, turns.max(initial=0) + 1):
        at = np.flatnonzero((turns == turn) & can_carry)
        at = at[is_new[at] | is_adjusted[at - 1]]
        before = Estimate(centre[at - 1] - shown[at], scale[at - 1])
        hides = may_hide[at] & hides_liquidity_factor(top[at], before, error)
        observed = within_band(
            top[at] / np.where(hides, LIQUIDITY_FACTOR, 1), width[at], before, error
        )
        start = Estimate(*np.where(is_new[at], observed, before))
        last_raw = raw[at - 1] - shown[at]
        centre[at], scale[at] = next_float(start, last_raw, raw[at], allowance[at] > 0, carry)
        is_adjusted[at], is_hidden[at] = True, np.where(is_new[at], hides, is_hidden[at - 1])

    methods = np.select(
        [is_outdated, is_adjusted], [FROM_EXTRAORDINARY, FROM_OFFICIAL], FROM_REPORT
    )
    found = {
        "adjusted_float": np.where(is_adjusted, centre, np.nan),
        "error_scale": np.where(is_outdated, np.nan, scale),
        "has_hidden_factor": is_hidden,
        "official_on": known_on.where(is_adjusted),
        "method": methods,
    }
    return pd.DataFrame(found, index=rows.index).reindex(reviews.index)


def _latest_known(
    official: pd.DataFrame, codes: pd.Series, days: pd.Series, as_announced: bool
) -> pd.DataFrame:
    """Each code's latest row of `official` on a day early in a review's month.

    JPX publishes a month's weights at the end of the next month, so the last file that is out then
    is two months back.
    """
    rows = official.sort_values("date", kind="stable", ignore_index=True)
    rows["row"] = rows.index.astype(float)
    is_from_file = rows["source"] == "published_weights"
    files_to = calendar.month_end(days, -2) if as_announced else days
    from_file = look_up(rows[is_from_file], "row", codes, files_to)
    from_other = look_up(rows[~is_from_file], "row", codes, days)
    latest = np.fmax(from_file, from_other).fillna(-1).astype(int)
    return rows.reindex(latest).set_axis(codes.index)
