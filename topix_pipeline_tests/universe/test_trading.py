"""The measures behind selection and the liquidity screen."""

import pandas as pd

from topix_pipeline.universe.trading import Market

DAYS = pd.date_range("2026-08-26", periods=3)


def test_a_last_price_from_before_a_split_is_restated_on_days_without_a_trade():
    stock = pd.DataFrame({"code": "1001", "date": DAYS})
    prices = stock.assign(close=[1000, None, None], quote=float("nan"))
    market = Market(
        prices=lambda first, last: prices,
        last_priced_day=DAYS[-1],
        listed_shares=stock.assign(listed_shares=[100, 200, 200], split_factor=[1, 2, 2]),
        ffw_history=stock.assign(base_ffw=0.5),
    )
    # 50 float shares at ¥1,000, and then 100 at ¥500.
    assert market.average_float_market_value(DAYS[-1]).to_dict() == {"1001": 50_000}
