"""FTSE Russell's quarterly float review: buffers, foreign limits and concentration warnings."""

from fractions import Fraction

import numpy as np
import pandas as pd

from topix_pipeline.free_float.holdings import REVIEW
from topix_pipeline.free_float.schedule import in_filing_order
from topix_pipeline.rules import calendar
from topix_pipeline.rules.parameters import parameter
from topix_pipeline.rules.settings import Assumptions
from topix_pipeline.timeline import as_of, is_true, stack

RULE = parameter("ftse")
LEGAL_LIMITS = pd.Series(
    {
        code: float(Fraction(limit))
        for limit, codes in parameter("foreign_ownership_limits").items()
        for code in codes
    }
)
JUNE = 6


def review_dates(
    after: pd.Timestamp, through: pd.Timestamp, assumptions: Assumptions
) -> pd.DataFrame:
    """The cut-off and effective date of each of FTSE Russell's reviews in a span.

    Changes apply after the close of the third Friday of March, June, September and December.
    """
    fridays = pd.date_range(after - pd.Timedelta(days=10), through, freq="WOM-3FRI", unit="us")
    fridays = fridays[fridays.month % 3 == 0]
    dates = pd.DataFrame(
        {
            "cut_off": calendar.month_end(fridays, -assumptions.ftse_cut_off_months),
            "effective_on": calendar.after(fridays),
        }
    )
    return dates[(dates["effective_on"] > after) & (dates["effective_on"] <= through)]


def latest_reports(
    reports: pd.DataFrame, cut_off: pd.Timestamp, max_age_years: int
) -> pd.DataFrame:
    """Each company's latest report at a cut-off, in the form of a review announced that day."""
    is_recent = reports["period_end"] > cut_off - pd.DateOffset(years=max_age_years)
    known = in_filing_order(reports[(reports["filed_on"] < cut_off) & is_recent])
    return known.drop_duplicates("code", keep="last").assign(announced_on=cut_off)


def measure(restrictions: pd.DataFrame) -> pd.DataFrame:
    """Each company's free float under FTSE Russell's rules, from its holdings' restrictions."""
    rows = restrictions.groupby(REVIEW, as_index=False).agg(
        doc_id=("doc_id", "first"),
        issued_shares=("issued_shares", "first"),
        restricted_shares=("restricted_shares", "sum"),
    )
    measured = (rows["issued_shares"] - rows["restricted_shares"]) / rows["issued_shares"]
    rows = rows.assign(measured_float=measured.astype(float).clip(lower=0))
    return rows.rename(columns={"announced_on": "cut_off"})


def ftse_float(
    measured: pd.DataFrame,
    final: pd.DataFrame,
    limits: pd.DataFrame,
    notices: pd.DataFrame,
    assumptions: Assumptions,
) -> pd.DataFrame:
    """Each company's float at each new review, after buffers, foreign limits and warnings.

    `measured` also has each review's `effective_on`. Each review starts from the one before.
    """
    last, done = final.drop_duplicates("code", keep="last"), []
    for (cut_off, effective_on), rows in measured.groupby(["cut_off", "effective_on"]):
        rows = rows.set_index("code")
        before = last.set_index("code").reindex(rows.index)
        limit = as_of(limits, cut_off)["foreign_limit"].combine_first(LEGAL_LIMITS)
        rows["foreign_limit"] = limit[limit < 1]
        is_barred, is_paused = _concentration(notices, cut_off, effective_on)
        decided = _decide(
            rows, before, rows.index.isin(is_barred), rows.index.isin(is_paused), assumptions
        )
        done.append(decided.reset_index())
        last = stack(last, done[-1]).drop_duplicates("code", keep="last")
    return stack(*done)


def _concentration(
    notices: pd.DataFrame, cut_off: pd.Timestamp, effective_on: pd.Timestamp
) -> tuple[pd.Index, pd.Index]:
    """High shareholding concentration: the codes that a and c bar, and those that b pauses."""
    warnings = notices[notices["type"] == "warning"]
    warned_on = as_of(warnings, cut_off)["date"]
    latest = as_of(notices[notices["type"] != "cleared"], cut_off)["type"].reindex(warned_on.index)
    cleared_on = as_of(notices[notices["type"] == "cleared"], cut_off)["date"].reindex(
        warned_on.index
    )
    is_old = warned_on < cut_off - pd.DateOffset(years=RULE["warning_years"])
    is_barred = (latest == "warning") & ~(is_old & (cleared_on > warned_on))
    is_new = (warnings["date"] > cut_off) & (warnings["date"] < effective_on)
    return warned_on.index[is_barred], pd.Index(warnings.loc[is_new, "code"])


def _decide(
    rows: pd.DataFrame,
    before: pd.DataFrame,
    is_barred: pd.Series,
    is_paused: pd.Series,
    assumptions: Assumptions,
) -> pd.DataFrame:
    # Rule d: a company that was ineligible is a new issue, and no buffer holds it back.
    was_in = is_true(before["is_eligible"])
    measured, previous = rows["measured_float"], before["free_float"].astype(float)
    buffer = np.where(previous > RULE["low_float"], *assumptions.ftse_buffers)
    is_small = (measured - previous).abs().round(12) <= buffer
    is_june = rows["effective_on"].dt.month == JUNE
    is_too_low = measured.round(12) <= RULE["ineligible_float"]
    is_kept = was_in & ((is_small & ~is_june & ~is_too_low) | is_paused)
    free_float = measured.mask(is_kept, previous)
    is_eligible = ~is_barred & np.where(is_paused, was_in, ~is_too_low)
    used = np.fmin(free_float, rows["foreign_limit"]).mask(is_paused & was_in, before["ftse_float"])
    cases = {
        "ineligible: a high shareholding concentration warning": is_barred,
        "no change: a concentration warning after the cut-off": is_paused,
        "ineligible: float of 5% or less": is_too_low,
        "the foreign ownership limit": used < free_float,
        "no change: the move is within the buffer": is_kept & (measured != previous),
    }
    return rows.assign(
        free_float=free_float,
        is_eligible=is_eligible,
        ftse_float=used.where(is_eligible, 0.0),
        reason=np.select(list(cases.values()), list(cases), "as measured"),
    )


def comparison(restrictions: pd.DataFrame) -> pd.DataFrame:
    """The holdings that JPX and FTSE Russell treat differently, from rows with both treatments."""
    rows = restrictions[restrictions["counted_shares"] != restrictions["restricted_shares"]]
    return rows.assign(
        cut_off=rows["announced_on"],
        jpx_counted_shares=rows["counted_shares"],
        ftse_restricted_shares=rows["restricted_shares"],
        float_difference=(rows["counted_shares"] - rows["restricted_shares"])
        / rows["issued_shares"],
        jpx_reason=rows["reason"],
    ).sort_values("code", kind="stable")
