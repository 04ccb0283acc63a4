"""Funds check each other's prices, and the exchange's daily limit checks both."""

import numpy as np

from topix_pipeline.baskets.basket import Flags, Numbers
from topix_pipeline.baskets.official_check import prefers_other_reading
from topix_pipeline.rules.parameters import parameter

BASE_PRICES_BELOW, LIMITS = np.array(parameter("daily_price_limits"), dtype=float).T
# A basket's price can be net of a dividend as well, and the last price of one too.
ROOM_FOR_A_DIVIDEND = 0.05
# Providers round an adjusted price in their own ways.
SAME_PRICE = 0.001


def is_within_limit(price: Numbers, last_price: Numbers, days: Numbers) -> Flags:
    """Whether a stock could get from its last price to this one in so many business days."""
    band = np.searchsorted(BASE_PRICES_BELOW[:-1], last_price, side="right")
    limit = LIMITS[band] / last_price + ROOM_FOR_A_DIVIDEND
    move = price / last_price
    return np.asarray((move <= (1 + limit) ** days) & (move >= (1 - limit).clip(0) ** days))


def accepted_prices(
    offered: Numbers,
    last_price: Numbers,
    days: Numbers,
    last_quantity: Numbers,
    official_growth: float,
) -> Numbers:
    """Each stock's price, or NaN if no fund gives one that can be believed.

    `offered` has a row for each fund, the largest first, in the shares of the `last_price`. A stock
    with no last price takes any. A price beyond the limit needs a second fund, or JPX's close.
    """
    stocks = np.arange(offered.shape[1])
    agreeing = (np.abs(offered[:, None] / offered - 1) <= SAME_PRICE).sum(axis=0)
    is_possible = is_within_limit(offered, last_price, days) | np.isnan(last_price)
    is_believed = ~np.isnan(offered) & (is_possible | (agreeing > 1))
    # Where funds differ, the price that is nearer to the last one is the less likely to be a slip.
    move = np.nan_to_num(np.abs(np.log(offered / last_price)))
    doubt = np.where(is_believed, np.where(agreeing > 1, -1.0, move), np.inf)
    price = np.where(is_believed.any(axis=0), offered[doubt.argmin(axis=0), stocks], np.nan)

    fallback = np.where(np.isnan(price), last_price, price)
    furthest = np.nan_to_num(np.abs(offered - fallback), nan=-1.0).argmax(axis=0)
    other_price = offered[furthest, stocks]
    is_overruled = prefers_other_reading(
        last_quantity * last_price,
        last_quantity * price,
        last_quantity * other_price,
        official_growth,
    )
    return np.where(is_overruled, other_price, price)
