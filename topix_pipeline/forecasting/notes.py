"""What a forecast rests on, and what it lacks."""

import pandas as pd

from topix_pipeline.assets.workspace import Workspace
from topix_pipeline.rules.reviews import Review, next_selection
from topix_pipeline.rules.transition import SECOND_STAGE
from topix_pipeline.timeline import as_of
from topix_pipeline.universe.second_stage import MARKETS


def index_notes(
    work: Workspace, review: Review, rows: pd.DataFrame, priced_on: pd.Timestamp
) -> list[str]:
    """Sentences on what the forecast of weights and selections rests on."""
    notes = []
    if rows["is_stand_in"].any():
        notes.append(f"Prices to {priced_on:%F} stand in for the days that JPX will measure.")
    judged = rows["float_market_value"].notna()
    is_selection = review == next_selection(review.announced_on)
    if not judged.any() and rows["value_margin"].notna().any():
        notes.append(
            "Stocks are ranked by float market value from the baskets alone. The traded value test "
            "and the stocks outside TOPIX are unknown, so the true 97% line is probably lower. "
            "A stock with the liquidity factor ranks a quarter too low."
        )
    elif judged.any() and is_selection:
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
    [(inferred,)] = work.store.execute(
        "SELECT count(*) FROM transition_lists "
        "WHERE evidence <> 'given' AND date = (SELECT max(date) FROM transition_lists)"
    )
    if inferred and review.effective_on <= SECOND_STAGE.dates[-1]:
        notes.append(
            f"The {inferred:,} stocks in transition are inferred from their index shares, so a "
            "few may be wrong. For JPX's own list, give `transition_list`."
        )
    if count := rows["is_default_ffw"].sum():
        notes.append(
            f"{count:,} candidates have no report, and get an FFW of "
            f"{work.settings.forecast.default_ffw:g}."
        )
    return notes


def unreported_notes(rows: pd.DataFrame, reported: pd.Index) -> list[str]:
    """Sentences on the stocks with no recent report, for which nothing says when they are due."""
    is_member = rows.get("current_weight", rows["current_ffw"]) > 0
    if reported.empty:
        return [
            "There are no annual reports, so it is unknown which companies are due and how their "
            "FFWs will change. Set EDINET_API_KEY, which is free, and run `topix fetch`."
        ]
    if not (count := len(rows.index[is_member].difference(reported))):
        return []
    return [
        f"Stocks with no recent report: {count:,}. "
        "Any of them may be due, but their FFWs are left as they are, with no probability."
    ]
