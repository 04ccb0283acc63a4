"""Total return's second stage, from the funds. Index Calculation Guidebook II.2.2) B).

Companies pay more than they forecast. A fund books the difference as results come out, and the
index takes it at the month's end. So it is what a fund's unit gained on JPX's close over the days
that were no ex-date.
"""

import numpy as np
import pandas as pd

from topix_pipeline.rules import calendar
from topix_pipeline.stocks.actions import month_end_after_notice
from topix_pipeline.stocks.dividends import LAST_DAYS

BP = 10_000
# A month's gain of less than this can be the fund's own tracking error.
LEAST_BP = 1.0
# A day's gain or loss of more than this is a distribution, a split of units or a slip.
MOST_DAILY_BP = 5.0


def monthly_gains(
    unit_values: pd.DataFrame, closes: pd.Series, ex_dates: pd.DatetimeIndex
) -> pd.DataFrame:
    """For each month end's `date`, the `gain_bp` of the funds on JPX's close, over so many `days`.

    `unit_values` has each `fund`'s `unit_value` at the close of each `date`. `closes` are JPX's by
    day. For example, a unit grows by 1.02% on a day when the close rises 1%, which is 2 bp.
    """
    rows = unit_values.assign(close=closes.reindex(unit_values["date"]).to_numpy()).dropna()
    rows = rows.sort_values(["fund", "date"], ignore_index=True)
    rows = rows.join(rows.groupby("fund").shift().add_prefix("previous_")).dropna()
    growth = rows["unit_value"] / rows["previous_unit_value"]
    ex_dates = ex_dates.sort_values()
    business_days = calendar.business_days(calendar.FIRST_DAY, calendar.LAST_DAY)

    def count(days: pd.DatetimeIndex) -> np.ndarray:
        first, last = (days.searchsorted(rows[on], "right") for on in ("previous_date", "date"))
        return np.asarray(last - first)

    rows = rows.assign(
        gain_bp=(growth * rows["previous_close"] / rows["close"] - 1) * BP,
        days=count(business_days),
        date=month_end_after_notice(rows["date"], LAST_DAYS),
    )[count(ex_dates) == 0]
    rows = rows[rows["gain_bp"].abs() <= MOST_DAILY_BP]
    # The funds' mean for a day, times the days of the fund that has most.
    by_fund = rows.groupby(["date", "fund"])[["gain_bp", "days"]].sum().groupby("date")
    totals, days = by_fund.sum(), by_fund["days"].max()
    gain_bp = (totals["gain_bp"] / totals["days"] * days).round(4)
    return pd.DataFrame({"gain_bp": gain_bp, "days": days}).reset_index()


def minor_adjustments(gains: pd.DataFrame, held: pd.DataFrame, known: pd.DataFrame) -> pd.DataFrame:
    """Rows of `dividend_payments`: what the `known` ones leave of each month's gain, by value.

    `held` has a fund's `quantity` and `price` of each code before each month end's `date`.
    """
    known = known[known["reason"] == "dividend_minor_adjustment"].merge(held, on=["code", "date"])
    value = (held["quantity"] * held["price"]).groupby(held["date"]).sum()
    known_bp = (known["per_share"] * known["quantity"]).groupby(known["date"]).sum() / value * BP
    rest_bp = gains.set_index("date")["gain_bp"].sub(known_bp.fillna(0.0)).round(4)
    rest_bp = rest_bp.reindex(held["date"]).set_axis(held.index)
    rows = held[["code", "date"]].assign(
        ex_date=held["date"],
        reason="dividend_minor_adjustment",
        per_share=held["price"] * rest_bp / BP,
        is_derived=True,
        source="cash",
    )
    return rows[rest_bp > LEAST_BP]
