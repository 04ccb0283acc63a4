"""The FFW of a constituent that has had no periodic review and has no official value.

Free Float Weight Calculation Methodology (4) takes a new entrant's from its public documents.
"""

import pandas as pd

from topix_pipeline.free_float.schedule import in_filing_order
from topix_pipeline.rules.event_types import technical_listings
from topix_pipeline.rules.start import Start
from topix_pipeline.timeline import as_of, is_true, look_up, stack


def entries(membership: pd.DataFrame, history: pd.DataFrame, start: Start) -> pd.DataFrame:
    """The code and date of each entry to TOPIX with no FFW. An opening from parts is an entry."""
    was_member = is_true(membership.groupby("code")["is_member"].shift())
    rows = membership[membership["is_member"] & ~was_member & (membership["date"] > start.day)]
    if not start.is_from_weights:
        rows = stack(_opening_members(membership, start).assign(date=start.day), rows)
    rows = rows[["code", "date"]].drop_duplicates(ignore_index=True)
    return rows[look_up(history, "base_ffw", rows["code"], rows["date"]).isna()]


def _opening_members(membership: pd.DataFrame, start: Start) -> pd.DataFrame:
    return as_of(membership, start.day).query("is_member").reset_index()


def reports_at_entry(entries: pd.DataFrame, reports: pd.DataFrame, max_age: int) -> pd.DataFrame:
    """Each entrant's latest report from before its entry, as if it were reviewed on that day."""
    rows = entries.rename(columns={"date": "announced_on"}).merge(reports, on="code")
    day = rows["announced_on"]
    is_known = (rows["filed_on"] < day) & (rows["period_end"] > day - pd.DateOffset(years=max_age))
    latest = in_filing_order(rows[is_known]).drop_duplicates(["code", "announced_on"], keep="last")
    latest = latest.assign(effective_on=latest["announced_on"])
    return latest.sort_values(["announced_on", "code"], ignore_index=True)


def entrant_ffws(
    entries: pd.DataFrame,
    reviewed: pd.DataFrame,
    membership: pd.DataFrame,
    actions: pd.DataFrame,
    start: Start,
    default_ffw: float,
) -> pd.DataFrame:
    """Each entry's FFW: from its `reviewed` report, else its predecessor's, else the default.

    An opening that lacks half of its FFWs or more gets no default, and so cannot be valued.
    """
    known = reviewed[["code", "doc_id", "base_ffw"]].assign(date=reviewed["effective_on"])
    rows = entries.merge(known, on=["code", "date"], how="left")
    heirs = technical_listings(actions).drop_duplicates("code").set_index("code")["related_code"]
    predecessor = heirs.reindex(rows["code"]).set_axis(rows.index)
    for name in ("base_ffw", "doc_id"):
        rows[name] = rows[name].fillna(look_up(known, name, predecessor, rows["date"]))

    is_default = rows["base_ffw"].isna()
    rows = rows.assign(
        base_ffw=rows["base_ffw"].fillna(default_ffw),
        source=is_default.map({True: "default", False: "report"}),
    )
    lacks_at_opening = is_default & (rows["date"] == start.day)
    if 2 * lacks_at_opening.sum() >= len(_opening_members(membership, start)):
        rows = rows[~lacks_at_opening]
    return rows.sort_values(["code", "date"])
