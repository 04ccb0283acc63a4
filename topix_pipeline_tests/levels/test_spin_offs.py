"""A spin-off in `events`, worked by hand.

1001 has 500 index shares at ¥1,000, and 1002 has 1,000 at ¥500. On 2025-09-29 each share of 1001
gets two of the new line 1003, whose base price is ¥50. So 1001 opens at ¥900.
"""

import pandas as pd
import pytest

from topix_pipeline.errors import InputError
from topix_pipeline.levels.ledger import spin_off_entries
from topix_pipeline_tests.baskets.conftest import Four
from topix_pipeline_tests.markets import event
from topix_pipeline_tests.weights.scenarios import (
    from_weights,
)

EVE, EX_DATE, LAST = "2025-09-26", "2025-09-29", "2025-09-30"
SPIN_OFF = event("1003", "spin_off", EX_DATE, ratio=2, price=50, related_code="1001")


@pytest.fixture
def parent(market):
    stocks = {"1001": (1000, 0.5, 1000), "1002": (1000, 1, 500, "7200")}
    market.stocks("2025-09-25", LAST, stocks).price("1001", EX_DATE, 900)
    return market.price("1003", EX_DATE, 60).events(SPIN_OFF)


def test_the_line_enters_with_the_shares_received_and_its_value_leaves_the_parent(parent):
    opening = "SELECT code, price, opening_weight, reason FROM next_open WHERE index_id = 'topix'"
    assert parent.run(EVE).rows(opening) == [
        ("1001", 900, pytest.approx(0.45), "spin_off"),
        ("1002", 500, pytest.approx(0.5), None),
        ("1003", 50, pytest.approx(0.05), "spin_off"),
    ]
    # The line's 1,000 shares gain ¥10 each, which is 1% of ¥1,000,000.
    assert parent.run().levels()[EX_DATE] == 1010
    assert parent.members(EX_DATE, column="index_shares")["1003"] == 1000
    returns = "SELECT price_return FROM daily_constituents WHERE date = ? AND index_id = 'topix'"
    assert parent.rows(returns + " ORDER BY code", EX_DATE) == [(0,), (0,), (pytest.approx(0.2),)]
    assert parent.rows("SELECT kind FROM meta.warnings WHERE kind <> 'no_dividends'") == []


def test_each_index_counts_only_the_side_that_it_holds(parent):
    parent.append("securities", "1003,架空1003,7200,prime").append("shares", f"1003,{EX_DATE},4000")
    parent.price("1001", EX_DATE, None).price_column("adj_factor", "1001", EX_DATE, 0.9)
    parent.build("index_levels", indices=["topix_ex_financials"])
    # 1001 does not trade, so it stands at ¥900. The line takes its FFW: 2,000 shares gain ¥10.
    assert parent.levels()[EX_DATE] == round(1000 * 1_070_000 / 1_050_000, 2)
    assert len(set(parent.levels("topix_ex_financials").values())) == 1


def test_opened_from_weights_the_line_needs_no_count(market):
    from_weights(market, "2025-09-25", LAST, {"1001": 1, "1002": 1})
    market.price("1001", EX_DATE, 80).price("1003", EX_DATE, 15)
    market.events(event("1003", "spin_off", EX_DATE, ratio=2, price=10, related_code="1001"))
    market.build("index_levels")
    # ¥100 has become ¥80 + 2 × ¥15, in half of the index.
    assert market.levels()[EX_DATE] == 1050


def test_a_line_worth_more_than_its_parent_is_refused():
    parents = pd.DataFrame({"code": ["1001"], "date": pd.Timestamp(EX_DATE), "spun_off": 1200})
    with pytest.raises(InputError, match="worth more than its parent's last close, for 1001"):
        spin_off_entries(pd.DataFrame(), lambda _: pd.Series([1000]), parents)


@pytest.mark.parametrize("ratio", [1, 2])
def test_a_spin_off_that_the_baskets_show_too_counts_once(market, ratio):
    """The funds first show it in the basket after the ex-date, with 1001 at ¥800."""
    four, base = Four(market), 200 / ratio
    four.basket("2025-09-09").basket("2025-09-10")
    for day, price in (("2025-09-11", 1.1 * base), ("2025-09-12", 1.1 * base)):
        four.basket(day, _1001=800, _1005=(1_000_000 * ratio, price))
    market.events(
        event("1005", "spin_off", "2025-09-10", ratio=ratio, price=base, related_code="1001")
    )
    # The line gains ¥20 on a day's ¥4,000.
    assert list(four.write().build("index_levels").levels().values()) == [1000, 1000, 1005, 1005]
    assert market.members("2025-09-11")["1005"] == pytest.approx(220 / 4020)
