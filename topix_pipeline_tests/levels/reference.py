"""The guidebook, day by day and in exact fractions. It shares no code with the engine.

The engine keeps a ledger of changes. Here a morning's whole adjustment is simply the new holdings
at theoretical prices, less the old holdings at the last close.
"""

from datetime import date, timedelta
from fractions import Fraction

HOLIDAYS = {date(2025, 5, 5), date(2025, 5, 6), date(2025, 7, 21), date(2025, 8, 11)}
TAX = Fraction("0.15315")
FINANCIAL_SECTORS = {"7050", "7100", "7150", "7200"}
ALLOTMENTS = ("shareholder_allotment", "rights_offering")
NEW_LINES = ("listing", "spin_off")
MONTHLY = ("warrant_exercise", "preferred_conversion", "treasury_cancellation")
ISSUES = (
    *("public_offering", "third_party_allotment", "merger", "demerger", "government_sale"),
    *("other_adjustment", *MONTHLY),
)
MODIFIED = {"1001": "0.3", "1002": "0.25", "1003": "0.2", "1004": "0.1", "1006": "0.15"}
FORMULAS = ("equal", "price_average", "modified")
REBALANCES = (date(2025, 5, 30), date(2025, 7, 31))


def is_open(day):
    return day.weekday() < 5 and day not in HOLIDAYS


def step(day, count=1):
    for _ in range(abs(count)):
        day += timedelta(1 if count > 0 else -1)
        while not is_open(day):
            day += timedelta(1 if count > 0 else -1)
    return day


def rolled(day):
    return day if is_open(day) else step(day)


def month_end(day, later=0):
    return step(date(day.year, day.month + later + 1, 1), -1)


def month_end_for_notice(day):
    return month_end(day, day >= step(month_end(day), -1))


def adjustment_date(event, events):
    kind, day, related = event["type"], event["date"], event.get("related_code")
    if kind == "public_offering":
        day = step(day)
    elif kind == "third_party_allotment":
        day = step(step(day, 2), 5)
    elif kind in MONTHLY or kind.startswith("financial_holding"):
        day = month_end(day, 1)
    elif kind == "other_adjustment":
        day = month_end_for_notice(day)
    elif kind.endswith("designation"):
        day = step(day, 4)
    elif kind == "market_transfer" or (kind == "listing" and not related):
        day = month_end(day, 1)
    elif kind == "merger" and related:
        day = next(e["date"] for e in events if (e["code"], e["type"]) == (related, "delisting"))
    elif kind == "delisting":
        listings = [e for e in events if e["type"] == "listing"]
        day = next((e["date"] for e in listings if e.get("related_code") == event["code"]), day)
    day = rolled(day)
    if kind in ISSUES and event.get("announced_on", date.min) >= day:
        return month_end_for_notice(event["announced_on"])
    return day


def ex_rights(price, code, events):
    """The theoretical price, and the shares that one old share has become."""
    growth = 1
    for event in events:
        if event["type"] == "spin_off" and event["related_code"] == code:
            price -= event["ratio"] * event["price"]
    own = [event for event in events if event["code"] == code]
    for event in sorted(own, key=lambda event: event["type"] == "split"):
        if event["type"] in ALLOTMENTS:
            price = (price + event["ratio"] * event["price"]) / (1 + event["ratio"])
            growth *= 1 + event["ratio"]
        elif event["type"] == "split":
            price, growth = price / event["ratio"], growth * event["ratio"]
    return price, growth


def apply(stock, event, events):
    kind = event["type"]
    if kind in ISSUES:
        shares = Fraction(event["shares"]) * (-1 if kind == "treasury_cancellation" else 1)
        for split in events:
            # A company counts in old shares until the day after the split's record date.
            counted_from = split["on"] if kind == "other_adjustment" else step(split["on"], 2)
            is_between = event["date"] < counted_from and split["on"] <= event["on"]
            if (split["code"], split["type"]) == (event["code"], "split") and is_between:
                shares *= split["ratio"]
        stock["shares"] += shares
    elif kind == "ffw_change":
        stock["ffw"] = event["ffw"]
    elif kind == "sector_change":
        stock["sector"] = event["value"]
    elif kind.startswith("financial_holding"):
        stock["is_holding"] = kind.endswith("start")
    elif kind in (*NEW_LINES, "market_transfer"):
        stock["is_in"] = True
    elif kind == "delisting" or kind.endswith("designation"):
        stock["is_in"] = False


def adjustment_factors(formula, members, closes, growth):
    weights = {
        "equal": dict.fromkeys(members, Fraction(1)),
        "price_average": {code: closes[code] / growth[code] for code in members},
        "modified": {code: Fraction(MODIFIED[code]) for code in members if code in MODIFIED},
    }[formula]
    total = sum(weights.values())
    return {c: w / total * 10**8 / closes[c] * growth[c] for c, w in weights.items()}


def holdings(stocks, factors):
    topix = {code: s["shares"] * s["ffw"] for code, s in stocks.items() if s["is_in"]}
    financial = {
        code for code, s in stocks.items() if s["sector"] in FINANCIAL_SECTORS or s["is_holding"]
    }
    return {
        "topix": topix,
        "topix_ex_financials": {code: n for code, n in topix.items() if code not in financial},
        **{
            formula: {code: factor * 10_000 for code, factor in own.items() if code in topix}
            for formula, own in factors.items()
        },
    }


def value(shares, prices):
    return sum(count * prices[code] for code, count in shares.items())


def levels(market):
    """{(index, variant, day): level ÷ opening level}."""
    events = [event | {"on": adjustment_date(event, market.events)} for event in market.events]
    stocks = {code: dict(stock, is_holding=False) for code, stock in market.stocks.items()}
    first, *days = market.days
    prices = {code: closes[first][0] for code, closes in market.prices.items() if first in closes}
    members = [code for code in stocks if stocks[code]["is_in"]]
    no_growth = dict.fromkeys(members, 1)
    factors = {f: adjustment_factors(f, members, prices, no_growth) for f in FORMULAS}
    held = holdings(stocks, factors)
    variants = {"price": 0, "total_return": 1, "net_total_return": 1 - TAX}
    base = {(index, variant): value(held[index], prices) for index in held for variant in variants}
    found = {(*series, first): Fraction(1) for series in base}
    owed = []

    for day in days:
        today = [event for event in events if event["on"] == day]
        opening, growth = {}, {}
        for code, stock in stocks.items():
            own = [event for event in today if event["code"] == code]
            based = [e["price"] for e in own if e["type"] in NEW_LINES and "price" in e]
            opening[code], growth[code] = ex_rights(prices.get(code, sum(based)), code, today)
            stock["shares"] *= growth[code]
            for event in own:
                apply(stock, event, events)
        members = [code for code in stocks if stocks[code]["is_in"]]
        for formula, own in factors.items():
            for e in today:
                if e["type"] == "merger" and {e["code"], e.get("related_code")} <= own.keys():
                    own[e["code"]] += own[e["related_code"]] * e["ratio"]
            factors[formula] = (
                adjustment_factors(formula, members, prices, growth)
                if day in REBALANCES
                else {code: factor * growth[code] for code, factor in own.items()}
            )

        before, held, closes = held, holdings(stocks, factors), {}
        for code in stocks:
            trade, quote = market.prices[code].get(day, (None, None))
            if price := quote or trade or opening[code]:
                closes[code] = price
        for dividend in (each for each in market.dividends if each["ex_date"] == day):
            estimate = dividend.get("estimated", dividend["previous"])
            for index in held:
                if dividend["code"] in held[index] and day in market.prices[dividend["code"]]:
                    shares = before[index].get(dividend["code"], 0)
                    corrected_on = month_end_for_notice(dividend["announced_on"])
                    owed.append((index, day, shares * estimate))
                    owed.append((index, corrected_on, shares * (dividend["actual"] - estimate)))
        for index, variant in base:
            was = value(before[index], prices)
            paid = sum(amount for of, on, amount in owed if (of, on) == (index, day))
            base[index, variant] *= (value(held[index], opening) - paid * variants[variant]) / was
            found[index, variant, day] = value(held[index], closes) / base[index, variant]
        prices = closes
    return found
