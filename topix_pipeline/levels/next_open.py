"""The weights that an index opens with. Index Calculation Guidebook II.1."""

import pandas as pd

HOLDING = ["index_id", "code"]
# Dividing a value by its shares leaves noise in a price's last bits.
PRICE_DECIMALS = 8


def opening_weights(closing: pd.DataFrame, entries: pd.DataFrame) -> pd.DataFrame:
    """Each holding's `price`, `index_shares`, `opening_weight`, `weight_change` and `reason`.

    `closing` has each constituent's `index_shares` and `price` at the last close. `entries` are the
    next day's rows of the ledger in order, each with the `index_shares` after it.

    For example, 500 shares closed at ¥200, and split in two. The ledger's amount is 0, so 1,000
    shares open at a value of ¥100,000, which is a price of ¥100.
    """
    rows = closing.set_index(HOLDING)[["index_shares", "price"]].add_prefix("closing_")
    changes = entries.groupby(HOLDING).agg(
        index_shares=("index_shares", "last"), amount=("amount", "sum")
    )
    reasons = entries.drop_duplicates([*HOLDING, "reason"])
    changes["reason"] = _joined(reasons) if len(reasons) else pd.Series(dtype="str")
    rows = rows.join(changes, how="outer")

    shares = rows["index_shares"].fillna(rows["closing_index_shares"])
    closing_value = (rows["closing_index_shares"] * rows["closing_price"]).fillna(0.0)
    value = (closing_value + rows["amount"].fillna(0.0)).where(shares > 0, 0.0)
    weight = _share_of_index(value)
    found = pd.DataFrame(
        {
            "price": (value / shares).round(PRICE_DECIMALS).fillna(rows["closing_price"]),
            "index_shares": shares,
            "opening_weight": weight,
            "weight_change": weight - _share_of_index(closing_value),
            "reason": rows["reason"],
        }
    )
    # A stock that comes and goes before the open was never held.
    return found.dropna(subset="price").sort_index().reset_index()


def _joined(reasons: pd.DataFrame) -> pd.Series:
    with_commas = (reasons["reason"].astype("str") + ", ").set_axis(
        pd.MultiIndex.from_frame(reasons[HOLDING])
    )
    return with_commas.groupby(HOLDING).sum().str.removesuffix(", ")


def _share_of_index(values: pd.Series) -> pd.Series:
    """An index that all its stocks leave has weights of 0."""
    return (values / values.groupby("index_id").transform("sum")).fillna(0.0)
