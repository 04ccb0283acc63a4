"""Random complete markets from August 2026 to May 2027, whose facts can be held back.

They span the cap, the first three transition steps, three FFW reviews and an April list.
"""

from random import Random

import pandas as pd

from topix_pipeline.rules import calendar
from topix_pipeline_tests.markets import filings, owned

DAYS = [f"{day:%F}" for day in calendar.business_days("2026-07-31", "2027-05-31")]
FIRST, LAST_ARRIVAL = DAYS[0], "2027-05-10"
CODES = [str(code) for code in range(1001, 1031)]
START = f"[start]\ndate = {FIRST}\nlevel = 1000\n"
MONTH_ENDS = sorted({f"{day:%F}" for day in pd.DatetimeIndex(calendar.month_end(DAYS))})[:-1]


def day_between(random, first="2026-08-03", last="2027-04-28"):
    return random.choice([day for day in DAYS if first <= day <= last])


def complete_market(seed):
    """The inputs that are there from the start, and those that can come at any time."""
    random = Random(seed)
    shares = {code: random.randint(20, 200) * 1_000_000 for code in CODES} | {"1001": 900_000_000}
    ffw = {code: random.randint(6, 20) / 20 for code in CODES} | {"1001": 1.0}
    events, counts = _events(random, shares)
    listed = random.sample(CODES[1:], 6)
    held = {code: round(1_000_000 * (1.02 - value)) for code, value in ffw.items()}
    reports = [
        (f"{code}{year}", code, f"{year}-03-31", f"{year}-06-25", owned(held[code] + more))
        for code in CODES[1:13]
        for year, more in ((2025, random.choice([0, 60_000])), (2026, random.choice([0, 60_000])))
    ]
    early = {
        "securities": table(
            "code name sector33 market", [(c, "架空", "3650", "prime") for c in CODES]
        ),
        "prices": _prices(random, events),
        "shares": table("code date listed_shares", [(c, FIRST, n) for c, n in shares.items()]),
        "published_ffw": table(
            "code date ffw", [(c, FIRST, ffw[c]) for c in CODES if c not in listed]
        ),
        **filings(*reports),
    }
    used = table("code date ffw", [(code, FIRST, round(ffw[code] * 0.75, 5)) for code in listed])
    early["published_ffw"] = pd.concat([early["published_ffw"], used])
    official = [
        (code, day_between(random), random.choice([7, 8, 10, 11, 13, 14, 16, 17]) / 20)
        for code in random.sample(sorted(set(CODES[1:]) - set(listed)), 8)
    ]
    lists = [("2026-04-30", listed), ("2027-04-30", [*listed[:3], *random.sample(CODES[20:], 2)])]
    late = {
        "events": events,
        "shares": counts,
        "published_ffw": table("code date ffw", official),
        "liquidity_list": table("date code", [(d, c) for d, codes in lists for c in set(codes)]),
        "transition_list": table(
            "date code", [("2026-10-30", code) for code in random.sample(CODES[1:], 5)]
        ),
        "published_cap_ratios": table(
            "code date cap_ratio", [("1001", "2026-10-30", 0.2)] * (seed % 2)
        ),
        "dividends": _dividends(random),
    }
    return early, {name: rows.sort_values(list(rows.columns[:2])) for name, rows in late.items()}


def table(columns, rows):
    return pd.DataFrame(rows, columns=columns.split())


def _events(random, shares):
    """Events, and the counts of issued shares that a company would report after them."""
    events, counts = [], []
    kinds = ["split", "public_offering", "treasury_cancellation", "third_party_allotment", None]
    for code, kind in zip(random.sample(CODES[1:27], 15), kinds * 3, strict=True):
        day, change = day_between(random, last="2026-12-18"), shares[code] // random.randint(5, 20)
        size = {"ratio": 2} if kind == "split" else {"shares": change}
        events += [{"code": code, "type": kind, "date": day} | size] if kind else []
        after = {"split": shares[code], "treasury_cancellation": -change}.get(kind, change)
        for as_of, usable in (("2026-09-30", "2026-11-10"), ("2026-12-31", "2027-02-10")):
            is_issued = day <= (as_of if kind != "split" else as_of.replace("09-30", "09-28"))
            if kind:
                counts.append((code, usable, shares[code] + after * is_issued, as_of))
        # A change with no event is known only if its count is dated as the index has it.
        counts += [] if kind else [(code, day, shares[code] + change, None)]
    listed_on, left_on = "2027-03-01", "2027-02-25"
    events += [
        {"code": "1028", "type": "ffw_change", "date": day_between(random), "ffw": 0.3312},
        {
            "code": "1029",
            "type": "delisting_designation",
            "date": day_between(random, "2026-11-02"),
        },
        {"code": "1030", "type": "delisting", "date": left_on},
        {"code": "2001", "type": "listing", "date": listed_on, "price": 1000}
        | {"value": "prime", "related_code": "1030"},
    ]
    counts.append(("2001", listed_on, 50_000_000, None))
    events = pd.DataFrame(events).astype({"shares": "Int64"})
    return events, table("code date listed_shares as_of", counts)


def _prices(random, events):
    splits = set(events.loc[events["type"] == "split", ["code", "date"]].itertuples(index=False))
    rows = []
    for code in [*CODES, "2001"]:
        price = random.randint(900, 1500)
        for day in DAYS:
            price = round(
                price * random.uniform(0.98, 1.02) / (2 if (code, day) in splits else 1), 1
            )
            if day >= {"2001": "2027-03-01"}.get(code, day) and (
                code != "1030" or day < "2027-02-25"
            ):
                rows.append((day, code, price))
    return table("date code close", rows)


def _dividends(random):
    rows = []
    for code in random.sample(CODES, 12):
        ex_date, amount = day_between(random, last="2027-05-20"), random.randint(5, 30)
        # Confirmed after the last arrival, or corrected well before it.
        is_corrected = ex_date < "2027-03-15" and random.random() < 0.5
        announced_on = "2027-04-15" if is_corrected else "2027-05-24"
        rows.append((code, ex_date, amount, amount + 3 * is_corrected, announced_on))
    return table("code ex_date estimated actual announced_on", rows)


def true_weights(market, days):
    """Rounded as JPX rounds them."""
    rows = [(day, code, round(w, 6)) for day in days for code, w in market.members(day).items()]
    return table("date code weight", rows).sort_values(["date", "code"])


def together(*parts):
    names = {name for part in parts for name in part}
    inputs = {name: pd.concat([part[name] for part in parts if name in part]) for name in names}
    return {name: rows for name, rows in inputs.items() if len(rows)}


def in_batches(late, count, random):
    """Each fact in a random batch. A file or a list comes whole, and a successor with its count."""
    whole = ("published_weights", "liquidity_list", "transition_list")
    batches = [{} for _ in range(count)]
    with_successor = random.randrange(count)
    for name, rows in late.items():
        fact = rows["date"] if name in whole else pd.Series(range(len(rows)), index=rows.index)
        turn = fact.map({each: random.randrange(count) for each in fact.unique()})
        turn = turn.mask(rows["code"] == "2001", with_successor) if name not in whole else turn
        for number, batch in enumerate(batches):
            batch[name] = rows[turn == number]
    return batches
