"""TOPIX's constituents by date. Summary of TOPIX Calculation Rule Revisions (2)."""

import pandas as pd

from topix_pipeline.baskets.observations import Baskets
from topix_pipeline.baskets.observations import members as basket_members
from topix_pipeline.errors import InputError
from topix_pipeline.rules import calendar
from topix_pipeline.rules.event_types import DESIGNATIONS
from topix_pipeline.rules.order import Order
from topix_pipeline.rules.parameters import parameter
from topix_pipeline.rules.settings import Assumptions
from topix_pipeline.rules.start import Start, from_weights_file
from topix_pipeline.timeline import as_of, changes_only, is_true, look_up, merge_timelines, stack
from topix_pipeline.universe.listed_issues import NO_LONGER_LISTED
from topix_pipeline.universe.transition import SECOND_STAGE, transition_factors

RESTRUCTURE = calendar.day(parameter("market_restructure"))
TOPIX_MARKETS = ("first", "prime")
COLUMNS = ["code", "date", "step", "reason", "is_member"]


def membership(
    profiles: pd.DataFrame,
    actions: pd.DataFrame,
    weights: pd.DataFrame,
    selections: pd.DataFrame,
    start: Start,
    assumptions: Assumptions,
    baskets: Baskets | None,
) -> pd.DataFrame:
    """A timeline of `is_member` and `transition_factor`."""
    if baskets:
        # The basket of that morning shows what JPX decided.
        is_outranked = selections["effective_on"].isin(baskets.mornings)
        selections = selections[~(is_outranked & selections["outcome"].isin(["added", "removed"]))]
    entries = prime_entries(profiles, actions, start)
    added = selections[selections["outcome"] == "added"]
    added = _rows(added["code"], added["effective_on"], added["decision"], is_member=True)
    removals = _removals(profiles, actions, selections)
    factors = transition_factors(selections, assumptions)
    changes = stack(_still_eligible(stack(entries, added), profiles, actions), removals, factors)
    rows = stack(
        changes[(changes["date"] > start.day) | changes["transition_factor"].notna()],
        _opening(profiles, entries, removals, start),
    )
    rows = stack(rows, _listed_in_weights(weights, rows["code"], actions, start))
    shown = basket_members(baskets, rows.iloc[:0], profiles) if baskets else rows.iloc[:0]
    rows = stack(rows, _technical_listings(stack(rows, shown), actions, start))
    if baskets:
        rows = stack(rows, basket_members(baskets, rows[rows["is_member"].notna()], profiles))
    rows = merge_timelines(rows, carry=["is_member"])
    rows["is_member"] = is_true(rows["is_member"])
    return _reset_factor_on_entry(rows)


def _rows(codes: object, dates: object, reason: object, is_member: bool) -> pd.DataFrame:
    step = Order.INCLUSION if is_member else Order.REMOVAL
    rows = pd.DataFrame({"code": codes, "date": dates, "step": step, "reason": reason})
    return rows.assign(is_member=is_member).astype({"date": "datetime64[us]", "code": "str"})


def _opening(
    profiles: pd.DataFrame, entries: pd.DataFrame, removals: pd.DataFrame, start: Start
) -> pd.DataFrame:
    """That day's Prime or First Section stocks, but for those still to enter or already out."""
    if start.is_from_weights:
        return entries.iloc[:0]
    stocks = as_of(profiles, start.day)
    waiting = entries.loc[(entries["since"] <= start.day) & (entries["date"] > start.day), "code"]
    is_out = stocks["is_designated"] & stocks.index.isin(
        removals.loc[removals["date"] <= start.day, "code"]
    )
    is_in = stocks["market"].isin(TOPIX_MARKETS) & stocks["is_listed"] & ~is_out
    codes = stocks.index[is_true(is_in)].difference(waiting)
    if codes.empty:
        raise InputError(
            f"securities has no Prime or First Section stock on {start.day:%F}, the opening day. "
            "Add rows with no date or with one on or before that day, or move [start]."
        )
    return _rows(codes, start.day, "opening", is_member=True)


def _market_moves(profiles: pd.DataFrame) -> pd.DataFrame:
    previous = profiles.groupby("code")["market"].shift()
    moves = profiles.assign(previous=previous)
    return moves[moves["market"].notna() & (moves["market"] != previous)]


def prime_entries(profiles: pd.DataFrame, actions: pd.DataFrame, start: Start) -> pd.DataFrame:
    """A Prime listing or transfer enters on the last business day of the next month."""
    moves = _market_moves(profiles)
    moves = moves[moves["market"].isin(TOPIX_MARKETS) & ~moves["previous"].isin(TOPIX_MARKETS)]
    # The earliest list of securities shows how things stood; a later one shows what changed.
    is_news = moves["date"] > max(start.day, _market_moves(profiles)["date"].min())
    seen = moves[is_news & (moves["reason"] == "securities")]
    seen = seen.assign(
        reason=seen["previous"].isna().map({True: "listing", False: "market_transfer"})
    )

    told = actions[actions["type"].isin(["listing", "market_transfer"])]
    told = told.assign(date=told["adjusted_on"], reason=told["type"])
    was = look_up(profiles, "market", told["code"], calendar.before(told["date"]))
    is_new = (told["type"] == "listing") | ~was.isin(TOPIX_MARKETS)
    told = told[told["value"].isin(TOPIX_MARKETS) & is_new]

    found = stack(told[["code", "date", "reason"]], seen[["code", "date", "reason"]])
    found = found[found["date"] < SECOND_STAGE.first.effective_on]
    rows = _rows(found["code"], calendar.month_end(found["date"], 1), found["reason"], True)
    return rows.assign(since=found["date"]).drop_duplicates(["code", "date"])


def _still_eligible(
    entries: pd.DataFrame, profiles: pd.DataFrame, actions: pd.DataFrame
) -> pd.DataFrame:
    is_listed, is_designated = (
        is_true(look_up(profiles, column, entries["code"], entries["date"]))
        for column in ("is_listed", "is_designated")
    )
    designation = look_up(_designations(actions), "type", entries["code"], entries["date"])
    is_mere_alert = (designation == "alert_designation") & (entries["date"] < RESTRUCTURE)
    return entries.loc[is_listed & ~(is_designated & ~is_mere_alert), COLUMNS]


def _designations(actions: pd.DataFrame) -> pd.DataFrame:
    return actions[actions["type"].isin(DESIGNATIONS)]


def _removals(
    profiles: pd.DataFrame, actions: pd.DataFrame, selections: pd.DataFrame
) -> pd.DataFrame:
    events = actions[actions["type"].isin(["delisting", *DESIGNATIONS])]
    # An alert from before the restructure counts only if it still stood then.
    stood = is_true(
        look_up(profiles, "is_designated", events["code"], events["date"].clip(lower=RESTRUCTURE))
    )
    is_old_alert = (events["type"] == "alert_designation") & (events["date"] < RESTRUCTURE)
    events = events[stood | ~is_old_alert]
    unlisted = profiles[profiles["reason"] == NO_LONGER_LISTED]
    # Until the restructure TOPIX was the First Section. Since then a change of market is no exit.
    moves = _market_moves(profiles)
    demoted = moves[
        (moves["previous"] == "first")
        & ~moves["market"].isin([*TOPIX_MARKETS, "standard", "growth"])
        & (moves["date"] < RESTRUCTURE)
    ]
    failed = selections[selections["outcome"] == "removed"]
    return stack(
        _rows(events["code"], events["adjusted_on"], events["type"], is_member=False),
        _rows(unlisted["code"], unlisted["date"], NO_LONGER_LISTED, is_member=False),
        _rows(demoted["code"], demoted["date"], "market_transfer", is_member=False),
        _rows(failed["code"], failed["effective_on"], failed["decision"], is_member=False),
    )


def _listed_in_weights(
    weights: pd.DataFrame, others: pd.Series, actions: pd.DataFrame, start: Start
) -> pd.DataFrame:
    """A weights file says who is in, and so who is out."""
    files = weights[weights["date"] >= start.day]
    codes = stack(files[["code"]], others.to_frame(), actions[["code"]]).drop_duplicates()
    rows = codes.merge(files[["date"]].drop_duplicates(), how="cross")
    rows = rows.merge(files[["code", "date"]].assign(is_member=True), how="left")
    return from_weights_file(rows.assign(is_member=is_true(rows["is_member"])), start)


def _technical_listings(rows: pd.DataFrame, actions: pd.DataFrame, start: Start) -> pd.DataFrame:
    """The successor of a constituent enters on its listing day."""
    listings = actions[(actions["type"] == "listing") & actions["related_code"].notna()]
    listings = listings[listings["adjusted_on"] > start.day]
    entered = _rows(listings["code"], listings["adjusted_on"], "technical_listing", True)
    known = rows.loc[rows["is_member"].notna(), COLUMNS]
    found = entered.iloc[:0]
    # A successor can have a successor, so repeat until no more are found.
    while len(listings):
        timeline = merge_timelines(known, found, carry=[])
        day_before = calendar.before(listings["adjusted_on"])
        was_in = is_true(look_up(timeline, "is_member", listings["related_code"], day_before))
        if was_in.sum() <= len(found):
            break
        found = entered[was_in]
    return found


def _reset_factor_on_entry(rows: pd.DataFrame) -> pd.DataFrame:
    """A stock that comes back does not bring its old transition factor."""
    by_code = rows.groupby("code")
    was_member = is_true(by_code["is_member"].shift())
    is_return = rows["is_member"] & ~was_member & (by_code["is_member"].cumsum() > 1)
    rows["transition_factor"] = rows["transition_factor"].mask(is_return, 1.0)
    rows["transition_factor"] = rows.groupby("code")["transition_factor"].ffill()
    rows = changes_only(rows, ["is_member", "transition_factor"])
    return rows[rows.groupby("code")["is_member"].transform("any")]
