"""An index with shares of its own, in a market where TOPIX's change their scale."""

import pytest

from topix_pipeline_tests.weights.scenarios import from_weights


def test_an_equal_weight_indexs_dividend_ignores_topixs_change_of_scale(market):
    """The second weights file brings TOPIX's true scale, between the ex-date and the true-up."""
    from_weights(market, "2025-02-28", "2025-04-30", {"1001": 1, "1002": 1})
    market.price("1001", "2025-03-28", 98)
    market.append(
        "published_weights", f"2025-03-31,1001,{98 / 198}", f"2025-03-31,1002,{100 / 198}"
    )
    market.write(
        settings="[indices.equal]\nformula = 'equal'\nrebalance_months = [12]",
        dividends="code,ex_date,estimated,actual,announced_on\n1001,2025-03-28,2,3,2025-04-15",
        shares="code,date,listed_shares\n1001,2025-03-31,1000\n1002,2025-03-31,1000",
        published_ffw="code,date,ffw\n1001,2025-03-31,0.8\n1002,2025-03-31,0.8",
    ).build("index_levels")
    assert market.members("2025-04-30", column="index_shares")["1001"] == pytest.approx(800)
    levels = market.levels("equal", "total_return", "level_exact")
    # A share of each is worth ¥198, and the minor adjustment is ¥1.
    assert levels["2025-04-30"] / levels["2025-04-28"] == pytest.approx(198 / 197)
