"""Events → adjustment dates. Index Calculation Guidebook II.1, with its footnotes."""

from collections.abc import Callable
from fractions import Fraction

import numpy as np
import pandas as pd

from topix_pipeline.contracts.stocks import CorporateActions
from topix_pipeline.contracts.table import empty
from topix_pipeline.errors import InputError, some
from topix_pipeline.messages import Message, say, stocks_on
from topix_pipeline.rules import calendar
from topix_pipeline.rules.event_types import (
    ALLOTMENTS,
    EX_RIGHTS,
    NEW_LINES,
    SHARE_EVENTS,
    new_lines,
)
from topix_pipeline.rules.parameters import parameter
from topix_pipeline.rules.settings import Assumptions
from topix_pipeline.timeline import look_up, stack

# Two sources that give one split within this time mean the same split.
SAME_SPLIT = pd.Timedelta(days=10)
# A technical listing follows its predecessor's delisting within days; a later one is no successor.
SUCCESSION = pd.Timedelta(days=31)
# An alert removes a stock from this day on. Summary of TOPIX Calculation Rule Revisions (2).
RESTRUCTURE = calendar.day(parameter("market_restructure"))


def corporate_actions(
    events: pd.DataFrame,
    price_notes: pd.DataFrame,
    inferred: pd.DataFrame,
    assumptions: Assumptions,
) -> pd.DataFrame:
    """Every event with its adjustment date, including those that prices and baskets imply.

    `price_notes` are the price rows with an `adj_factor` or on a listing day. `inferred` are the
    splits and spin-offs that baskets show. Any other source beats them.
    """
    if events.empty and price_notes.empty and inferred.empty:
        return empty(CorporateActions)
    actions = _with_splits_from_prices(events, price_notes)
    if len(inferred):
        known = actions.loc[actions["type"].isin([*EX_RIGHTS, "spin_off"]), ["code", "date"]]
        inferred = inferred[_nearest(inferred, known, SAME_SPLIT)["found_on"].isna()]
        actions = stack(actions, inferred.assign(is_inferred=True))
    actions["adjusted_on"] = _usual_dates(actions, assumptions)
    _date_mergers(actions)
    _date_predecessors(actions)
    _date_holding_companies(actions)
    _defer_late_notices(actions, assumptions)
    actions["shares"] = _share_changes(actions)
    actions["price"] = actions["price"].fillna(_base_prices(actions, price_notes))
    order = ["code", "adjusted_on", "date", "type", "shares", "ratio", "price", "related_code"]
    return actions.sort_values(order, ignore_index=True)


def _usual_dates(actions: pd.DataFrame, assumptions: Assumptions) -> calendar.Days:
    date = actions["date"]
    next_month_end = calendar.month_end(date, 1)
    by_type = {
        "public_offering": calendar.after(date, 1),
        # Five business days after the additional listing, which is two after payment.
        "third_party_allotment": calendar.after(date, 2 + 5),
        "warrant_exercise": next_month_end,
        "preferred_conversion": next_month_end,
        "treasury_cancellation": next_month_end,
        "other_adjustment": month_end_after_notice(date, assumptions.month_end_days),
        # TSE Index Guidebook (TOPIX Ex-Financials) II.3, *3 and *4.
        "financial_holding_start": next_month_end,
        "financial_holding_end": next_month_end,
        "delisting_designation": calendar.after(date, assumptions.removal_days),
        "alert_designation": calendar.after(date.clip(lower=RESTRUCTURE), assumptions.removal_days),
    }
    is_type = [(actions["type"] == name).to_numpy() for name in by_type]
    return np.select(is_type, list(by_type.values()), calendar.on_or_after(date))


def month_end_after_notice(notices: pd.Series, last_days: int) -> calendar.Days:
    """That month's last business day, or the next month's for a notice in its `last_days`."""
    is_too_close = notices.to_numpy() >= calendar.before(calendar.month_end(notices), last_days - 1)
    return calendar.month_end(notices, months_later=np.where(is_too_close, 1, 0))


def _nearest(rows: pd.DataFrame, others: pd.DataFrame, within: pd.Timedelta) -> pd.DataFrame:
    """For each row (code, date), the nearest of `others` with the same code."""
    found = pd.merge_asof(
        rows[["code", "date"]].reset_index(names="row").sort_values("date"),
        others.assign(found_on=others["date"]).sort_values("date"),
        on="date",
        by="code",
        direction="nearest",
        tolerance=within,
    )
    return found.set_index("row").reindex(rows.index)


def _date_mergers(actions: pd.DataFrame) -> None:
    """A merger that absorbs a listed company is adjusted on that company's delisting date."""
    mergers = actions[(actions["type"] == "merger") & actions["related_code"].notna()]
    delistings = actions.loc[actions["type"] == "delisting", ["code", "date", "adjusted_on"]]
    found = _nearest(mergers.assign(code=mergers["related_code"]), delistings, SUCCESSION)
    if len(lacking := mergers[found["adjusted_on"].isna()]):
        names = (f"{m.code} absorbs {m.related_code} on {m.date:%F}" for m in lacking.itertuples())
        raise InputError(
            f"events: {some(names)}, but no delisting of the absorbed company is given. "
            "Its date is the adjustment date: add a `delisting` row, "
            "or clear related_code if it is unlisted."
        )
    actions.loc[mergers.index, "adjusted_on"] = found["adjusted_on"]


def _date_predecessors(actions: pd.DataFrame) -> None:
    """A company that lists again under a new one stays until that listing date."""
    delistings = actions[actions["type"] == "delisting"]
    listings = actions[(actions["type"] == "listing") & actions["related_code"].notna()]
    successors = listings[["related_code", "date", "adjusted_on"]]
    found = _nearest(delistings, successors.rename(columns={"related_code": "code"}), SUCCESSION)
    later = found[found["adjusted_on"] > delistings["adjusted_on"]]
    actions.loc[later.index, "adjusted_on"] = later["adjusted_on"]


def _date_holding_companies(actions: pd.DataFrame) -> None:
    """One formed by a stock transfer is left out from its listing day.

    TSE Index Guidebook (TOPIX Ex-Financials) II.3, *4.
    """
    starts = actions[actions["type"] == "financial_holding_start"]
    listings = actions[(actions["type"] == "listing") & actions["related_code"].notna()]
    found = _nearest(starts, listings[["code", "date", "adjusted_on"]], SAME_SPLIT)
    listed_on = found["adjusted_on"].dropna()
    actions.loc[listed_on.index, "adjusted_on"] = listed_on


def with_predecessors(
    actions: pd.DataFrame, sizes: Callable[[pd.DataFrame], pd.Series]
) -> pd.DataFrame:
    """The actions, with each technical listing's surviving company, taken to be the largest.

    Free Float Weight Calculation Methodology (4). `sizes` values rows of code and date.
    """
    listings = actions[new_lines(actions) & actions["related_code"].notna()]
    several = listings[listings.duplicated(["code", "date"], keep=False)]
    size = sizes(several.assign(code=several["related_code"])) if len(several) else several["price"]
    if size.isna().any():
        named = _named(several[size.isna()].drop_duplicates("code"))
        say("predecessor_sizes_unknown", stocks=named)
    ranked = listings.assign(size=size).sort_values("size", ascending=False, kind="stable")
    largest = ranked.groupby(["code", "date"])["related_code"].transform("first")
    return actions.assign(predecessor=largest)


def _defer_late_notices(actions: pd.DataFrame, assumptions: Assumptions) -> None:
    """Footnote *6. Nothing applies before it is known, except what the price itself shows."""
    notice = actions["announced_on"]
    is_share_event = actions["type"].isin(SHARE_EVENTS)
    earliest = calendar.after(notice, np.where(is_share_event, assumptions.notice_days, 0))
    moves_the_price = actions["type"].isin([*EX_RIGHTS, *NEW_LINES, "delisting"])
    actions["is_late"] = (actions["adjusted_on"] < earliest) & ~moves_the_price
    deferred = np.where(
        is_share_event,
        month_end_after_notice(notice, assumptions.month_end_days),
        calendar.after(notice),
    )
    actions["adjusted_on"] = actions["adjusted_on"].mask(actions["is_late"], deferred)


def _share_changes(actions: pd.DataFrame) -> pd.Series:
    """Signed, and restated for splits between the notice's date and the adjustment date.

    A company counts in old shares until a split takes effect, and the TSE until it goes ex-rights.
    """
    splits = actions[actions["type"] == "split"].sort_values(["code", "adjusted_on"])
    growth = pd.DataFrame({"code": splits["code"], "date": splits["adjusted_on"]})
    growth["factor"] = splits.groupby("code")["ratio"].cumprod()
    in_law = growth.assign(date=calendar.split_effective_on(growth["date"]))

    def factor(timeline: pd.DataFrame, day: str) -> pd.Series:
        return look_up(timeline, "factor", actions["code"], actions[day]).fillna(1.0)

    is_from_tse = actions["type"] == "other_adjustment"
    then = factor(in_law, "date").mask(is_from_tse, factor(growth, "date"))
    now = factor(growth, "adjusted_on")
    sign = np.where(actions["type"] == "treasury_cancellation", -1, 1)
    return actions["shares"].astype(float) * sign * (now / then)


def _base_prices(actions: pd.DataFrame, price_notes: pd.DataFrame) -> pd.Series:
    given = price_notes.set_index(["code", "date"])["base_price"]
    found = given.reindex(pd.MultiIndex.from_frame(actions[["code", "adjusted_on"]]))
    return found.set_axis(actions.index).where(actions["type"] == "listing")


def _with_splits_from_prices(events: pd.DataFrame, price_notes: pd.DataFrame) -> pd.DataFrame:
    """A split given both as an event and as `adj_factor` counts once."""
    factors = price_notes[price_notes["adj_factor"].fillna(1) != 1]
    ratios = {factor: _split_ratio(factor) for factor in factors["adj_factor"].unique()}
    found = factors[["code", "date"]].assign(type="split", ratio=factors["adj_factor"].map(ratios))
    given = events[events["type"].isin(EX_RIGHTS)].reset_index(names="event")
    given["date"] = calendar.on_or_after(given["date"])

    # The price factor of an allotment's or a spin-off's ex-rights day describes that event.
    lines = events[events["type"] == "spin_off"]
    parents = lines.assign(code=lines["related_code"], date=calendar.on_or_after(lines["date"]))
    described = stack(given[given["type"].isin(ALLOTMENTS)], parents)[["code", "date"]]
    found = found[_nearest(found, described, pd.Timedelta(0))["found_on"].isna()]

    splits = given.loc[given["type"] == "split", ["code", "date", "ratio", "event"]]
    twin = _nearest(found, splits, SAME_SPLIT)
    agrees = np.isclose(twin["ratio"], found["ratio"].astype(float), rtol=1e-3)
    if len(clash := found[(twin["found_on"] == found["date"]) & ~agrees]):
        raise InputError(
            f"events and prices give different split ratios for {some(_named(clash))}. `ratio` "
            "is new shares for one old and `adj_factor` is its inverse: correct one of them."
        )
    if len(moved := found[agrees & (twin["found_on"] != found["date"])]):
        say("split_dates_differ", stocks=_named(moved))
    is_first = agrees & (found["date"] < twin["found_on"])
    return stack(events.drop(twin.loc[is_first, "event"]), found[~agrees | is_first])


def _split_ratio(adj_factor: float) -> float:
    """0.333333 is a 3-for-1 split, not a 3.000003-for-1."""
    ratio = 1 / adj_factor
    simple = float(Fraction(ratio).limit_denominator(200))
    return simple if abs(simple / ratio - 1) < 2e-4 else ratio


def _named(rows: pd.DataFrame) -> list[Message]:
    return stocks_on(rows["code"], rows["date"])
