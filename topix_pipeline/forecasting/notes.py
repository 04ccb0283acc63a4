"""What a forecast rests on, and what it lacks."""

import pandas as pd

from topix_pipeline.assets.workspace import Workspace
from topix_pipeline.rules.reviews import Review, next_selection
from topix_pipeline.timeline import as_of
from topix_pipeline.universe.second_stage import MARKETS
from topix_pipeline.universe.transition import SECOND_STAGE


def index_notes(
    work: Workspace, review: Review, rows: pd.DataFrame, priced_on: pd.Timestamp
) -> list[str]:
    notes = []
    if rows["is_stand_in"].any():
        notes.append(f"Prices to {priced_on:%F} stand in for the days that JPX will measure.")
    judged = rows["float_market_value"].notna()
    is_selection = review == next_selection(review.announced_on)
    if judged.any() and is_selection:
        listed = as_of(work.store.read("stock_profiles"), priced_on).query("is_listed")
        listed = listed.index[listed["market"].isin(MARKETS)]
        weight = rows.loc[judged, "current_weight"].sum()
        notes.append(
            f"{listed.isin(rows.index[judged]).sum():,} of {len(listed):,} listed stocks could be "
            f"valued, with {weight:.1%} of TOPIX's weight."
        )
    elif rows["selection"].isna().all() and (is_selection or review == SECOND_STAGE.reevaluation):
        notes.append(
            "The selection is left out, and so the turnover may be far too low. It needs the whole "
            "market's prices with traded value, and share counts."
        )
    if count := rows["is_default_ffw"].sum():
        notes.append(
            f"{count:,} candidates have no report, and get an FFW of "
            f"{work.settings.forecast.default_ffw:g}."
        )
    return notes


def unreported_notes(rows: pd.DataFrame, reported: pd.Index) -> list[str]:
    """Without a report nothing says when a company is due, so its silence is no forecast."""
    is_held = rows.get("current_weight", rows["current_ffw"]) > 0
    if not (count := len(rows.index[is_held].difference(reported))):
        return []
    return [
        f"Stocks with no recent report: {count:,}. "
        "Any of them may be due, but their FFWs are left as they are, with no probability."
    ]
