"""Counts of shares → listed shares for index purposes, on the day that each is first usable.

A company counts a change from its legal date, and the index from its adjustment date. So a dated
count is taken back to before all known events, and those that the index has by then are put on.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from topix_pipeline.messages import say, stocks_on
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
    count, counted_on = stated[counts.index], counts["counted_on"]
    is_undated = counts["source"] == "undated"
    is_first = counts["code"] != counts["code"].shift()
    usable_on = counted_on.where(is_undated, calendar.on_or_after(counts["date"]))
    by_law = _events_by(events, "issued_on", counts["code"], counted_on)
    by_index = _events_by(events, "date", counts["code"], counted_on)
    when_usable = _events_by(events, "date", counts["code"], usable_on)
    when_paid = _events_by(events, "date", counts["code"], counted_on - PAYMENT_LAG)

    # Near an event a count can be read in several ways. Each gives the count before any event.
    as_issued = count / by_law.splits - by_law.added
    as_in_index = count / by_index.splits - by_index.added
    restated_for_later_split = count / when_usable.splits - by_law.added
    without_unpaid_allotment = count / when_paid.splits - by_law.added
    in_old_shares = count / by_law.splits - by_index.added
    readings = np.where(
        is_undated.to_numpy()[:, None],
        np.column_stack([as_in_index, in_old_shares, as_in_index, as_in_index]),
        np.column_stack(
            [as_issued, as_in_index, restated_for_later_split, without_unpaid_allotment]
        ),
    )
    # Only an earlier count can show whether a summary was restated, so a first one is not used.
    is_in_doubt = (counts["source"] == "summaries") & (restated_for_later_split != as_issued)
    readings[(is_first & is_in_doubt).to_numpy()] = np.nan
    chosen = pd.Series(_nearest_to_previous(readings, is_first.to_numpy()), index=counts.index)

    is_as_given = is_undated & (chosen == as_in_index)
    with_events = (chosen + when_usable.added) * when_usable.splits
    stated[counts.index] = with_events.mask(is_as_given, count)

    at_previous_count = _events_by(events, "date", counts["code"], counted_on.shift())
    has_split = (by_index.splits / at_previous_count.splits - 1).abs() > UNCHANGED
    is_unmoved = ~is_first & ((count / count.shift() - 1).abs() < UNCHANGED)
    is_in_old_shares = is_undated & ~is_as_given
    if len(old := counts[is_in_old_shares]):
        say("counts_in_old_shares", stocks=stocks_on(old["code"], old["date"]))
    if len(undoing := counts[is_as_given & has_split & is_unmoved]):
        say("counts_undo_split", stocks=stocks_on(undoing["code"], undoing["date"]))
    return stated


class EventsSoFar(NamedTuple):
    """The product of a stock's splits, and the shares added, counted as before any split."""

    splits: pd.Series
    added: pd.Series


def _events_by(
    events: pd.DataFrame, dated_by: str, codes: pd.Series, days: pd.Series
) -> EventsSoFar:
    """What each code's events come to by each day, if they count from the column `dated_by`."""
    splits_in_turn = events.groupby("code")["growth"].cumprod()
    rows = events.assign(date=events[dated_by], added=events["added"] / splits_in_turn)
    rows = rows.sort_values(["code", "date"], kind="stable")
    by_code = rows.groupby("code")
    totals = rows.assign(splits=by_code["growth"].cumprod(), added=by_code["added"].cumsum())
    return EventsSoFar(
        look_up(totals, "splits", codes, days).fillna(1.0),
        look_up(totals, "added", codes, days).fillna(0.0),
    )


def _nearest_to_previous(readings: np.ndarray, is_first: np.ndarray) -> np.ndarray:
    """Of each count's readings, the one that leaves least unexplained. Else the first."""
    chosen = readings[:, 0].copy()
    is_undecided = (readings != readings[:, :1]).any(axis=1) & ~is_first
    # Each round takes the counts whose previous count is decided.
    while is_undecided.any():
        at = np.flatnonzero(is_undecided & ~np.roll(is_undecided, 1))
        unexplained = np.nan_to_num(np.abs(readings[at] - chosen[at - 1, None]))
        chosen[at] = readings[at, unexplained.argmin(axis=1)]
        is_undecided[at] = False
    return chosen
