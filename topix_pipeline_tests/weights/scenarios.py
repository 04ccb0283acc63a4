"""For markets that open from weights, and for those that hold several tests' stocks at once."""

import pandas as pd

# 24 stocks of 1,000,000 shares, with FFWs of 0.35 to 0.90 twice over: enough to fit the grid.
GRID = {str(1001 + n): (7 + n % 12) / 20 for n in range(24)}


def from_weights(market, first, last, values, level=1000):
    """Opened from weights in proportion to `values`, with every price at ¥100."""
    market.stocks(first, last, dict.fromkeys(values, (1, 1, 100)))
    for name in ("topix.toml", "securities.csv", "shares.csv", "published_ffw.csv"):
        (market.data / name).unlink()
    return market.write(
        published_weights=weights(first, values), published_levels=f"date,close\n{first},{level}"
    )


def weights(day, values):
    total = sum(values.values())
    return pd.DataFrame(
        {"date": day, "code": list(values), "weight": [v / total for v in values.values()]}
    )


def with_indices(market, **members):
    """An index of those codes for each name, so that a scenario has a level of its own."""
    tables = (f"[indices.{name}]\nmembers = {codes}" for name, codes in members.items())
    return market.append("settings", *tables)


def weight_among(market, day, code, *others):
    """The stock's weight, if TOPIX had only it and the others."""
    found = market.members(day)
    return found[code] / sum(found[each] for each in (code, *others))


def moves(market, *codes):
    """The date, code and reason of those stocks' rows in the ledger."""
    return [row[:3] for row in market.ledger() if row[1] in codes]


def warnings_of(market):
    """The text of each warning and note of the last `build`, which `caplog` may not have seen."""
    checks = (said for entry in market.built.entries.values() for said in entry.messages.values())
    return "\n".join(str(message) for said in checks for message in said)
