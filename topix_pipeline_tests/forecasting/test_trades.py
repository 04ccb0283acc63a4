"""Which stocks a forecast trades, and why."""

import pandas as pd
import pytest

from topix_pipeline.api import Topix
from topix_pipeline.forecasting.trades import flows
from topix_pipeline.rules.reviews import Review
from topix_pipeline_tests.markets import event, filings, owned


def test_cap_and_transition_steps_are_in_the_flows():
    """Of 800 shares each, 1001 is capped at a half, and 1002 steps from 0.5 to 0.375."""
    review, priced_on = Review(2027, 10), pd.Timestamp("2027-09-30")
    log = pd.DataFrame(
        [
            ("1001", priced_on, 800, 1, 1),
            ("1002", priced_on, 400, 1, 0.5),
            ("1003", priced_on, 800, 1, 1),
            ("1001", review.effective_on, 400, 0.5, 1),
            ("1002", review.effective_on, 300, 1, 0.375),
        ],
        columns=["code", "date", "topix_shares", "cap_ratio", "transition_factor"],
    ).assign(is_topix=True, listed_shares=800, split_factor=1, base_ffw=1, liquidity_factor=1)
    same = {"price": 100, "traded_value": 0, "expected_ratio": 1}
    rows = flows(review, log, pd.DataFrame(same, ["1001", "1002", "1003"]), priced_on, None)
    rows = rows.sort_index()
    assert list(rows["changes"]) == ["cap", "transition", ""]
    assert list(rows["current_weight"]) == pytest.approx([0.4, 0.2, 0.4])
    assert list(rows["forecast_weight"]) == pytest.approx([4 / 15, 3 / 15, 8 / 15])


def test_an_entrant_is_forecast_with_its_liquidity_factor(market):
    stocks = {"1001": (1_000_000, 1, 100), "1002": (1_000_000, None, 100, "3650", "standard")}
    market.stocks("2025-09-01", "2025-09-30", stocks)
    market.write(**filings(("A", "1002", "2025-03-31", "2025-06-25", owned(300_000))))
    market.events(event("1002", "market_transfer", "2025-09-10", value="prime"))
    _, row = Topix(market.out, market.data).forecast("2025-10").to_dict("records")
    assert (row["forecast_ffw"], row["forecast_weight"]) == pytest.approx((0.525, 0.525 / 1.525))
