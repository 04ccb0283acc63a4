"""Proposals for extraordinary reviews. Free Float Weight Calculation Methodology (3).

JPX decides these at its discretion, so a proposal applies only if the settings accept it.
"""

import numpy as np
import pandas as pd

from topix_pipeline.free_float.grid import UNITS
from topix_pipeline.rules import calendar
from topix_pipeline.rules.settings import Settings
from topix_pipeline.stocks.shares import split_factors
from topix_pipeline.timeline import look_up, merge_timelines, stack

NEW_SHARES_ARE_HELD = "the new shares are taken as non-free-float"
TRIGGERS = {
    "third_party_allotment": NEW_SHARES_ARE_HELD,
    "preferred_conversion": NEW_SHARES_ARE_HELD,
    "warrant_exercise": NEW_SHARES_ARE_HELD,
    "demerger": NEW_SHARES_ARE_HELD,
    "merger": (
        "the new shares float as the absorbed company's did, or not at all if it was unlisted"
    ),
    "tender_offer": "the shares bought are taken out of the float",
}


def proposals(
    actions: pd.DataFrame,
    listed_shares: pd.DataFrame,
    reports: pd.DataFrame,
    history: pd.DataFrame,
    settings: Settings,
) -> pd.DataFrame:
    """The FFW that each event in `TRIGGERS` would call for in an extraordinary review.

    `history` is each company's FFW without any proposal.
    """
    rows = actions[actions["type"].isin(TRIGGERS)].assign(date=actions["adjusted_on"])
    day_before = calendar.before(rows["date"])
    filed = reports.assign(date=reports["filed_on"]).sort_values("date")
    growth = [split_factors(listed_shares, rows["code"], day) for day in (rows["date"], day_before)]
    listed = (
        look_up(listed_shares, "listed_shares", rows["code"], day_before) * growth[0] / growth[1]
    )
    rows["listed_shares"] = listed.fillna(
        look_up(filed, "issued_shares", rows["code"], day_before).astype(float)
    )
    rows["reason"] = rows["type"].map(TRIGGERS)
    new_float = look_up(history, "base_ffw", rows["related_code"], day_before).fillna(0.0)
    if not settings.assumptions.allotted_shares_are_non_free_float:
        is_allotment = rows["type"] == "third_party_allotment"
        new_float = new_float.mask(is_allotment, 1.0)
        rows["reason"] = rows["reason"].mask(is_allotment, "the new shares are taken as free float")
    rows["new_float"] = new_float
    decided = actions[actions["type"] == "ffw_change"]
    rows["is_decided"] = pd.MultiIndex.from_frame(rows[["code", "date"]]).isin(
        pd.MultiIndex.from_frame(decided[["code", "adjusted_on"]])
    )

    threshold, done = settings.ffw.accept_proposals_above, []
    # An accepted proposal is the next one's starting point.
    turns = rows.groupby("code").cumcount() if threshold is not None else np.zeros(len(rows))
    for _, turn in rows.groupby(turns):
        done.append(_sized(turn, history, threshold))
        if threshold is not None:
            history = merge_timelines(history, applied(done[-1]).assign(step=np.inf), carry=[])
    return stack(*done).sort_values(["date", "code"], kind="stable") if done else pd.DataFrame()


def _sized(rows: pd.DataFrame, history: pd.DataFrame, threshold: float | None) -> pd.DataFrame:
    rulings = history[history["source"] != "ffw_change"]
    current = look_up(history, "base_ffw", rows["code"], rows["date"]).mask(
        rows["is_decided"],
        look_up(rulings, "base_ffw", rows["code"], calendar.before(rows["date"])),
    )
    listed, shares = rows["listed_shares"], rows["shares"]
    proposed = np.where(
        rows["type"] == "tender_offer",
        current - shares / listed,
        (current * listed + rows["new_float"] * shares) / (listed + shares),
    )
    proposed = pd.Series(proposed, index=rows.index).clip(1 / UNITS, 1).round(5)
    change = (proposed - current).round(5)
    is_accepted = change.abs() > (np.inf if threshold is None else threshold)
    status = np.select(
        [rows["is_decided"], change.isna(), is_accepted],
        ["decided", "unsized", "accepted"],
        "proposed",
    )
    return rows.assign(current_ffw=current, proposed_ffw=proposed, change=change, status=status)


def applied(proposals: pd.DataFrame) -> pd.DataFrame:
    """The accepted proposals, as estimates."""
    accepted = proposals[proposals["status"] == "accepted"]
    return accepted[["code", "date"]].assign(
        base_ffw=accepted["proposed_ffw"], source="extraordinary_review"
    )
