"""Random markets in which every type of event happens, for the reference and the properties."""

from dataclasses import dataclass, field
from datetime import date, timedelta
from fractions import Fraction
from random import Random

import pandas as pd

from topix_pipeline_tests.levels import reference
from topix_pipeline_tests.levels.reference import rolled, step

FIRST = date(2025, 5, 1)
ORDINARY = ["1001", "1002", "1003", "1004", "1005"]
# In so small a market, chance can leave most stocks without a trade.
SETTINGS = "[checks]\nmax_unpriced_count = 1\nmax_unpriced_weight = 1\n"
SETTINGS += f"[start]\ndate = {FIRST}\nlevel = 1000\n" + "".join(
    f"[indices.{name}]\nformula = '{name}'\nrebalance_months = [5, 7]\n"
    for name in reference.FORMULAS
)
SETTINGS += f"members = {list(reference.MODIFIED)}\n[indices.modified.weights]\n" + "".join(
    f"{code} = {weight}\n" for code, weight in reference.MODIFIED.items()
)


@dataclass(repr=False)
class Generated:
    days: list
    stocks: dict = field(default_factory=dict)
    events: list = field(default_factory=list)
    # code → day → (trade, quote)
    prices: dict = field(default_factory=dict)
    dividends: list = field(default_factory=list)

    def inputs(self):
        stocks = pd.DataFrame(self.stocks.values(), index=list(self.stocks))
        stocks = stocks.reset_index(names="code").assign(name="架空")
        prices = [
            {"date": day, "code": code, "close": trade, "quote": quote}
            for code, days in self.prices.items()
            for day, (trade, quote) in days.items()
        ]
        tables = {
            "securities": stocks[["code", "name", "market"]].assign(sector33=stocks["sector"]),
            "shares": stocks[["code", "date"]].assign(listed_shares=stocks["shares"]),
            "published_ffw": stocks[["code", "date", "ffw"]],
            "events": pd.DataFrame(self.events),
            "prices": pd.DataFrame(prices),
            "dividends": pd.DataFrame(self.dividends),
        }
        return {
            name: rows.map(lambda cell: float(cell) if isinstance(cell, Fraction) else cell)
            for name, rows in tables.items()
        }


def _share_events(random, some_day):
    """Each type on two stocks. Half fall on one day, so that they meet on one stock."""
    busy, events = some_day(), []
    for kinds in (["split"], reference.ALLOTMENTS, ["ffw_change"], reference.ISSUES):
        codes = random.sample(ORDINARY, len(ORDINARY)) * 4
        for kind, code in zip([*kinds, *kinds], codes, strict=False):
            day = busy if random.random() < 0.5 else some_day()
            event = {"code": code, "type": kind, "date": day}
            if kind == "split":
                event["ratio"] = Fraction(random.choice(["2", "0.1", "1.5", "3"]))
            elif kind in reference.ALLOTMENTS:
                event["ratio"] = Fraction(random.randint(1, 8), 8)
                event["price"] = random.choice([0, random.randint(1, 900), random.randint(1, 900)])
            elif kind == "ffw_change":
                event["ffw"] = Fraction(random.randint(500, 10_000), 10_000)
            else:
                sign = random.choice([1, -1]) if kind == "other_adjustment" else 1
                event["shares"] = sign * (random.randint(1, 300) * 100 + len(events))
                if kind != "other_adjustment" and random.random() < 0.5:
                    event["announced_on"] = day + timedelta(random.randint(-3, 12))
            events.append(event)
    return events


def _status_events(random, some_day):
    merged, left, alerted, holding = (rolled(some_day(0, 25)) for _ in range(4))
    succeeded = step(left, random.randint(0, 3))
    succeeded = step(succeeded) if succeeded in reference.REBALANCES else succeeded
    spun = rolled(some_day(0, 50))
    spun = step(spun) if spun in reference.REBALANCES else spun
    technical = {"value": "prime", "related_code": "1008", "price": 1234}
    rows = [
        ("1006", "delisting", merged, {}),
        ("1001", "merger", step(merged, 2), {"shares": 5000, "related_code": "1006", "ratio": 2}),
        ("1007", "alert_designation", alerted, {}),
        ("1007", "alert_lifted", step(alerted, 20), {}),
        ("1008", "delisting", left, {}),
        ("1009", "listing", succeeded, technical),
        ("1010", "listing", rolled(some_day(0, 50)), {"value": "prime"}),
        ("1011", "market_transfer", rolled(some_day(0, 50)), {"value": "prime"}),
        ("1012", "delisting_designation", some_day(), {}),
        ("1002", "sector_change", some_day(), {"value": "7200"}),
        ("1003", "financial_holding_start", holding, {}),
        ("1003", "financial_holding_end", holding + timedelta(32), {}),
        ("1013", "spin_off", spun, {"related_code": "1002", "ratio": Fraction(1, 2), "price": 40}),
        ("1004", "tender_offer", some_day(), {"shares": 100_000}),
    ]
    return [{"code": code, "type": kind, "date": day} | more for code, kind, day, more in rows]


def _prices(market, code, random, is_steady):
    own = [event for event in market.events if event["code"] == code]
    since = next((e["date"] for e in own if e["type"] in reference.NEW_LINES), FIRST)
    until = next((e["date"] for e in own if e["type"] == "delisting"), date.max)
    price, found = Fraction({"1009": 1234, "1013": 40}.get(code) or random.randint(1000, 5000)), {}
    for day in (day for day in market.days if since <= day < until):
        today = [event for event in market.events if rolled(event["date"]) == day]
        price, _ = reference.ex_rights(price, code, today)
        if not is_steady:
            price = Fraction(round(price * random.randint(95, 105) / 10), 10)
        kind = "trade" if day == since else random.choices(["trade", "none", "quote"], [8, 1, 1])[0]
        found[day] = {
            "trade": (price, None),
            "none": (None, None),
            "quote": (random.choice([price + 7, None]), price),
        }[kind]
    return found


def generate(seed, is_steady=False):
    """With seed 0, every event is dated as early as it can be, so nearly all of them meet.

    With steady prices, only ex-rights days move them, and no dividend is corrected down.
    """
    days = [FIRST]
    while days[-1] < date(2025, 8, 8):
        days.append(step(days[-1]))

    market, random = Generated(days), Random(seed)

    def some_day(earliest=0, latest=80):
        return FIRST + timedelta(1 + random.randint(earliest, latest if seed else earliest))

    market.events = _share_events(random, some_day) + _status_events(random, some_day)
    for code in map(str, range(1001, 1014)):
        market.prices[code] = _prices(market, code, random, is_steady)
        market.stocks[code] = {
            "date": min(market.prices[code]),
            "shares": Fraction(random.randint(5, 50) * 1_000_000),
            "ffw": Fraction(random.randint(1, 20), 20),
            "sector": "7050" if code == "1005" else "3650",
            "market": "standard" if code == "1011" else "prime",
            "is_in": code not in ("1009", "1010", "1011", "1013"),
        }
        most = 2 if code == "1013" else 20
        eventful = [rolled(e["date"]) for e in market.events if e["code"] == code]
        for ex_date in sorted({random.choice(eventful), random.choice(days[1:])}):
            amounts = {
                name: random.randint(0, most) for name in ("estimated", "previous", "actual")
            }
            amounts["actual"] += most * is_steady
            if random.random() < 0.3:
                del amounts["estimated"]
            announced_on = ex_date + timedelta(random.randint(0, 40))
            market.dividends.append(
                {"code": code, "ex_date": ex_date, "announced_on": announced_on} | amounts
            )
    return market
