"""Listed shares for index purposes, change by change. Index Calculation Guidebook II.1.2)."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from topix_pipeline.errors import InputError, some
from topix_pipeline.rules import calendar
from topix_pipeline.rules.event_types import ALLOTMENTS, EX_RIGHTS, SHARE_EVENTS, new_lines
from topix_pipeline.rules.order import Order
from topix_pipeline.stocks.counts import for_index
from topix_pipeline.timeline import is_true, look_up, stack


def listed_shares(counts: pd.DataFrame, actions: pd.DataFrame) -> pd.DataFrame:
    """A timeline of each stock's listed shares and split factor, from its counts and events."""
    events = share_events(actions).sort_values(["code", "date", "step"], kind="stable")
    is_on_holiday = (counts["source"] == "undated") & ~calendar.is_business_day(counts["date"])
    stated = pd.DataFrame(
        {
            "code": counts["code"],
            "date": calendar.on_or_after(counts["date"]),
            "step": np.where(is_on_holiday, Order.HOLIDAY_COUNT, Order.STATED_COUNT),
            "reason": "other_adjustment",
            "stated": _whole(for_index(counts, events).to_numpy()),
            "counted_on": counts["counted_on"],
            "count_source": counts["source"],
        }
    )
    rows = _running(stack(events, stated.dropna(subset="stated")))
    if len(lines := _spun_off(actions, rows)):
        rows = _running(stack(rows, lines))
    return rows


def received_in_spin_offs(
    actions: pd.DataFrame, timeline: pd.DataFrame, column: str
) -> pd.DataFrame:
    """Each spin-off's `code` and first `date`, with its parent's `column` × ratio as `received`."""
    lines = actions[new_lines(actions) & (actions["type"] == "spin_off")]
    if lines.empty:
        return lines
    day = lines["adjusted_on"]
    of_parent = look_up(timeline, column, lines["related_code"], calendar.before(day))
    return lines[["code"]].assign(date=day, received=of_parent * lines["ratio"])


def _spun_off(actions: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """A spin-off with no count of its own has as many shares as its parent's holders received."""
    if (lines := received_in_spin_offs(actions, rows, "listed_shares")).empty:
        return lines
    lines = lines[look_up(rows, "listed_shares", lines["code"], lines["date"]).isna()].dropna()
    stated = lines.rename(columns={"received": "stated"})
    return stated.assign(step=Order.OVERNIGHT, reason="spin_off")


def _running(rows: pd.DataFrame) -> pd.DataFrame:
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


def split_factors(listed: pd.DataFrame, codes: pd.Series, days: ArrayLike) -> pd.Series:
    """What one share from before any split has become by each day, from `listed_shares`."""
    return look_up(listed, "split_factor", codes, days).fillna(1.0)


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
            "reason": events["type"]
            .mask(events["is_late"].astype(bool), "other_adjustment")
            .mask(is_true(events["is_inferred"]), "inferred_split"),
            "growth": np.select(
                [is_allotment, is_split], [1 + events["ratio"], events["ratio"]], 1
            ),
            "added": events["shares"].mask(is_split | is_allotment, 0.0),
            "issued_on": events["date"].mask(
                is_split | is_allotment, calendar.split_effective_on(events["adjusted_on"])
            ),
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
            count[at] = _whole(count[at - 1] * growth[at] + added[at])
    return count


def _whole(count: NDArray[np.float64]) -> NDArray[np.float64]:
    """1,000 × 1.1 is 1,100 shares, so that a later stated count finds nothing to adjust."""
    return np.where(np.abs(count - count.round()) < 1e-4, count.round(), count)
