"""What each earnings summary says of each dividend, with the ex-date that its fiscal term gives."""

import numpy as np
import pandas as pd

from topix_pipeline.rules import calendar
from topix_pipeline.rules.parameters import in_force
from topix_pipeline.timeline import look_up, stack

# Months from a fiscal year's start to each interim record date.
INTERIMS = {"q1": 3, "q2": 6, "q3": 9}
# A company that moves its year end can have one year of up to this many months.
LONGEST_YEAR = 18
# Room for the terms of the years before and after.
MARGIN = pd.Timedelta(days=3 * 366)


def in_order(summaries: pd.DataFrame) -> pd.DataFrame:
    """The summaries in order, each with its `turn` and the `date` after its disclosure."""
    rows = summaries[
        summaries["year_end"].between(calendar.FIRST_DAY + MARGIN, calendar.LAST_DAY - MARGIN)
    ]
    times = rows["disclosed_at"].str.replace(r"^(\d:)", r"0\1", regex=True)
    rows = rows.assign(disclosed_at=times, date=rows["disclosed_on"] + pd.Timedelta(days=1))
    rows = rows.sort_values(["disclosed_on", "disclosed_at", "period_end"], ignore_index=True)
    return rows.assign(turn=rows.index, year=_months(rows["year_end"]))


def results(summaries: pd.DataFrame) -> pd.DataFrame:
    """A timeline of the latest results: no forecast revision, and no old period sent again."""
    is_revision = summaries["document"].str.contains("Revision", na=False)
    rows = summaries[(summaries["period_end"] <= summaries["disclosed_on"]) & ~is_revision]
    return rows[rows["period_end"] == rows.groupby("code")["period_end"].cummax()]


def statements(summaries: pd.DataFrame) -> pd.DataFrame:
    """A row for each amount stated. `month` is the record date's, and `year` its year end's."""
    rows = summaries.assign(
        # 31 stands for the last day of any month.
        day=summaries["year_end"].dt.day.mask(summaries["year_end"].dt.is_month_end, 31),
        began=_year_before(summaries),
    )
    is_closed = rows["paid_fy"].notna() & (rows["year_end"] <= rows["disclosed_on"])
    found = []
    for stage in ("next", "forecast", "paid"):
        year = rows["year"] + 12 if stage == "next" else rows["year"]
        began = rows["year"] if stage == "next" else rows["began"]
        for term in (*INTERIMS, "fy"):
            month = began + INTERIMS[term] if term in INTERIMS else year
            amount = rows[f"{stage}_{term}"]
            # A year's results list all that was paid, so a term that they leave blank had none.
            is_blank = amount.isna() & is_closed & (stage == "paid")
            stated = rows[["code", "disclosed_on", "turn", "day"]].assign(
                year=year,
                month=month,
                amount=amount.mask(is_blank, 0.0),
                is_paid=stage == "paid",
                is_blank=is_blank,
            )
            found.append(stated[(stated["amount"] >= 0) & ((month < year) | (term == "fy"))])
    stated = stack(*found).sort_values("turn", kind="stable", ignore_index=True)
    was_paid = stated.groupby(["code", "month"])["is_paid"].cumsum() > 1
    stated = stated[~(stated["is_blank"] & was_paid)]
    return stated.assign(ex_date=ex_dates(stated))


def ex_dates(terms: pd.DataFrame) -> calendar.Days:
    """The record date is the term's last day, or the business day before."""
    months = terms["month"].to_numpy(np.int64).astype("datetime64[M]")
    first, following = months.astype("datetime64[D]"), (months + 1).astype("datetime64[D]")
    record = calendar.on_or_before(np.minimum(first + terms["day"].to_numpy(int), following) - 1)
    return calendar.before(record, in_force("settlement_days", record).astype(np.int64))


def _months(days: pd.Series) -> pd.Series:
    return pd.Series(days.to_numpy("datetime64[M]").astype(np.int64), index=days.index)


def _year_before(summaries: pd.DataFrame) -> pd.Series:
    """The month in which the year before ended: twelve back, unless its results showed another."""
    closed = results(summaries).query("period_end == year_end").drop_duplicates(["code", "year"])
    closed = closed.assign(date=closed["year_end"])
    day_before = summaries["year_end"] - pd.Timedelta(days=31)
    year, turn = (look_up(closed, name, summaries["code"], day_before) for name in ("year", "turn"))
    is_known = (turn < summaries["turn"]) & (summaries["year"] - year <= LONGEST_YEAR)
    return year.where(is_known, summaries["year"] - 12).astype(np.int64)
