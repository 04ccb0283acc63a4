"""The liquidity factor. Free Float Weight Calculation Methodology (4).

JPX does not publish how it picks its list. A given list comes first, then the last known one
carried forward, and a turnover screen only when neither exists.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from topix_pipeline.contracts.reviews import LiquidityLists
from topix_pipeline.contracts.table import conform, empty
from topix_pipeline.messages import say
from topix_pipeline.rules import calendar
from topix_pipeline.rules.event_types import technical_listings
from topix_pipeline.rules.reviews import Review, next_selection
from topix_pipeline.timeline import as_of, is_true, look_up, stack

# Reasons that come from a whole list, which the next list replaces.
OFFICIAL = ("given", "carried_forward", "inherited")
LISTED = (*OFFICIAL, "turnover_estimate", "inherited_estimate")


@dataclass(frozen=True)
class Facts:
    given: pd.DataFrame
    official_ffw: pd.DataFrame
    membership: pd.DataFrame
    selections: pd.DataFrame
    actions: pd.DataFrame
    # The codes that a turnover screen picks among constituents on a base date; None if it cannot.
    screen: Callable[[pd.Timestamp, pd.Index], pd.Index | None]
    # Baskets show the factor's effect on index shares, so the index can do without a list.
    has_baskets: bool = False


def liquidity_lists(
    facts: Facts, final: pd.DataFrame, after: pd.Timestamp, through: pd.Timestamp
) -> pd.DataFrame:
    """The rows effective after `after` and announced by `through`. `final` has the earlier."""
    entrants = stack(new_entrants(facts.membership), _additions(facts.selections, through))
    rows = stack(final, entrants[entrants["effective_on"] > after])
    listings = technical_listings(facts.actions)
    known_from = min(
        [*facts.given["date"], *facts.official_ffw["date"], *facts.membership["date"], through]
    )
    aprils = {Review(year, 4).effective_on for year in range(known_from.year, through.year + 1)}
    # Each list starts from the one before, so they are made in turn.
    for day in sorted({*aprils, *facts.given["date"], *listings["adjusted_on"]}):
        if day <= max(after, known_from - pd.Timedelta(days=1)):
            continue
        if (facts.given["date"] == day).any():
            rows = stack(
                rows, _list(facts.given.loc[facts.given["date"] == day, "code"], day, "given")
            )
        elif day in aprils and _announced(day) <= through and not _is_given(facts.given, day):
            rows = stack(rows, _april_list(facts, rows, day))
        rows = stack(rows, _inherited(listings[listings["adjusted_on"] == day], rows, facts, day))
    # A factor with no announcement of its own is needed a day ahead, for the next open.
    next_open = calendar.next_day(through)
    is_due = (rows["announced_on"] <= through) | (rows["effective_on"] <= next_open)
    rows = rows[(rows["effective_on"] > after) & is_due]
    return rows.drop_duplicates(["effective_on", "code", "reason"]).sort_values(
        ["effective_on", "code"]
    )


def _is_given(given: pd.DataFrame, april: pd.Timestamp) -> bool:
    return bool(given["date"].between(april.replace(day=1), april).any())


def _announced(effective_on: pd.Timestamp) -> pd.Timestamp:
    april = Review(effective_on.year, 4)
    return april.announced_on if effective_on == april.effective_on else effective_on


def next_april(dates: pd.Series, from_month: int) -> calendar.Days:
    """The last business day of this year's April, or next year's from `from_month` on."""
    years = np.where(dates.dt.month >= from_month, dates.dt.year + 1, dates.dt.year)
    return calendar.month_end(np.array([f"{year}-04-01" for year in years], dtype="datetime64[D]"))


def _list(codes: pd.Series | pd.Index, day: pd.Timestamp, reason: str) -> pd.DataFrame:
    rows = pd.DataFrame({"code": codes, "announced_on": _announced(day), "effective_on": day})
    rows["expires_on"] = next_april(rows["effective_on"], from_month=4)
    return conform(LiquidityLists, rows.assign(reason=reason))


def new_entrants(membership: pd.DataFrame) -> pd.DataFrame:
    """One included from March to February carries the factor until the April after."""
    rows = membership
    entered = rows[rows["is_member"] & ~is_true(rows.groupby("code")["is_member"].shift())]
    entered = entered[entered["reason"].isin(["listing", "market_transfer", "new_listing"])]
    periods = entered.assign(
        announced_on=entered["date"],
        effective_on=entered["date"],
        expires_on=next_april(entered["date"], from_month=3),
        reason="new_entrant",
    )
    return conform(LiquidityLists, periods)


def _additions(selections: pd.DataFrame, through: pd.Timestamp) -> pd.DataFrame:
    """A periodic addition carries the factor until it passes the next selection or leaves."""
    added = selections[(selections["decision"] == "review") & (selections["outcome"] == "added")]
    periods = added.assign(
        expires_on=added["effective_on"].map(lambda day: next_selection(day).effective_on),
        reason="addition",
    )
    return conform(LiquidityLists, periods[periods["announced_on"] <= through])


def _april_list(facts: Facts, rows: pd.DataFrame, day: pd.Timestamp) -> pd.DataFrame:
    announced_on, base_date = _announced(day), calendar.last_business_day(day.year, 2)
    # An official value shows the factor too, unless the rule for new entrants explains it.
    official = facts.official_ffw.dropna(subset="has_liquidity_factor")
    official = official[official["date"] < announced_on]
    official = official[
        ~covered(rows[~rows["reason"].isin(LISTED)], official["code"], official["date"])
    ]
    lists = rows[rows["reason"].isin(OFFICIAL) & (rows["effective_on"] < day)]
    members = as_of(facts.membership, base_date)["is_member"]

    if len(lists) or official["has_liquidity_factor"].any():
        last = lists.loc[lists["reason"] != "inherited", "effective_on"].max()
        listed = lists[~(lists["effective_on"] < last)]
        latest = as_of(official[~(official["date"] < last)], announced_on)["has_liquidity_factor"]
        codes = (
            pd.Index(listed["code"]).union(latest.index[latest]).difference(latest.index[~latest])
        )
        return _list(codes.difference(members.index[~members]), day, "carried_forward")
    if not members.any():
        return empty(LiquidityLists)
    screened = facts.screen(base_date, members.index[members])
    if screened is None:
        if not facts.has_baskets:
            say("no_liquidity_list", year=day.year)
        return empty(LiquidityLists)
    return _list(screened, day, "turnover_estimate")


def _inherited(
    listings: pd.DataFrame, rows: pd.DataFrame, facts: Facts, day: pd.Timestamp
) -> pd.DataFrame:
    """A technical listing takes over its predecessor's factor, for as long as that had it."""
    if listings.empty:
        return empty(LiquidityLists)
    heirs = listings.set_index("related_code")["code"].rename("heir")
    periods = superseded(rows)
    in_force = periods[(periods["effective_on"] <= day) & (periods["expires_on"] > day)]
    official = as_of(facts.official_ffw, day)
    with_factor = official.index[
        (official["base_ffw"] != official["ffw"]) & official.index.isin(heirs.index)
    ]
    in_force = stack(in_force, _list(with_factor.difference(in_force["code"]), day, "given"))
    in_force = in_force.join(heirs, on="code", how="inner")
    reason = in_force["reason"].replace(
        dict.fromkeys(OFFICIAL, "inherited") | {"turnover_estimate": "inherited_estimate"}
    )
    inherited = in_force.assign(
        code=in_force["heir"], announced_on=day, effective_on=day, reason=reason
    )
    return conform(LiquidityLists, inherited)


def superseded(lists: pd.DataFrame) -> pd.DataFrame:
    """The lists, each expiring no later than the next given one, whenever that comes."""
    given = np.append(
        np.unique(lists.loc[lists["reason"] == "given", "effective_on"]),
        calendar.LAST_DAY.to_datetime64(),
    )
    following = given[np.searchsorted(given, lists["effective_on"], side="right")]
    is_cut = lists["reason"].isin(LISTED) & (following < lists["expires_on"])
    return lists.assign(expires_on=lists["expires_on"].mask(is_cut, following))


def covered(lists: pd.DataFrame, codes: pd.Series, days: pd.Series) -> pd.Series:
    """Whether the lists put the factor on each code on each day."""
    periods = superseded(lists).sort_values(["code", "effective_on"])
    periods = periods.assign(
        date=periods["effective_on"], until=periods.groupby("code")["expires_on"].cummax()
    )
    return look_up(periods, "until", codes, days) > days


def least_traded(traded_value_ratios: pd.Series, share: float) -> pd.Index | None:
    """The turnover screen: the constituents that trade least for their float market value."""
    known = traded_value_ratios.dropna().sort_index()
    if len(known) < len(traded_value_ratios) / 2:
        return None
    return known.nsmallest(int(len(known) * share + 1e-9)).index
