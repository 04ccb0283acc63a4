"""The chance of each FFW that JPX could use: every band, with and without the liquidity factor."""

import numpy as np
import pandas as pd

from topix_pipeline.free_float.grid import BANDS, LIQUIDITY_FACTOR
from topix_pipeline.free_float.model import Fitted
from topix_pipeline.free_float.model.errors import Estimate, chance_of_band

GRID = np.arange(1, BANDS + 1)[:, None] / BANDS
SAME = 1e-6


def chances(stocks: pd.DataFrame, error: Fitted) -> pd.DataFrame:
    """The chances that each stock's FFW is the forecast one, is higher than now, or is lower.

    `stocks` has `current_ffw`, `forecast_ffw`, `base_ffw` and the chance of the factor. With no
    `error_scale` the `base_ffw` is sure. Otherwise the float lies about `unrounded`.
    """
    centre, scale, base, factor_chance, current, forecast = (
        stocks[name].to_numpy(float)
        for name in (
            "unrounded",
            "error_scale",
            "base_ffw",
            "factor_chance",
            "current_ffw",
            "forecast_ffw",
        )
    )
    is_sure = np.isnan(scale)
    bands = np.where(is_sure, base, GRID)
    by_band = np.where(is_sure, 1 / BANDS, chance_of_band(GRID, Estimate(centre, scale), error))
    values = np.vstack([bands, bands * LIQUIDITY_FACTOR])
    chance = np.vstack([by_band * (1 - factor_chance), by_band * factor_chance])
    found = {
        "probability": np.abs(values - forecast) < SAME,
        "probability_up": np.where(np.isnan(current), np.nan, values > current + SAME),
        "probability_down": np.where(np.isnan(current), np.nan, values < current - SAME),
        "expected_ffw": values,
    }
    sums = {name: (chance * each).sum(axis=0).round(6) for name, each in found.items()}
    return pd.DataFrame(sums, index=stocks.index)
