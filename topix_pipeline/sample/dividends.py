"""Interim and final dividends."""

import numpy as np
import pandas as pd

from topix_pipeline.rules import calendar
from topix_pipeline.sample.actions import counts_on, settlement_lag
from topix_pipeline.sample.companies import fiscal_years, is_listed

_GROWTH = 1.03


def make_dividends(
    companies: pd.DataFrame, actions: pd.DataFrame, years: range, rng: np.random.Generator
) -> pd.DataFrame:
    """The input's columns, and `expected`: what the price drops by on the ex-date."""
    # One more year, whose interim dividend can fall in the last.
    final = fiscal_years(companies[companies["payout"] > 0], range(years[0], years[-1] + 2))
    interim = final.assign(period_end=final["period_end"] - pd.offsets.MonthEnd(6))
    rows = pd.concat([final, interim], ignore_index=True)
    record = calendar.on_or_before(rows["period_end"])
    rows["ex_date"] = calendar.before(record, settlement_lag(rows["period_end"]))
    rows = rows[rows["ex_date"].dt.year.isin(years) & is_listed(rows, rows["ex_date"])]
    rows = rows.sort_values(["ex_date", "code"], ignore_index=True)

    # A dividend that goes ex with a split is paid on the old shares.
    units = counts_on(companies, actions, rows["code"], rows["ex_date"])["units"]
    yearly = rows["price"] * rows["payout"] * _GROWTH ** (rows["year"] - years[0]) / units
    expected = (yearly.round() / 2).clip(lower=0.5)
    surprise = rng.choice([1, 1.2, 0.8], len(rows), p=[0.82, 0.13, 0.05])
    has_forecast = rng.random(len(rows)) < 0.9
    delay = pd.to_timedelta(rng.integers(25, 46, len(rows)), unit="D")
    announced_on = pd.Series(calendar.on_or_before(rows["period_end"] + delay))
    is_known = announced_on.dt.year <= years[-1]
    return rows[["code", "ex_date"]].assign(
        expected=expected,
        estimated=expected.where(has_forecast),
        previous=expected.mask(has_forecast),
        previous_ex_date=lambda rows: rows["ex_date"].mask(
            has_forecast
        ),  # already in that day's shares
        actual=((2 * expected * surprise).round() / 2).where(is_known),
        announced_on=announced_on.where(is_known),
    )
