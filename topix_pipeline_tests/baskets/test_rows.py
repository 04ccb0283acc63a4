"""Funds check each other row by row, and a split keeps quantity × price."""

import numpy as np
import pytest

from topix_pipeline.baskets.prices import is_within_limit

DAYS = ["2026-06-09", "2026-06-10", "2026-06-11", "2026-06-12", "2026-06-15"]
BAD_ROWS = {"ten times": 10_000, "a tenth": 100, "blank": np.nan, "zero": 0, "missing": None}


def flat(market):
    return set(market.levels().values()) == {1000} and market.ledger() == []


@pytest.mark.parametrize("row", [*BAD_ROWS.values(), (10_000_000, 1100), (np.nan, 1100)])
def test_a_bad_row_is_taken_from_the_other_fund(four, row, said):
    four.both(DAYS[0]).basket(DAYS[1], _1001=row).basket(DAYS[1], "1308", _1001=1100)
    market = four.both(DAYS[2], _1001=1100).run()
    assert (list(market.levels().values()), market.ledger()) == ([1000, 1025, 1025], [])
    assert market.rows("SELECT date, fund, code FROM basket_faults") == [(DAYS[1], "1306", "1001")]
    assert said.warnings == []


@pytest.mark.parametrize("row", BAD_ROWS.values(), ids=BAD_ROWS)
def test_with_no_other_fund_the_stock_keeps_its_last_values(four, row, caplog, said):
    assert flat(four.basket(DAYS[0]).basket(DAYS[1], _1001=row).basket(DAYS[2]).run())
    assert "each keeps its last price: 1001" in caplog.text
    caplog.clear()
    four.basket(DAYS[3]).run()
    assert said.warnings == []


def test_a_move_beyond_the_limit_is_believed_from_two_funds(four):
    assert four.both(DAYS[0]).both(DAYS[1], _1001=1600).run().levels()[DAYS[0]] == 1150


def test_jpxs_close_settles_a_price(four):
    four.basket(DAYS[0]).basket(DAYS[1], _1001=1600)
    market = four.run({"2026-06-08": 1000, DAYS[0]: 1150})
    assert (market.members(DAYS[0], column="price")["1001"], market.ledger()) == (1600, [])


@pytest.mark.parametrize(
    ("last", "limit"),
    [(99, 30), (100, 50), (999, 150), (1000, 300), (4999, 700), (5000, 1000), (60_000, 10_000)],
)
def test_the_daily_limit_goes_by_the_base_price(last, limit):
    """With 5% of the price as room for a dividend."""
    room = limit + 0.05 * last
    prices = last + np.array([-room - 1, -room + 1, room - 1, room + 1])
    found = is_within_limit(prices, np.full(4, last), np.ones(4))
    assert found.tolist() == [False, True, True, False]


def test_funds_that_go_on_disagreeing_are_named(four, caplog):
    four.both(DAYS[0])
    for day in DAYS[1:4]:
        four.basket(day).basket(day, "1308", _1001=(2_000_000, 1000))
    assert flat(four.run())
    assert "disagreed on these stocks for three baskets: 1001" in caplog.text


def test_a_last_close_is_taken_from_the_fund_that_still_holds_the_stock(four):
    four.both(DAYS[0]).basket(DAYS[1], _1004=None).basket(DAYS[1], "1308", _1004=800)
    market = four.both(DAYS[2], _1004=None).run()
    assert market.levels()[DAYS[0]] == 950
    assert market.changes("1004", "weight")[DAYS[1]] is None


def test_a_stock_that_stays_missing_has_left_and_needs_no_warning(four, said):
    four.basket(DAYS[0])
    for day in DAYS[1:]:
        four.basket(day, _1004=None)
    assert [row[:3] for row in four.run().ledger()] == [(DAYS[2], "1004", "inferred_removal")]
    assert said.warnings == []


@pytest.mark.parametrize(
    ("row", "level"),
    [((2e6, 650), 1075), ((1.5e6, 780), 1042.5), ((1e5, 8000), 950), ((1.1e6, 940), 1008.5)],
    ids=["limit up", "three for two", "reverse", "small"],
)
def test_an_exact_ratio_is_a_split_whatever_the_days_move(four, row, level):
    """The close is the price × the ratio, and the stock is a quarter of the index."""
    market = four.basket(DAYS[0]).basket(DAYS[1], _1001=row).basket(DAYS[2], _1001=row).run()
    assert list(market.levels().values()) == [1000, level, level]
    assert [row[:3] for row in market.ledger()] == [(DAYS[1], "1001", "inferred_split")]


@pytest.mark.parametrize("witness", ["close", "fund"])
def test_a_fund_that_tops_up_a_falling_stock_shows_no_split(four, witness):
    four.both(DAYS[0]).basket(DAYS[1], _1001=(1_050_000, 960))
    if witness == "fund":
        four.basket(DAYS[1], "1308", _1001=960)
    market = four.run({"2026-06-08": 1000} | ({DAYS[0]: 990} if witness == "close" else {}))
    assert (market.levels()[DAYS[0]], market.ledger()) == (990, [])


def test_a_fund_that_is_late_with_a_split_does_not_repeat_it(four):
    four.both(DAYS[0]).basket(DAYS[1]).basket(DAYS[1], "1308", _1001=(2e6, 500))
    market = four.both(DAYS[2], _1001=(2e6, 500)).both(DAYS[3], _1001=(2e6, 500)).run()
    assert set(market.levels().values()) == {1000}
    assert [row[:3] for row in market.ledger()] == [(DAYS[1], "1001", "inferred_split")]


@pytest.mark.parametrize(
    ("event", "row", "level"),
    [("split,1.1,", (1.1e6, 1000), 1025), ("rights_offering,0.5,400", (1.5e6, 800), 1000)],
)
def test_a_known_event_counts_once_and_its_close_is_put_back(four, event, row, level):
    """A rise of 10% hides the split. The rights' theoretical price is (1,000 + 200) ÷ 1.5."""
    four.basket(DAYS[0]).basket(DAYS[1], _1001=row).basket(DAYS[2], _1001=row)
    market = four.run(events=f"code,date,type,ratio,price\n1001,{DAYS[1]},{event}")
    assert list(market.levels().values()) == [1000, level, level]
    assert len(market.ledger()) == 1


@pytest.mark.parametrize("first_line", [None, 0, 1], ids=["a day late", "at 0 yen", "at 1 yen"])
def test_a_spin_off_loses_nothing(four, first_line):
    """1,000 becomes 600 + 400, which is beyond the parent's daily limit."""
    four.basket(DAYS[0]).basket(DAYS[1], _901A=first_line)
    market = four.basket(DAYS[2], _1001=600, _901A=400).run()
    assert set(market.levels().values()) == {1000}
    assert market.members(DAYS[1])["901A"] == pytest.approx(0.1)
