"""What earlier baskets leave for the next Fund Date's baskets to be compared with."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from topix_pipeline.baskets.basket import Basket, Numbers

# A line that has not traded yet is given at 0 or 1 yen.
NOMINAL_PRICE = 1.0
# A stock that no basket has priced for this many business days is new when it comes back.
FORGOTTEN_AFTER = 10


class LastValues(NamedTuple):
    """Each stock in the latest basket that had it, with all the quantities on one scale."""

    quantity: Numbers
    margin: Numbers
    price: Numbers


class Previous(NamedTuple):
    """The baskets up to a Fund Date, which is `day`. That is None before the first basket."""

    day: pd.Timestamp | None
    last: LastValues
    # Business days from each stock's last price to that day.
    days_unpriced: Numbers
    # Each fund's latest basket as it came, and with the accepted prices in that day's shares.
    received: dict[str, Basket]
    funds: dict[str, Basket]
    # The dividends that the last prices are net of, as a share of those prices.
    net_yield: float = 0.0

    @classmethod
    def empty(cls, codes: int) -> "Previous":
        """The state before the first basket, in which nothing is known of any code."""
        unknown = np.full(codes, np.nan)
        return cls(None, LastValues(unknown, unknown, unknown), unknown, {}, {})

    def keeping_only(self, baskets: list[Basket]) -> "Previous":
        """The same, with only these as the funds' baskets. They must be those of its own day."""
        return self._replace(
            received={each.fund: each for each in baskets},
            funds={each.fund: each.at_prices(self.last.price) for each in baskets},
        )

    def member_values(self) -> Numbers:
        """The last value of each stock that every fund held, and 0 for one fund's leftovers."""
        holds = [each.holds for each in self.funds.values() if each.day == self.day]
        values = np.nan_to_num(self.last.quantity * self.last.price)
        return np.where(np.all(holds, axis=0) & (self.days_unpriced == 0), values, 0.0)


def carried_forward(
    previous: Previous, baskets: list[Basket], split: Numbers, price: Numbers, days: Numbers
) -> Previous:
    """What the next Fund Date is compared with, once these baskets have been read.

    A stock that the largest fund lacks is taken from the next fund, or else keeps its last values.
    `price` is today's accepted price, and `days` are the business days since each stock's last.
    """
    lead, last = baskets[0], previous.last
    is_recent = days <= FORGOTTEN_AFTER
    to_todays_scale = 1 / lead.scale_to(last.quantity * split)
    quantity = np.where(is_recent, last.quantity * split * to_todays_scale, np.nan)
    margin = np.where(is_recent, last.margin * split * to_todays_scale, np.nan)
    last_price = np.where(is_recent, last.price / split, np.nan)
    for basket in reversed(baskets):
        scale = 1.0 if basket is lead else basket.scale_to(lead.quantity)
        is_owned = basket.quantity > 0
        quantity = np.where(is_owned, basket.quantity * scale, quantity)
        margin = np.where(is_owned, basket.margin * scale, margin)
        is_nominal = is_owned & (basket.price <= NOMINAL_PRICE) & np.isnan(last_price)
        last_price = np.where(is_nominal, NOMINAL_PRICE, last_price)

    is_priced = ~np.isnan(price)
    last_price = np.where(is_priced, price, last_price)
    days_unpriced = np.where(is_priced | (np.isnan(days) & (last_price > 0)), 0.0, days)
    days_unpriced[np.isnan(last_price)] = np.nan

    funds = {basket.fund: basket.at_prices(last_price) for basket in baskets}
    for fund, basket in previous.funds.items():
        if fund not in funds:
            funds[fund] = basket.after_splits(split)
    last = LastValues(quantity, margin, last_price)
    return Previous(lead.day, last, days_unpriced, previous.received, funds)
