"""What a forecast rests on, and what it lacks."""

import numpy as np
import pandas as pd

from topix_pipeline.errors import some
from topix_pipeline.forecasting.announced import ANNOUNCED, given_for
from topix_pipeline.forecasting.index_effects import has_basket_of
from topix_pipeline.rules.reviews import Review, next_selection
from topix_pipeline.rules.transition import SECOND_STAGE
from topix_pipeline.runs.workspace import Workspace
from topix_pipeline.timeline import as_of
from topix_pipeline.universe.second_stage import MARKETS


def left_out_notes(work: Workspace, review: Review) -> list[str]:
    """A sentence on JPX's values that the data have, and the forecast may not use."""
    if not (given := given_for(work.store, review)):
        return []
    return [
        f"JPX's values for {review.effective_on:%F} in {_inputs(given)} are left out. A forecast "
        f"uses them only from the announcement on {review.announced_on:%F} until they take effect."
    ]


def announced_notes(
    review: Review, given: dict[str, pd.Index], rows: pd.DataFrame, stock_log: pd.DataFrame | None
) -> list[str]:
    """Sentences on which of an announced review's values are JPX's, and which are still ours."""
    used = f"Its values in {_inputs(given)} are used, and the column `official` marks them."
    day = review.effective_on
    notes = [
        f"JPX announced this review on {review.announced_on:%F}. "
        + (used if given else "The data have none of its values.")
    ]
    is_official = rows.index.isin(given.get("ffw", []))
    if "ffw" not in given:
        notes.append(f"No FFW is official. Give JPX's as `published_ffw`, dated {day:%F}.")
    elif count := (rows["is_due"] & ~is_official).sum():
        notes.append(f"Companies due with no announced FFW, which keep our estimate: {count:,}.")
    if stock_log is not None:
        before, after = (
            as_of(stock_log, on).reindex(rows.index) for on in (day - pd.Timedelta(days=1), day)
        )
        is_still = np.isclose(before["topix_shares"], after["topix_shares"], rtol=1e-9, atol=0)
        is_new = is_official & ~np.isclose(rows["current_ffw"], rows["forecast_ffw"])
        is_new |= rows.index.isin(given.get("liquidity", [])) & before["liquidity_factor"].isna()
        if len(codes := rows.index[is_new & is_still & (rows["current_weight"] > 0)]):
            notes.append(
                f"The announced values of {some(codes)} give no trade, as JPX's FFWs before them "
                "are not known. Give those as `published_ffw` too."
            )
    return notes


def _inputs(given: dict[str, pd.Index]) -> str:
    return ", ".join(f"`{ANNOUNCED[word]}`" for word in given)


def index_notes(
    work: Workspace, review: Review, rows: pd.DataFrame, priced_on: pd.Timestamp
) -> list[str]:
    """Sentences on what the forecast of weights and selections rests on."""
    notes = []
    if has_basket_of(work, review):
        notes.append(
            f"The weights after the review are from the baskets of {review.effective_on:%F}."
        )
    is_unweighed = rows["current_weight"].isna() | rows["forecast_weight"].isna()
    if len(codes := rows.index[is_unweighed & rows["changes"].notna()]):
        notes.append(
            f"The trades leave out {some(codes)}, for lack of a price, a share count or an FFW."
        )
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


def unreported_notes(rows: pd.DataFrame, listed: pd.Index, reported: pd.Index) -> list[str]:
    """Sentences on the stocks with no recent report, for which nothing says when they are due."""
    is_member = rows.get("current_weight", rows["current_ffw"]) > 0
    if reported.empty:
        return [
            "There are no annual reports, so it is unknown which companies are due and how their "
            "FFWs will change. Set EDINET_API_KEY, which is free, and run `topix fetch`."
        ]
    notes, is_ours = [], ~rows["official"].str.contains("ffw")
    if count := (rows["is_report_missing"] & is_ours)[listed].sum():
        notes.append(
            f"Companies due with no report yet: {count:,}. "
            "Their FFWs are left as they are, with no probability."
        )
    if count := len(rows.index[is_member & is_ours].difference(reported)):
        notes.append(
            f"Stocks with no recent report: {count:,}. "
            "Any of them may be due, but their FFWs are left as they are, with no probability."
        )
    return notes
