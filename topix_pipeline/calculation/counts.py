"""Counts of shares → listed shares for index purposes, on the day that each is first usable.

A company counts a change from its legal date, and the index from its adjustment date. So a dated
count is taken back to before all known events, and those that the index has by then are put on.
"""

import numpy as np
import pandas as pd

from topix_pipeline.errors import said_once, some
from topix_pipeline.rules import calendar
from topix_pipeline.rules.parameters import parameter
from topix_pipeline.timeline import is_in, look_up, stack

# Allotted shares are paid for, and so issued, up to this long after they go ex-rights.
PAYMENT_LAG = pd.Timedelta(days=90)
# A count this near to the one before a split has not followed that split.
UNCHANGED = 0.05


def share_counts(
    shares: pd.DataFrame, summaries: pd.DataFrame, reports: pd.DataFrame
) -> pd.DataFrame:
    """Every count that was the latest word on its day: one of an earlier day never overrides."""
    given = shares.assign(
        counted_on=shares["as_of"].fillna(shares["date"]),
        source=np.where(shares["as_of"].isna(), "undated", "shares"),
    )
    # On one day, the user's own count comes last and stands.
    quarterly = _from_summaries(summaries)
    rows = stack(_from_reports(reports, shares, quarterly), quarterly, given)
    rows = rows.sort_values(["code", "date", "counted_on"], kind="stable", ignore_index=True)
    is_latest = rows["counted_on"] == rows.groupby("code")["counted_on"].cummax()
    return rows[is_latest].drop_duplicates(["code", "date"], keep="last")


def _from_summaries(summaries: pd.DataFrame) -> pd.DataFrame:
    """Issued shares are not listed shares where the government holds unlisted ones."""
    rows = summaries[
        (summaries["issued_shares"].fillna(0) > 0)
        & (summaries["period_end"] <= summaries["disclosed_on"])
        & ~summaries["code"].isin(parameter("unlisted_government_shares"))
    ].sort_values(["disclosed_on", "disclosed_at"], kind="stable")
    return rows[["code"]].assign(
        date=calendar.after(rows["disclosed_on"]),
        counted_on=rows["period_end"],
        listed_shares=rows["issued_shares"],
        source="summaries",
    )


def _from_reports(
    reports: pd.DataFrame, shares: pd.DataFrame, quarterly: pd.DataFrame
) -> pd.DataFrame:
    """The last resort, being months old: for a stock with no `shares`, until it has a summary."""
    rows = reports[
        (reports["period_end"] <= reports["filed_on"])
        & ~is_in(reports["code"], shares["code"])
        & ~reports["code"].isin(parameter("unlisted_government_shares"))
    ].sort_values(["filed_on", "doc_id"])
    rows = rows[["code"]].assign(
        date=calendar.after(rows["filed_on"]),
        counted_on=rows["period_end"],
        listed_shares=rows["issued_shares"],
        source="reports",
    )
    return rows[look_up(quarterly, "date", rows["code"], rows["date"]).isna()]


def for_index(counts: pd.DataFrame, events: pd.DataFrame) -> pd.Series:
    """Each count as the index would have it. Empty where a split leaves it in doubt.

    `events` are each stock's in the order they apply, with `growth`, `added` and `issued_on`.
    """
    stated = counts["listed_shares"].astype(float)
    counts = counts[counts["code"].isin(events["code"].unique())]
    if counts.empty:
        return stated
    events = events.assign(splits=events.groupby("code")["growth"].cumprod())
    events["unsplit"] = events["added"] / events["splits"]
    in_index, in_law = _totals(events, "date"), _totals(events, "issued_on")

    def splits(totals: pd.DataFrame, days: pd.Series) -> pd.Series:
        return look_up(totals, "splits", counts["code"], days).fillna(1.0)

    def added(totals: pd.DataFrame, days: pd.Series) -> pd.Series:
        return look_up(totals, "added", counts["code"], days).fillna(0.0)

    count, day = stated[counts.index], counts["counted_on"]
    is_undated = counts["source"] == "undated"
    usable_on = day.where(is_undated, calendar.on_or_after(counts["date"]))
    as_issued = count / splits(in_law, day) - added(in_law, day)
    as_in_index = count / splits(in_index, day) - added(in_index, day)
    restated = count / splits(in_index, usable_on) - added(in_law, day)
    unpaid = count / splits(in_index, day - PAYMENT_LAG) - added(in_law, day)
    before_split = count / splits(in_law, day) - added(in_index, day)
    dated = np.column_stack([as_issued, as_in_index, restated, unpaid])
    undated = np.column_stack([as_in_index, before_split, as_in_index, as_in_index])
    readings = np.where(is_undated.to_numpy()[:, None], undated, dated)

    # Some filers restate a count for a later split, and only an earlier count can show which.
    is_first = counts["code"] != counts["code"].shift()
    is_unreadable = is_first & (counts["source"] == "summaries") & (restated != as_issued)
    readings[is_unreadable.to_numpy()] = np.nan
    base = pd.Series(_nearest_to_previous(readings, is_first.to_numpy()), index=counts.index)
    found = (base + added(in_index, usable_on)) * splits(in_index, usable_on)
    is_as_given = is_undated & (base == as_in_index)
    found = found.mask(is_as_given, count)

    since_previous = splits(in_index, day) / splits(in_index, day.shift())
    is_unmoved = (count / count.shift() - 1).abs() < UNCHANGED
    undoes_split = is_as_given & ~is_first & is_unmoved & ((since_previous - 1).abs() > UNCHANGED)
    _warn(counts[is_undated & ~is_as_given], "predate a split that had gone ex-rights, and are "
          "read as old shares")  # fmt: skip
    _warn(counts[undoes_split], "undo a split, and are used as given")
    stated[counts.index] = found
    return stated


def _totals(events: pd.DataFrame, dated_by: str) -> pd.DataFrame:
    """A timeline of the splits so far, and of the shares added so far in shares before any."""
    rows = events.assign(date=events[dated_by]).sort_values(["code", "date"], kind="stable")
    by_code = rows.groupby("code")
    return rows[["code", "date"]].assign(
        splits=by_code["growth"].cumprod(), added=by_code["unsplit"].cumsum()
    )


def _nearest_to_previous(readings: np.ndarray, is_first: np.ndarray) -> np.ndarray:
    """Of each count's readings, the one that leaves least unexplained. Else the first."""
    chosen = readings[:, 0].copy()
    is_open = (readings != readings[:, :1]).any(axis=1) & ~is_first
    while is_open.any():
        at = np.flatnonzero(is_open & ~np.roll(is_open, 1))
        unexplained = np.nan_to_num(np.abs(readings[at] - chosen[at - 1, None]))
        chosen[at], is_open[at] = readings[at, unexplained.argmin(axis=1)], False
    return chosen


def _warn(counts: pd.DataFrame, what: str) -> None:
    if len(counts):
        named = some(f"{row.code} on {row.date:%F}" for row in counts.itertuples())
        said_once.warning(f"shares: these counts {what}: {named}. Give the day counted as `as_of`.")
