"""The scripted companies, which make each rule and each type of event happen.

Every figure is far from its rule's threshold, so that the outcome does not depend on the seed.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from topix_pipeline.rules import calendar

RESTRUCTURING = pd.Timestamp("2022-04-04")
# The largest companies are in every market, and in TOPIX: a 10% cap needs more than ten stocks.
LEADERS = 12
BN = 1e9
ILLIQUID = 0.05


class Story(NamedTuple):
    key: str
    text: str
    # A market without this year leaves the story out.
    year: int
    # Columns of the table of companies; `value` is the float market value at the start.
    traits: dict[str, Any]
    # `size` is a fraction of listed shares, and `related` another story's key.
    events: Sequence[dict[str, Any]] = ()
    # From a day, to a day, the price is multiplied by a factor.
    moves: Sequence[tuple[str, str, float]] = ()
    # From a day, the annual traded value ratio is another.
    turnovers: Sequence[tuple[str, float]] = ()


def _event(kind: str, year: int, day: str, early: int = 0, **columns: Any) -> dict[str, Any]:
    """An event on the first business day from `day`, or `early` business days before that."""
    date = calendar.day(calendar.before(f"{year}-{day}", early))
    return {"type": kind, "date": date, **columns}


def _top_market(year: int) -> str:
    """The market that leads into TOPIX, from May of a year."""
    return "prime" if year >= RESTRUCTURING.year else "first"


def leaders(y: int) -> list[Story]:
    """The stories of the largest companies, largest first, for a market that opens in year `y`."""
    # The record date is the last business day of March, so the split takes effect in April.
    lead = 2 if y + 4 >= 2020 else 3
    late = calendar.day(calendar.after(calendar.on_or_after(f"{y + 2}-06-12"), 4))
    return [
        Story("giant", "Rises above the 10% cap, falls back and rises again", y,
              {"sector33": "3700"},
              moves=[(f"{y + 1}-09-15", f"{y + 2}-06-30", 2.4),
                     (f"{y + 3}-09-15", f"{y + 4}-06-30", 0.42),
                     (f"{y + 5}-09-15", f"{y + 6}-06-30", 2.4)]),
        Story("state", "The government holds unlisted shares, and sells some", y,
              {"sector33": "5250", "unlisted": 0.6},
              [_event("government_sale", y + 2, "11-15", size=0.1)]),
        Story("acquirer", "Takes on a demerged business, and absorbs a constituent", y, {},
              [_event("demerger", y, "07-01", size=0.02),
               _event("merger", y + 2, "08-01", related="absorbed")]),
        Story("parent", "Is a listed parent; a split goes ex-rights in March for April", y, {},
              [_event("split", y + 4, "04-01", early=lead, ratio=4.0)]),
        Story("holding", "Is a retailer and a bank holding company; has a split in prices only", y,
              {"sector33": "6100", "is_financial_holding": True, "month": 2},
              [_event("split", y, "06-10", ratio=2.0, is_unannounced=True)]),
        Story("issuer", "Has an offering, an allotment, and an offering with a late notice", y,
              {"month": 12},
              [_event("public_offering", y, "03-09", size=0.06),
               _event("third_party_allotment", y + 1, "09-12", size=0.08),
               _event("public_offering", y + 2, "06-12", size=0.03, announced_on=late)]),
        Story("rights", "Allots shares to holders; has no trade when a rights offering goes ex", y,
              {"month": 6, "price": 2000.0},
              [_event("shareholder_allotment", y, "09-14", ratio=0.1, price=1000.0),
               _event("rights_offering", y + 3, "02-14", ratio=0.25, price=800.0, is_idle=True)]),
        Story("converter", "Has each month-end change in shares, and a reverse split", y,
              {"month": 9, "price": 240.0},
              [_event("warrant_exercise", y, "02-16", size=0.01),
               _event("preferred_conversion", y, "05-18", size=0.03),
               _event("treasury_cancellation", y, "08-17", size=0.02),
               _event("other_adjustment", y, "11-09", size=-0.002),
               _event("split", y + 1, "07-12", ratio=0.1)]),
        Story("late", "Files a report too late for its review; becomes a financial stock", y,
              {"sector33": "9050", "late_year": y + 2},
              [_event("sector_change", y + 3, "10-01", value="7200")]),
        Story("year_end", "Moves its year end to December; stops being a financial stock", y,
              {"sector33": "7200", "december_from": y + 2},
              [_event("sector_change", y + 4, "04-01", value="8050")]),
        Story("amender", "Amends a report; is a financial holding company for three years", y,
              {"sector33": "6050", "amended_year": y + 1},
              [_event("financial_holding_start", y + 1, "07-01"),
               _event("financial_holding_end", y + 4, "07-01")]),
        Story("unexplained", "Has a share count that no event explains, and an FFW change", y, {},
              [_event("unexplained", y + 1, "02-15", size=0.004),
               _event("ffw_change", y + 3, "02-20", size=0.15)]),
    ]  # fmt: skip


def others(y: int) -> list[Story]:
    """The stories that need a company of their own. A small market takes the first few."""
    standard = {"market": "second", "segment": "standard"}
    growth = {"market": "mothers", "segment": "growth", "payout": 0.0}
    small = {"value": 5 * BN, "segment": "standard"}
    recovery = [("2022-05-01", "2023-02-28", 4.5)]
    return [
        Story("absorbed", "Is absorbed by a constituent", y + 2, {"value": 120 * BN},
              [_event("delisting", y + 2, "08-01", early=2)]),
        Story("listing", "Lists on the top market", y + 1, {"value": 200 * BN},
              [_event("listing", y + 1, "06-21", value=_top_market(y + 1))]),
        Story("predecessor", "Gives way to a holding company", y + 3, {"value": 220 * BN},
              [_event("delisting", y + 3, "07-01", early=2)]),
        Story("successor", "Has a technical listing", y + 3, {"value": 220 * BN},
              [_event("listing", y + 3, "07-01", value=_top_market(y + 3), related="predecessor")]),
        Story("transfer", "Transfers to the top market", y + 2, {**standard, "value": 180 * BN},
              [_event("market_transfer", y + 2, "05-16", value=_top_market(y + 2))]),
        Story("failure", "Is designated for delisting, then delisted", y + 3,
              {"value": 60 * BN, "payout": 0.0},
              [_event("delisting_designation", y + 3, "05-14"),
               _event("delisting", y + 3, "06-17")],
              [(f"{y + 3}-02-01", f"{y + 3}-06-10", 0.15)]),
        Story("alert", "Is put on alert, which is later lifted", y + 2, {"value": 25 * BN},
              [_event("alert_designation", y + 2, "03-07"),
               _event("alert_lifted", y + 3, "09-10")]),
        Story("subsidiary", "Has a listed parent, which makes a tender offer", y,
              {"value": 240 * BN, "parent": "parent"},
              [_event("tender_offer", y + 4, "02-18", size=0.1)]),
        Story("removed", "Stays under ¥10 bn: reduced from 2022, removed in 2025", 2021,
              {**small, "value": 3.5 * BN}),
        Story("restored", "Is reduced from 2022 and restored in 2023", 2021, small, moves=recovery),
        Story("halted", "Is reduced from 2022; halted in 2023, as it trades too little", 2021,
              {**small, "turnover": ILLIQUID}, moves=recovery),
        Story("spared", "Is under ¥10 bn at the first decision only", 2021, small,
              moves=[("2021-07-15", "2022-02-28", 4.0)]),
        Story("illiquid", "Fails on the traded value ratio in 2026, and leaves in 2028", 2026,
              {"value": 170 * BN, "turnover": ILLIQUID}),
        Story("minor", "Fails on float market value in 2026, and leaves in 2028", 2026,
              {"value": 18 * BN}),
        Story("revived", "Fails on the traded value ratio in 2026, but passes in 2027", 2026,
              {"value": 210 * BN, "turnover": ILLIQUID}, turnovers=[("2026-09-01", 0.9)]),
        Story("standard", "Is a Standard stock added in 2026", 2026,
              {**standard, "value": 260 * BN}),
        Story("growth", "Is a Growth stock added in 2026", 2026, {**growth, "value": 220 * BN}),
        Story("riser", "Grows, and is added in 2028", 2028, {**growth, "value": 15 * BN},
              moves=[("2026-11-01", "2028-05-31", 14.0)]),
        Story("fader", "Stops trading much, and is removed in 2028", 2028, {"value": 190 * BN},
              turnovers=[("2027-06-01", ILLIQUID)]),
        Story("large", "Lists between reviews, inside the top 95%", 2027, {"value": 380 * BN},
              [_event("listing", 2027, "03-16", value="growth")]),
        Story("tiny", "Lists between reviews, too small to enter", 2027, {"value": 2 * BN},
              [_event("listing", 2027, "06-22", value="growth")]),
    ]  # fmt: skip


def cast(companies: int, years: range) -> list[Story]:
    """The stories that fit, one for each of the first companies."""
    fitting = [story for story in others(years[0]) if story.year in years]
    return leaders(years[0]) + fitting[: (companies - LEADERS) // 2]
