"""Each stock's name, sector, market, size and listing status through time."""

import numpy as np
import pandas as pd

from topix_pipeline.rules import calendar
from topix_pipeline.rules.event_types import DESIGNATIONS, new_lines, technical_listings
from topix_pipeline.rules.order import Order
from topix_pipeline.rules.start import Start, from_weights_file
from topix_pipeline.timeline import changes_only, look_up, merge_timelines, stack
from topix_pipeline.universe.listed_issues import no_longer_listed
from topix_pipeline.universe.size_classes import dated_to_review

DESCRIPTION = ["name", "sector33", "market", "size", "is_financial_holding"]
PROFILE = [*DESCRIPTION, "is_listed", "is_designated"]


def stock_profiles(
    securities: pd.DataFrame,
    weights: pd.DataFrame,
    actions: pd.DataFrame,
    basket_changes: pd.DataFrame,
    start: Start | None,
) -> pd.DataFrame:
    """A timeline of each stock's profile, from the lists, the weights files and the events."""
    described = from_weights_file(weights[["code", "date", "name", "sector33", "size"]], start)
    snapshots = _snapshots(securities, actions)
    parts = [
        *(snapshots, described, _changes(actions), _listing(actions)),
        no_longer_listed(securities, weights, actions, basket_changes, start),
        dated_to_review(stack(snapshots, weights)[["code", "date", "size"]]),
    ]
    rows = merge_timelines(*parts, carry=PROFILE)
    if len(listings := technical_listings(actions)):
        rows = merge_timelines(_inherited(listings, rows), *parts, carry=PROFILE)
    defaults = {"is_financial_holding": False, "is_listed": True, "is_designated": False}
    rows = rows.astype(dict.fromkeys(defaults, "boolean")).fillna(defaults)
    return changes_only(rows, PROFILE)


def _snapshots(securities: pd.DataFrame, actions: pd.DataFrame) -> pd.DataFrame:
    # An undated row that already shows the market moved to cannot say where the stock was before.
    transfers = actions[actions["type"] == "market_transfer"].drop_duplicates("code")
    moved_to = securities["code"].map(transfers.set_index("code")["value"])
    is_undated = securities["date"].isna()
    is_unknown = is_undated & (securities["market"] == moved_to)
    # The EDINET code list gives names alone, and any other row beats it.
    is_name = (securities["date"] == calendar.FIRST_DAY) & (securities["market"] == "other")
    dates = pd.Series(calendar.on_or_after(securities["date"]))
    return securities.assign(
        market=securities["market"].mask(is_unknown | is_name),
        date=dates.mask(is_undated | is_name, calendar.FIRST_DAY),
        step=np.where(is_name, Order.OVERNIGHT, Order.PROFILE),
        reason="securities",
    )


def _changes(actions: pd.DataFrame) -> pd.DataFrame:
    kind = actions["type"]
    is_designation = kind.isin(DESIGNATIONS)
    rows = pd.DataFrame(
        {
            "code": actions["code"],
            # A designation holds from its own day, though the removal follows later.
            "date": np.where(
                is_designation, calendar.on_or_after(actions["date"]), actions["adjusted_on"]
            ),
            "step": Order.PROFILE,
            "reason": kind,
            "sector33": actions["value"].where(kind == "sector_change"),
            "market": actions["value"].where(kind.isin(["listing", "spin_off", "market_transfer"])),
            "is_financial_holding": kind.map(
                {"financial_holding_start": True, "financial_holding_end": False}
            ).astype("boolean"),
            "is_designated": kind.map(
                {**dict.fromkeys(DESIGNATIONS, True), "alert_lifted": False, "listing": False}
            ).astype("boolean"),
        }
    )
    return rows.dropna(subset=rows.columns[4:], how="all")


def _listing(actions: pd.DataFrame) -> pd.DataFrame:
    """A new listing counts from the next month's end, and a technical listing at once."""
    status = actions[new_lines(actions) | (actions["type"] == "delisting")]
    status = status.assign(date=status["adjusted_on"], reason=status["type"])
    status["type"] = status["type"].replace("spin_off", "listing")
    is_listing = status["type"] == "listing"
    waits = is_listing & status["related_code"].isna()
    rows = status.assign(
        date=np.where(waits, calendar.month_end(status["date"], 1), status["date"]),
        step=np.where(is_listing, Order.INCLUSION, Order.REMOVAL),
        is_listed=is_listing,
    )
    is_gone_again = is_listing & (look_up(status, "type", rows["code"], rows["date"]) != "listing")
    first = status.drop_duplicates("code")
    not_yet = first[first["type"] == "listing"].assign(
        date=calendar.FIRST_DAY, step=Order.REMOVAL, is_listed=False
    )
    return stack(not_yet, rows[~is_gone_again])[["code", "date", "step", "reason", "is_listed"]]


def _inherited(listings: pd.DataFrame, profiles: pd.DataFrame) -> pd.DataFrame:
    """A technical listing takes its predecessor's description where it has none of its own."""
    day = listings["adjusted_on"]
    rows = pd.DataFrame({"code": listings["code"], "date": day, "step": Order.PROFILE})
    for column in ("name", "sector33", "size", "is_financial_holding"):
        own = look_up(profiles, column, listings["code"], day)
        rows[column] = own.fillna(look_up(profiles, column, listings["related_code"], day))
    # A spin-off is another company, and trades where its parent does.
    is_spin_off = listings["type"] == "spin_off"
    rows["name"] = rows["name"].mask(is_spin_off, look_up(profiles, "name", listings["code"], day))
    own, parents = (look_up(profiles, "market", listings[c], day) for c in ("code", "related_code"))
    return rows.assign(market=own.fillna(parents).where(is_spin_off), reason=listings["type"])
