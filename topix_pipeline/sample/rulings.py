"""Examples of the optional inputs that a user, not the exchange, would write."""

from typing import Any

import pandas as pd


def rulings(codes: pd.Index, day: pd.Timestamp) -> dict[str, pd.DataFrame]:
    """An example row for each input that holds a user's own rulings.

    None changes TOPIX: the alias is a name that no report uses, and the rest is FTSE's.
    """
    alias = {"type": "alias", "name": "架空旧商号株式会社", "reason": "its former name"}
    lock_in = {"holder": "架空投資事業組合", "kind": "lock_in", "shares": 1_000_000}
    notices = [
        {"date": day, "type": "warning"},
        {"date": day + pd.DateOffset(months=6), "type": "rescinded"},
    ]
    tables: dict[str, list[dict[str, Any]]] = {
        "ffw_overrides": [alias],
        "ftse_holders": [lock_in | {"until": day + pd.DateOffset(years=1)}],
        "foreign_limits": [{"foreign_limit": 0.2}],
        "concentration_notices": notices,
    }
    return {
        name: pd.DataFrame([{"code": code, "date": day} | row for row in rows])
        for code, (name, rows) in zip(codes[::-1], tables.items(), strict=False)
    }
