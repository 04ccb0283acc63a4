"""TOPIX's constituents by date. Summary of TOPIX Calculation Rule Revisions (2)."""

import pandas as pd

from topix_pipeline.baskets.observations import Baskets
from topix_pipeline.baskets.observations import members as basket_members
from topix_pipeline.errors import InputError
from topix_pipeline.rules import calendar
from topix_pipeline.rules.event_types import DESIGNATIONS, new_lines, technical_listings
from topix_pipeline.rules.order import Order
from topix_pipeline.rules.parameters import parameter
from topix_pipeline.rules.settings import Assumptions
from topix_pipeline.rules.start import Start, from_weights_file
from topix_pipeline.rules.transition import FIRST_STAGE, REDUCING, SECOND_STAGE
from topix_pipeline.timeline import as_of, changes_only, is_true, look_up, merge_timelines, stack
from topix_pipeline.universe.listed_issues import NO_LONGER_LISTED
from topix_pipeline.universe.opening import by_size_class, first_constituents, first_list_day
from topix_pipeline.universe.transition import transition_factors

RESTRUCTURE = calendar.day(parameter("market_restructure"))
TOPIX_MARKETS = ("first", "prime")
COLUMNS = ["code", "date", "step", "reason", "is_member"]
# The cap and the liquidity list that hold on a day were measured at most this long before it.
LOOK_BACK = pd.DateOffset(months=15)


def membership(
    listed: pd.DataFrame,
    profiles: pd.DataFrame,
    actions: pd.DataFrame,
    weights: pd.DataFrame,
    selections: pd.DataFrame,
    start: Start,
    assumptions: Assumptions,
    baskets: Baskets | None,
) -> pd.DataFrame:
    """A timeline of `is_member` and `transition_factor`. From parts, it precedes the opening."""
    decided = _without_basket(selections, baskets) if baskets else selections
    by_rule = _by_rule(listed, profiles, actions, decided, start, assumptions)
    others = stack(by_rule, baskets.changes)["code"] if baskets else by_rule["code"]
    known = stack(by_rule, _listed_in_weights(weights, others, actions, start))
    # A predecessor may be a constituent by the baskets' word alone.
    in_baskets = basket_members(baskets, known.iloc[:0], profiles) if baskets else known.iloc[:0]
    ours = stack(known, _technical_listings(stack(known, in_baskets), actions, start))
    checks = [basket_members(baskets, ours[ours["is_member"].notna()], profiles)] if baskets else []
    timeline = merge_timelines(ours, *checks, carry=["is_member"])
    rows = _reset_factor_on_entry(timeline.assign(is_member=is_true(timeline["is_member"])))
    if not (start.is_from_weights or as_of(rows, start.day)["is_member"].any()):
        raise InputError(
            f"securities has no Prime or First Section stock on {start.day:%F}, the opening day. "
            "Add rows with no date or with one on or before that day, or move [start]."
        )
    return rows


def _without_basket(selections: pd.DataFrame, baskets: Baskets) -> pd.DataFrame:
    """The decisions with no basket on their effective date. One would show JPX's own."""
    has_basket = selections["effective_on"].isin(baskets.fund_dates)
    return selections[~(has_basket & selections["outcome"].isin(["added", "removed"]))]


def _by_rule(
    listed: pd.DataFrame,
    profiles: pd.DataFrame,
    actions: pd.DataFrame,
    selections: pd.DataFrame,
    start: Start,
    assumptions: Assumptions,
) -> pd.DataFrame:
    """The first constituents, the entries and removals since, and every transition factor."""
    entries = prime_entries(listed, profiles, actions, start)
    added = selections[selections["outcome"] == "added"]
    additions = _rows(added["code"], added["effective_on"], added["decision"], is_member=True)
    inclusions = _still_eligible(stack(entries, additions), profiles, actions)
    removals = _removals(profiles, actions, selections)
    changes = stack(inclusions, removals, transition_factors(selections, assumptions))
    if start.is_from_weights:
        return changes[(changes["date"] > start.day) | changes["transition_factor"].notna()]

    first_day = first_list_day(listed, start.day)
    is_reduced = selections["outcome"].isin(REDUCING)
    is_reduced &= selections["effective_on"] <= FIRST_STAGE.dates[-1]
    codes = first_constituents(listed, profiles, first_day, selections.loc[is_reduced, "code"])
    codes = codes.difference(entries.loc[entries["since"] <= first_day, "code"])
    successors = actions[new_lines(actions) & actions["related_code"].notna()]
    joined = stack(inclusions, successors[["code"]].assign(date=successors["adjusted_on"]))
    changes = stack(changes, by_size_class(listed, profiles, joined, removals, start.day))
    since = min([start.day - LOOK_BACK, *changes["date"].nsmallest(1)]) - pd.Timedelta(days=7)
    return stack(_rows(codes, max(since, calendar.FIRST_DAY), "opening", is_member=True), changes)


def _with_unknown_predecessors(
    entries: pd.DataFrame, profiles: pd.DataFrame, actions: pd.DataFrame, start: Start
) -> pd.DataFrame:
    """A list lacks a company that went before the opening. Its Prime successor is no entrant."""
    listings = technical_listings(actions)
    market = look_up(profiles, "market", listings["related_code"], listings["adjusted_on"])
    codes = listings.loc[market.isna() & (listings["adjusted_on"] <= start.day), "code"]
    is_successor = entries["code"].isin(codes) & (entries["reason"] == "listing")
    successors = entries[is_successor]
    successors = successors.assign(date=successors["since"], reason="technical_listing")
    return stack(entries[~is_successor], successors)


def _rows(codes: object, dates: object, reason: object, is_member: bool) -> pd.DataFrame:
    step = Order.INCLUSION if is_member else Order.REMOVAL
    rows = pd.DataFrame({"code": codes, "date": dates, "step": step, "reason": reason})
    return rows.assign(is_member=is_member).astype({"date": "datetime64[us]", "code": "str"})


def _market_moves(profiles: pd.DataFrame) -> pd.DataFrame:
    previous = profiles.groupby("code")["market"].shift()
    moves = profiles.assign(previous=previous)
    return moves[moves["market"].notna() & (moves["market"] != previous)]


def prime_entries(
    listed: pd.DataFrame, profiles: pd.DataFrame, actions: pd.DataFrame, start: Start
) -> pd.DataFrame:
    """A Prime listing or transfer enters on the last business day of the next month."""
    first_day = start.day if start.is_from_weights else first_list_day(listed, start.day)
    arrivals = stack(
        _arrivals_in_events(profiles, actions), _arrivals_in_lists(profiles, first_day)
    )
    # From the second stage on, a market no longer gives a place in TOPIX.
    in_time = arrivals[arrivals["date"] < SECOND_STAGE.first.effective_on]
    enters_on = calendar.month_end(in_time["date"], 1)
    entries = _rows(in_time["code"], enters_on, in_time["reason"], is_member=True)
    entries = entries.assign(since=in_time["date"]).drop_duplicates(["code", "date"])
    if start.is_from_weights:
        return entries
    return _with_unknown_predecessors(entries, profiles, actions, start)


def _arrivals_in_events(profiles: pd.DataFrame, actions: pd.DataFrame) -> pd.DataFrame:
    events = actions[actions["type"].isin(["listing", "market_transfer"])]
    moves = events.assign(date=events["adjusted_on"], reason=events["type"])
    market_before = look_up(profiles, "market", moves["code"], calendar.before(moves["date"]))
    is_new = (moves["type"] == "listing") | ~market_before.isin(TOPIX_MARKETS)
    return moves.loc[moves["value"].isin(TOPIX_MARKETS) & is_new, ["code", "date", "reason"]]


def _arrivals_in_lists(profiles: pd.DataFrame, first_day: pd.Timestamp) -> pd.DataFrame:
    moves = _market_moves(profiles)
    is_arrival = moves["market"].isin(TOPIX_MARKETS) & ~moves["previous"].isin(TOPIX_MARKETS)
    # The earliest list of securities shows how things stood; a later one shows what changed.
    is_new_data = moves["date"] > max(first_day, moves["date"].min())
    arrivals = moves[is_arrival & is_new_data & (moves["reason"] == "securities")]
    reason = arrivals["previous"].isna().map({True: "listing", False: "market_transfer"})
    return arrivals[["code", "date"]].assign(reason=reason)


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
    """The successor of a constituent, or its spin-off, enters on its first day."""
    listings = actions[new_lines(actions) & actions["related_code"].notna()]
    listings = listings[(listings["adjusted_on"] > start.day) | (not start.is_from_weights)]
    reason = listings["type"].replace("listing", "technical_listing")
    entered = _rows(listings["code"], listings["adjusted_on"], reason, True)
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
