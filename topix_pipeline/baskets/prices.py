"""Funds check each other's prices, and the exchange's daily limit checks both."""

import numpy as np

from topix_pipeline.baskets.basket import Flags, Known, Numbers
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
    known: Known,
) -> Numbers:
    """Each stock's price, or NaN if no fund gives one that can be believed.

    `offered` has a row for each fund, the largest first. Its prices are restated to before today's
    splits, so that they compare with the `last_price`, which is `days` business days old.
    """
    stocks = np.arange(offered.shape[1])
    funds_agreeing = (np.abs(offered[:, None] / offered - 1) <= SAME_PRICE).sum(axis=0)
    is_possible = is_within_limit(offered, last_price, days) | np.isnan(last_price)
    is_true_close = np.abs(offered / known.true_close - 1) <= SAME_PRICE
    is_believed = ~np.isnan(offered) & (is_possible | (funds_agreeing > 1) | is_true_close)

    # The least doubtful price wins, and the largest fund's in a tie.
    cases = [
        (~is_believed, np.inf),
        (is_true_close, -2.0),
        (funds_agreeing > 1, -1.0),  # less doubtful than any one fund's
    ]
    expected = np.where(np.isnan(known.true_close), last_price, known.true_close)
    size_of_move = np.nan_to_num(np.abs(np.log(offered / expected)))
    doubt = np.select([case for case, _ in cases], [value for _, value in cases], size_of_move)
    price = np.where(is_believed.any(axis=0), offered[doubt.argmin(axis=0), stocks], np.nan)

    # JPX's close can show that a price which we passed over was right. For each stock, that is the
    # one furthest from the price that the index would use.
    in_index = np.where(np.isnan(price), last_price, price)
    furthest = np.nan_to_num(np.abs(offered - in_index), nan=-1.0).argmax(axis=0)
    passed_over = offered[furthest, stocks]
    is_overruled = prefers_other_reading(
        last_quantity * last_price,
        last_quantity * price,
        last_quantity * passed_over,
        known.official_growth,
    )
    return np.where(is_overruled, passed_over, price)
