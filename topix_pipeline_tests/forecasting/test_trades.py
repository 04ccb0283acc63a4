"""Which stocks a forecast trades, and why."""

import pytest

from topix_pipeline.api import Topix
from topix_pipeline_tests.markets import event, filings, owned


def test_cap_and_transition_steps_are_in_the_flows(demo):
    rows = Topix(demo.out, demo.data).forecast("2027-10").set_index("code")
    assert "transition" in rows.loc["1370", "changes"]
    # From 0.5 to 0.375, against stocks that do not change.
    assert rows.loc["1370", "forecast_weight"] < 0.9 * rows.loc["1370", "current_weight"]
    assert "cap" in rows.loc["1301", "changes"]


def test_an_entrant_is_forecast_with_its_liquidity_factor(market):
    stocks = {"1001": (1_000_000, 1, 100), "1002": (1_000_000, None, 100, "3650", "standard")}
    market.stocks("2025-09-01", "2025-09-30", stocks)
    market.write(**filings(("A", "1002", "2025-03-31", "2025-06-25", owned(300_000))))
    market.events(event("1002", "market_transfer", "2025-09-10", value="prime"))
    _, row = Topix(market.out, market.data).forecast("2025-10").to_dict("records")
    assert (row["forecast_ffw"], row["forecast_weight"]) == pytest.approx((0.525, 0.525 / 1.525))


def test_a_review_with_nothing_due_lists_each_constituent_with_no_trade(pair):
    rows = Topix(pair.out, pair.data).forecast("2025-04", assets=1e9)
    assert rows.set_index("code")["trade_yen"].to_dict() == {"1001": 0, "1002": 0}
