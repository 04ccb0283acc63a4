"""Whether a basket holds the whole of TOPIX, in its proportions, and is of its day."""

import numpy as np
import pandas as pd

from topix_pipeline.baskets.basket import LOT, SMALL, Basket, Numbers
from topix_pipeline.baskets.official_check import LEAST_EFFECT
from topix_pipeline.baskets.previous import Previous
from topix_pipeline.baskets.prices import is_within_limit
from topix_pipeline.errors import some
from topix_pipeline.free_float.implied import WEIGHT_ROUNDING
from topix_pipeline.rules import calendar

# A basket lacks too much if it misses at least five stocks, and over this share of the index.
FEWEST_MISSING, MOST_MISSING_WEIGHT = 5, 0.03
# Proportions are judged on the largest stocks, if there are enough. Even October's review leaves
# some 40% of them within 0.2% of what they were. A fund that samples has under 10%.
MOST_TO_JUDGE, FEWEST_TO_JUDGE = 200, 20
IN_PROPORTION, LEAST_IN_PROPORTION = 0.002, 0.25
# A basket of this many stocks is of the whole market, whose codes run up to 9997.
WHOLE_MARKET_STOCKS, LAST_CODES = 400, "9900"
# An older weights file says too little about who is in the index.
RECENT = pd.Timedelta(days=100)


def refusal(
    basket: Basket,
    codes: pd.Index,
    previous: Previous,
    official_weights: dict[pd.Timestamp, Numbers],
    is_real: bool,
) -> str | None:
    """Why a basket cannot stand for the index, or None if it can."""
    if not basket.values.any():
        return "has no stock with both a quantity and a price"
    owned = np.flatnonzero(basket.holds)
    if is_real and len(owned) >= WHOLE_MARKET_STOCKS and codes[owned[-1]] < LAST_CODES:
        return f"is cut short: its codes end at {codes[owned[-1]]}"
    if previous.day and (reason := _against_last_basket(basket, codes, previous)):
        return reason
    return _against_weights_file(basket, codes, official_weights)


def old_baskets(baskets: list[Basket], previous: Previous, official_growth: float) -> list[Basket]:
    """Those of a day's baskets that are their fund's last one again, under a new date.

    Every price is as before, though the other fund's have moved, or JPX's close has. Two funds that
    both stand still are believed.
    """
    last = previous.last

    def is_as_before(basket: Basket) -> bool:
        before = previous.received.get(basket.fund)
        if not before or not np.array_equal(basket.price, before.price, equal_nan=True):
            return False
        quantity = basket.quantity * basket.scale_to(before.quantity)
        return bool(np.allclose(quantity, before.quantity, SMALL, LOT, equal_nan=True))

    def has_moved(basket: Basket) -> bool:
        is_possible = is_within_limit(basket.price, last.price, previous.days_unpriced + 1)
        return bool((is_possible & (basket.price != last.price)).any())

    still = [basket for basket in baskets if is_as_before(basket)]
    if len(baskets) == 1:
        return still if abs(official_growth * (1 + previous.net_yield) - 1) > LEAST_EFFECT else []
    funds = {basket.fund for basket in still}
    return still if still and any(has_moved(b) for b in baskets if b.fund not in funds) else []


def _against_last_basket(basket: Basket, codes: pd.Index, previous: Previous) -> str | None:
    assert previous.day
    last, source = previous.last, f"the basket of {previous.day:%F}"
    values = previous.member_values()
    own = previous.funds.get(basket.fund)
    is_missing = (values > 0) & ~basket.holds & (own.holds if own else True)
    missing, weight = np.flatnonzero(is_missing), values[is_missing].sum() / (values.sum() or 1)
    is_the_end = len(missing) >= 3 and missing[0] > np.flatnonzero(basket.holds)[-1]
    if weight > MOST_MISSING_WEIGHT and (len(missing) >= FEWEST_MISSING or is_the_end):
        return _lacking(codes[missing], weight, source)
    now = np.fmax(basket.quantity * basket.scale_to(last.quantity) * last.price, 0.0)
    if not _is_in_proportion(now, values, 2 * last.margin * last.price):
        return f"is not in proportion to {source}, as with a fund that samples"
    return None


def _against_weights_file(
    basket: Basket, codes: pd.Index, official_weights: dict[pd.Timestamp, Numbers]
) -> str | None:
    priced_on = calendar.previous_day(basket.day)
    file_date = max((day for day in official_weights if day <= priced_on), default=None)
    if not file_date or file_date <= priced_on - RECENT:
        return None
    official, source = official_weights[file_date], f"JPX's weights of {file_date:%F}"
    is_missing = (official > 0) & ~basket.holds
    if is_missing.sum() >= FEWEST_MISSING and official[is_missing].sum() > MOST_MISSING_WEIGHT:
        return _lacking(codes[is_missing], official[is_missing].sum(), source)
    weights = basket.values / basket.values.sum()
    if file_date == priced_on and not _is_in_proportion(weights, official, WEIGHT_ROUNDING):
        return f"is not in proportion to {source}, as with a fund that samples"
    return None


def _lacking(codes: pd.Index, weight: float, source: str) -> str:
    return (
        f"is cut short, samples or follows another index: it lacks {len(codes):,} stocks with "
        f"{weight:.1%} of {source} ({some(codes, 3)})"
    )


def _is_in_proportion(values: Numbers, expected: Numbers, rounding: Numbers | float) -> bool:
    """Whether enough of the largest stocks have their expected values, on some common scale."""
    large = np.argsort(-expected)[:MOST_TO_JUDGE]
    large = large[(expected[large] > 0) & (values[large] > 0)]
    if len(large) < FEWEST_TO_JUDGE:
        return True
    # A review can move the median stock too, so the values are also tried on their own scale.
    scale = np.median(expected[large] / values[large])
    agree = [
        (np.abs(values * each - expected) <= IN_PROPORTION * expected + rounding)[large].mean()
        for each in (1.0, scale)
    ]
    return bool(max(agree) >= LEAST_IN_PROPORTION)
