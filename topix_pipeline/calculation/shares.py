"""Listed shares for index purposes, change by change. Index Calculation Guidebook II.1.2)."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from topix_pipeline.errors import InputError, some
from topix_pipeline.rules import calendar
from topix_pipeline.rules.event_types import ALLOTMENTS, EX_RIGHTS, SHARE_EVENTS
from topix_pipeline.rules.order import Order
from topix_pipeline.timeline import stack


def listed_shares(shares: pd.DataFrame, actions: pd.DataFrame) -> pd.DataFrame:
    stated = pd.DataFrame(
        {
            "code": shares["code"],
            "date": calendar.on_or_after(shares["date"]),
            "step": np.where(
                calendar.is_business_day(shares["date"]), Order.STATED_COUNT, Order.OVERNIGHT
            ),
            "reason": "other_adjustment",
            "stated": shares["listed_shares"].astype(float),
        }
    )
    rows = stack(share_events(actions), stated)
    rows = rows.sort_values(["code", "date", "step"], kind="stable", ignore_index=True)
    rows["growth"] = rows["growth"].fillna(1.0)
    rows["listed_shares"] = _running_count(rows)
    rows["split_factor"] = rows.groupby("code")["growth"].cumprod()
    if len(gone := rows[rows["listed_shares"] <= 0]):
        raise InputError(
            "events leave no listed shares for "
            f"{some(f'{row.code} on {row.date:%F}' for row in gone.itertuples())}. "
            "Check the number of shares cancelled, and the count in `shares`."
        )
    return rows


def share_events(actions: pd.DataFrame) -> pd.DataFrame:
    """Each event as: new count = old count × growth + added."""
    events = actions[actions["type"].isin([*EX_RIGHTS, *SHARE_EVENTS])]
    is_split, is_allotment = events["type"] == "split", events["type"].isin(ALLOTMENTS)
    return pd.DataFrame(
        {
            "code": events["code"],
            "date": events["adjusted_on"],
            "step": np.select(
                [is_allotment, is_split], [Order.ALLOTMENT, Order.SPLIT], Order.SHARE_EVENT
            ),
            "reason": events["type"].mask(events["is_late"].astype(bool), "other_adjustment"),
            "growth": np.select(
                [is_allotment, is_split], [1 + events["ratio"], events["ratio"]], 1
            ),
            "added": events["shares"].mask(is_split | is_allotment, 0.0),
            "payment_price": events["price"].where(is_allotment),
        }
    )


def _running_count(rows: pd.DataFrame) -> NDArray[np.float64]:
    """Every stock's first event after a stated count, then every second one, and so on."""
    count: NDArray[np.float64] = rows["stated"].to_numpy(dtype=float, copy=True)
    starts = rows["stated"].notna() | (rows["code"] != rows["code"].shift())
    depth = rows.groupby(starts.cumsum()).cumcount()
    growth, added = rows["growth"].to_numpy(), rows["added"].to_numpy()
    for nth, at in sorted(depth.groupby(depth).indices.items()):
        if nth:
            new = count[at - 1] * growth[at] + added[at]
            # 1,000 × 1.1 is 1,100 shares, so that a later stated count finds nothing to adjust.
            count[at] = np.where(np.abs(new - new.round()) < 1e-4, new.round(), new)
    return count
