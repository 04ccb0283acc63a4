"""A change in a holding, split into its parts so that they add up.

The factors apply one after another, in the order of `FACTORS`. What they leave is `other`: an
observation that moved the index shares, or a rebalance.
"""

import numpy as np
import pandas as pd

from topix_pipeline.analysis.query import Record
from topix_pipeline.timeline import as_of

FACTORS = ["listed_shares", "base_ffw", "liquidity_factor", "cap_ratio", "transition_factor"]
# In basis points. Anything smaller is floating-point noise.
NOISE = 1e-7


def split(before: pd.DataFrame, after: pd.DataFrame) -> pd.DataFrame:
    """The parts of each change in `holding`. Both frames have it, `is_member` and `FACTORS`."""
    change = after["holding"] - before["holding"]
    parts = pd.DataFrame(
        {
            "addition": change.where(after["is_member"] & ~before["is_member"], 0.0),
            "deletion": change.where(before["is_member"] & ~after["is_member"], 0.0),
        }
    )
    holding = before["holding"].where(before["is_member"] & after["is_member"], 0.0)
    for factor in FACTORS:
        # A factor that was unknown explains nothing.
        ratio = (after[factor] / before[factor].where(before[factor] > 0)).fillna(1.0)
        parts[factor] = holding * (ratio - 1)
        holding = holding * ratio
    return parts.assign(other=change - parts.sum(axis=1))


def described(parts: pd.DataFrame, before: pd.DataFrame, after: pd.DataFrame) -> dict[str, Record]:
    """For each code, its total change and each part that moved, with the factor's two values."""
    was, now = before[FACTORS].to_dict("index"), after[FACTORS].to_dict("index")
    return {
        str(code): {
            "total_bp": sum(sizes.values()),
            "parts": [
                {
                    "part": name,
                    "before": was[code].get(name),
                    "after": now[code].get(name),
                    "bp": bp,
                }
                for name, bp in sizes.items()
                if abs(bp) > NOISE
            ],
        }
        for code, sizes in parts.to_dict("index").items()
    }


def with_liquidity(states: pd.DataFrame, ffw_in_index: pd.DataFrame) -> pd.DataFrame:
    """These rows, with each stored `ffw` taken apart into `base_ffw` and `liquidity_factor`.

    They are the stock's last FFW and factor that multiply to it. A late input can leave none that
    do. The factor is then unknown, and stays inside the FFW.
    """
    known = ffw_in_index[["code", "date", "base_ffw", "liquidity_factor"]].fillna(
        {"liquidity_factor": 1.0}
    )
    pairs = states[["code", "on", "ffw"]].reset_index(names="row").merge(known, on="code")
    fits = np.isclose(pairs["base_ffw"] * pairs["liquidity_factor"], pairs["ffw"])
    factor = pairs[fits & (pairs["date"] <= pairs["on"])].groupby("row")["liquidity_factor"].last()
    states = states.assign(liquidity_factor=factor.reindex(states.index).astype(float))
    return states.assign(base_ffw=(states["ffw"] / states["liquidity_factor"].fillna(1)).round(10))


def forecast_parts(
    weights: pd.DataFrame, stock_log: pd.DataFrame, day: pd.Timestamp
) -> dict[str, Record]:
    """The parts of `forecast_weight − current_weight` on that day, in basis points.

    `dilution` is what a stock's weight gains or loses because the whole index changes size.
    """
    weights = weights[["current_weight", "forecast_weight"]].fillna(0.0) * 1e4
    before, after = (
        as_of(stock_log, on).reindex(weights.index) for on in (day - pd.Timedelta(days=1), day)
    )
    split_ratio = after["split_factor"] / before["split_factor"]
    growth = after["topix_shares"] / before["topix_shares"] / split_ratio
    stays = (weights > 0).all(axis=1)
    grown = (weights["current_weight"] * growth)[stays].sum()
    undiluted = weights["forecast_weight"] * grown / weights.loc[stays, "forecast_weight"].sum()
    before = before.assign(
        holding=weights["current_weight"],
        is_member=weights["current_weight"] > 0,
        listed_shares=before["listed_shares"] * split_ratio,
    )
    after = after.assign(holding=undiluted, is_member=weights["forecast_weight"] > 0)
    parts = split(before, after).assign(dilution=weights["forecast_weight"] - undiluted)
    return described(parts, before, after)
