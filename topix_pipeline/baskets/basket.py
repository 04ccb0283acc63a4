"""One fund's holdings on one day, and the index as all the baskets so far have shown it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from topix_pipeline.calculation.scale import common_scale

Numbers = NDArray[np.float64]

LOT = 100
# Rounding to the lot is at most half of one. Funds were seen to keep within 0.02% beyond that.
LOT_ERROR, TRACKING_ERROR = 0.6, 1.5e-4


class Basket(NamedTuple):
    """Arrays have a place for every code, and 0 for a stock that is not held."""

    day: pd.Timestamp
    fund: str
    quantity: Numbers
    price: Numbers

    @property
    def weights(self) -> Numbers:
        value = self.quantity * self.price
        return np.asarray(value / value.sum())

    @property
    def margin(self) -> Numbers:
        lot = 1 if (self.quantity % LOT).any() else LOT
        return LOT_ERROR * lot + TRACKING_ERROR * self.quantity

    def on_scale_of(self, shares: Numbers) -> float:
        """Creations and redemptions move all quantities together, and so only this scale."""
        return common_scale(shares, self.quantity, self.margin)


@dataclass
class Shown:
    """The columns of `basket_changes` for each code, after the `last` basket that led."""

    last: Basket
    index_shares: Numbers
    shown: Numbers
    margin: Numbers
    changes: int = 0
    lags: bool = False
