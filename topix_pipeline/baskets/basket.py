"""One fund's holdings on one Fund Date, and what the other inputs say of that date.

Every array in this package has one element for each code, in the order of the codes.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from topix_pipeline.stocks.scale import common_scale

Numbers = NDArray[np.float64]
Flags = NDArray[np.bool_]

LOT = 100
# Rounding to the lot is at most half of one. Funds were seen to keep within 0.02% beyond that.
LOT_ERROR, TRACKING_ERROR = 0.6, 1.5e-4
# Two funds can be this much further apart in a stock without either being wrong.
BETWEEN_FUNDS = 0.001
# A difference of up to this share of a holding can be the fund's own doing.
SMALL = 0.01


@dataclass(frozen=True)
class Basket:
    day: pd.Timestamp
    fund: str
    # 0 for a stock that is not held, and NaN for a blank.
    quantity: Numbers
    # NaN for a blank, and for a stock that is not held.
    price: Numbers
    cash: float = np.nan
    units: float = np.nan
    futures: float = np.nan

    @cached_property
    def holds(self) -> Flags:
        """Whether the fund has a row for each stock, even one whose quantity is blank."""
        return np.asarray(self.quantity != 0)

    @cached_property
    def values(self) -> Numbers:
        """Quantity × price, and 0 where either is not known."""
        return np.fmax(self.quantity * self.price, 0.0)

    @cached_property
    def margin(self) -> Numbers:
        """How far each quantity can be from the index's own proportion.

        The lot is that of most holdings, as a merger or a split can leave a few odd ones.
        """
        quantities = self.quantity[self.quantity > 0]
        is_whole_lots = np.floor(quantities / LOT) * LOT == quantities
        lot = LOT if is_whole_lots.mean() >= 0.5 else 1
        return LOT_ERROR * lot + TRACKING_ERROR * self.quantity

    def scale_to(self, shares: Numbers) -> float:
        """What to multiply its quantities by, so that most of them equal `shares`.

        Creations and redemptions move all quantities together, and so change only this.
        """
        return common_scale(shares, self.quantity, self.margin)

    def after_splits(self, ratio: Numbers) -> "Basket":
        """The same holdings, counted in the shares that exist after these splits."""
        if (ratio == 1).all():
            return self
        return replace(self, quantity=self.quantity * ratio, price=self.price / ratio)

    def at_prices(self, price: Numbers) -> "Basket":
        """The same holdings, with these prices in place of the fund's own."""
        return replace(self, price=np.where(self.holds, price, np.nan))


class GivenDividends(NamedTuple):
    """The dividends that other inputs give. Each array has one element for each dividend."""

    stock: NDArray[np.intp]
    ex_date: NDArray[np.datetime64]
    per_share: Numbers


class Known(NamedTuple):
    """What the other inputs say of a Fund Date, and of the days since the basket before."""

    # The previous business day's close from the user's prices or from JPX's file, or NaN.
    true_close: Numbers
    # The user's prices have a row for that day, which can say that there was no close.
    has_own_row: Flags
    # Ex-rights events. The theoretical price is (close + paid) ÷ growth, and growth is 1 for none.
    growth: Numbers
    paid: Numbers
    ex_rights_on: NDArray[np.datetime64]
    # An event changes the stock's index shares, or takes it out.
    has_event: Flags
    dividends: GivenDividends
    # JPX's close ÷ that of the day priced by the basket before. NaN if either is lacking or wrong.
    official_growth: float
