"""What a forecast rests on, and what it lacks."""

import numpy as np
import pandas as pd

from topix_pipeline.forecasting.announced import ANNOUNCED, given_for
from topix_pipeline.messages import Message, message
from topix_pipeline.rules.reviews import Review, next_selection
from topix_pipeline.rules.transition import SECOND_STAGE
from topix_pipeline.runs.workspace import Workspace
from topix_pipeline.timeline import as_of
from topix_pipeline.universe.second_stage import MARKETS


def left_out_notes(work: Workspace, review: Review) -> list[Message]:
    """A sentence on JPX's values that the data have, and the forecast may not use."""
    if not (given := given_for(work.store, review)):
        return []
    day, inputs = review.effective_on, _inputs(given)
    return [message("announced_left_out", day=day, inputs=inputs, announced_on=review.announced_on)]


def announced_notes(
    review: Review, given: dict[str, pd.Index], rows: pd.DataFrame, stock_log: pd.DataFrame | None
) -> list[Message]:
    """Sentences on which of an announced review's values are JPX's, and which are still ours."""
    day = review.effective_on
    notes = [
        message("announced_values_used", day=review.announced_on, inputs=_inputs(given))
        if given
        else message("announced_values_lacking", day=review.announced_on)
    ]
    is_official = rows.index.isin(given.get("ffw", []))
    if "ffw" not in given:
        notes.append(message("no_official_ffw", day=day))
    elif count := (rows["is_due"] & ~is_official).sum():
        notes.append(message("due_without_announced_ffw", count=count))
    if stock_log is not None:
        before, after = (
            as_of(stock_log, on).reindex(rows.index) for on in (day - pd.Timedelta(days=1), day)
        )
        is_still = np.isclose(before["topix_shares"], after["topix_shares"], rtol=1e-9, atol=0)
        is_new = is_official & ~np.isclose(rows["current_ffw"], rows["forecast_ffw"])
        is_new |= rows.index.isin(given.get("liquidity", [])) & before["liquidity_factor"].isna()
        if len(codes := rows.index[is_new & is_still & (rows["current_weight"] > 0)]):
            notes.append(message("announced_without_trade", codes=codes))
    return notes


def _inputs(given: dict[str, pd.Index]) -> list[Message]:
    return [message("name_of_input", name=ANNOUNCED[word]) for word in given]


def index_notes(
    work: Workspace, review: Review, rows: pd.DataFrame, priced_on: pd.Timestamp
) -> list[Message]:
    """Sentences on what the forecast of weights and selections rests on."""
    notes = []
    is_unweighed = rows["current_weight"].isna() | rows["forecast_weight"].isna()
    if len(codes := rows.index[is_unweighed & rows["changes"].notna()]):
        notes.append(message("trades_leave_out", codes=codes))
    if rows["is_stand_in"].any():
        notes.append(message("prices_stand_in", day=priced_on))
    judged = rows["float_market_value"].notna()
    is_selection = review == next_selection(review.announced_on)
    if not judged.any() and rows["value_margin"].notna().any():
        notes.append(message("ranked_by_baskets_alone"))
    elif judged.any() and is_selection:
        listed = as_of(work.store.read("stock_profiles"), priced_on).query("is_listed")
        listed = listed.index[listed["market"].isin(MARKETS)]
        weight = rows.loc[judged, "current_weight"].sum()
        count = listed.isin(rows.index[judged]).sum()
        notes.append(message("stocks_valued", count=count, listed=len(listed), weight=weight))
    elif rows["selection"].isna().all() and (is_selection or review == SECOND_STAGE.reevaluation):
        notes.append(message("selection_left_out"))
    [(inferred,)] = work.store.execute(
        "SELECT count(*) FROM transition_lists "
        "WHERE evidence <> 'given' AND date = (SELECT max(date) FROM transition_lists)"
    )
    if inferred and review.effective_on <= SECOND_STAGE.dates[-1]:
        notes.append(message("transition_may_be_wrong", count=inferred))
    if count := rows["is_default_ffw"].sum():
        notes.append(message("default_ffw", count=count, ffw=work.settings.forecast.default_ffw))
    return notes


def unreported_notes(rows: pd.DataFrame, listed: pd.Index, reported: pd.Index) -> list[Message]:
    """Sentences on the stocks with no recent report, for which nothing says when they are due."""
    is_member = rows.get("current_weight", rows["current_ffw"]) > 0
    if reported.empty:
        return [message("no_annual_reports")]
    notes, is_ours = [], ~rows["official"].str.contains("ffw")
    if count := (rows["is_report_missing"] & is_ours)[listed].sum():
        notes.append(message("due_without_report", count=count))
    if count := len(rows.index[is_member & is_ours].difference(reported)):
        notes.append(message("no_recent_report", count=count))
    return notes
