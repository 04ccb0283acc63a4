"""The types of event, with what `date` means for each and the columns it cannot do without."""

from typing import NamedTuple

import pandas as pd


class EventType(NamedTuple):
    date: str
    needs: tuple[str, ...] = ()


EVENT_TYPES = {
    "split": EventType("ex-rights", ("ratio",)),
    "public_offering": EventType("payment", ("shares",)),
    "third_party_allotment": EventType("payment", ("shares",)),
    "shareholder_allotment": EventType("ex-rights", ("ratio", "price")),
    "rights_offering": EventType("ex-rights", ("ratio", "price")),
    "warrant_exercise": EventType("exercise", ("shares",)),
    "preferred_conversion": EventType("conversion", ("shares",)),
    "treasury_cancellation": EventType("cancellation", ("shares",)),
    "merger": EventType("effective", ("shares",)),
    "demerger": EventType("effective", ("shares",)),
    "spin_off": EventType("ex-rights", ("ratio", "price", "related_code")),
    "government_sale": EventType("delivery", ("shares",)),
    "other_adjustment": EventType("notice", ("shares",)),
    "tender_offer": EventType("settlement", ("shares",)),
    "ffw_change": EventType("effective", ("ffw",)),
    "listing": EventType("that day", ("value",)),
    "market_transfer": EventType("that day", ("value",)),
    "delisting": EventType("that day"),
    "delisting_designation": EventType("that day"),
    "alert_designation": EventType("that day"),
    "alert_lifted": EventType("that day"),
    "sector_change": EventType("that day", ("value",)),
    "financial_holding_start": EventType("that day"),
    "financial_holding_end": EventType("that day"),
}

ALLOTMENTS = ("shareholder_allotment", "rights_offering")
EX_RIGHTS = ("split", *ALLOTMENTS)
# A new line can enter on its first day, at its base price.
NEW_LINES = ("listing", "spin_off")
DESIGNATIONS = ("delisting_designation", "alert_designation")
# Changes in listed shares that are adjusted at the previous close. A tender offer changes none.
SHARE_EVENTS = (
    "public_offering",
    "third_party_allotment",
    "warrant_exercise",
    "preferred_conversion",
    "treasury_cancellation",
    "merger",
    "demerger",
    "government_sale",
    "other_adjustment",
)


def technical_listings(actions: pd.DataFrame) -> pd.DataFrame:
    """One row for each, and for each spin-off, whose `related_code` it inherits from."""
    return actions[actions["related_code"] == actions["predecessor"]]


def new_lines(actions: pd.DataFrame) -> pd.Series:
    """Which actions are listings, or spin-offs in `events`. Baskets enter their own lines."""
    has_terms = actions["ratio"].notna()
    return (actions["type"] == "listing") | ((actions["type"] == "spin_off") & has_terms)


def spin_offs(actions: pd.DataFrame) -> pd.DataFrame:
    """Each parent's `code`, its ex-rights `date`, and the yen a share that it has `spun_off`."""
    lines = actions[(actions["type"] == "spin_off") & (actions["price"] > 0)]
    return pd.DataFrame(
        {
            "code": lines["related_code"],
            "date": lines["adjusted_on"],
            "spun_off": lines["ratio"] * lines["price"],
        }
    )
