"""Funds check each other row by row, and a split keeps quantity × price."""

import numpy as np
import pandas as pd
import pytest

from topix_pipeline.baskets import unused_rows
from topix_pipeline.baskets.prices import is_within_limit
from topix_pipeline.contracts.baskets import BasketDays, BasketFaults
from topix_pipeline.contracts.table import conform
from topix_pipeline.rules.settings import Settings
from topix_pipeline_tests.baskets.conftest import Four, changes, closes, copy
from topix_pipeline_tests.markets import event

DAYS = ["2026-06-09", "2026-06-10", "2026-06-11", "2026-06-12", "2026-06-15"]
BAD_ROWS = {"ten times": 10_000, "a tenth": 100, "blank": np.nan, "zero": 0, "missing": None}


def closes_of(found, code):
    """From 8 June on. A day with no close that can be believed is left out."""
    return list(found.prices.loc[found.prices["code"] == code, "close"].round(2))


def warnings(found):
    """What the user is told of the rows that were not used, if no stock has left."""
    days, faults = conform(BasketDays, found.days), conform(BasketFaults, found.unused_rows)
    recent = unused_rows.recent(days, faults, faults[:0], pd.Timestamp("2026-06-08"))
    limit = Settings().checks.max_weight_gap_bp
    return " ".join(
        map(str, unused_rows.unusable(recent) + unused_rows.disagreement(recent, limit))
    )


@pytest.mark.parametrize("row", [*BAD_ROWS.values(), (10_000_000, 1100), (np.nan, 1100)])
def test_a_bad_row_is_taken_from_the_other_fund(four, row):
    four.both(DAYS[0]).basket(DAYS[1], _1001=row).basket(DAYS[1], "1308", _1001=1100)
    found = four.both(DAYS[2], _1001=1100).track()
    assert (closes_of(found, "1001"), changes(found)) == ([1000, 1100, 1100], [])
    faults = found.unused_rows[["date", "fund", "code"]].astype(str)
    assert faults.values.tolist() == [[DAYS[1], "1306", "1001"]]
    assert warnings(found) == ""


@pytest.mark.parametrize("row", BAD_ROWS.values(), ids=BAD_ROWS)
def test_with_no_other_fund_a_bad_row_gives_no_close_and_is_named(four, row):
    found = four.basket(DAYS[0]).basket(DAYS[1], _1001=row).basket(DAYS[2]).track()
    assert "1001" not in closes(found, DAYS[0])
    assert (closes_of(found, "1001"), changes(found)) == ([1000, 1000], [])
    assert "each keeps its last price: 1001" in warnings(found)


def test_a_move_beyond_the_limit_is_believed_from_two_funds(four):
    assert closes_of(four.both(DAYS[0]).both(DAYS[1], _1001=1600).track(), "1001") == [1000, 1600]


def test_jpxs_close_settles_a_price(four):
    found = (
        four.basket(DAYS[0]).basket(DAYS[1], _1001=1600).track({"2026-06-08": 1000, DAYS[0]: 1150})
    )
    assert (closes_of(found, "1001"), changes(found)) == ([1000, 1600], [])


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
    market = four.write().build("basket_days")
    assert market.rows("SELECT DISTINCT cause FROM basket_changes") == [("baskets",)]
    assert market.rows("SELECT DISTINCT close FROM basket_prices") == [(1000,)]
    assert "disagreed on these stocks for three baskets: 1001" in caplog.text


def test_a_last_close_is_taken_from_the_fund_that_still_holds_the_stock(four):
    four.both(DAYS[0]).basket(DAYS[1], _1004=None).basket(DAYS[1], "1308", _1004=800)
    found = four.both(DAYS[2], _1004=None).track()
    assert closes_of(found, "1004") == [1000, 800]
    assert changes(found) == [(DAYS[1], "1004", "inferred_removal")]


def test_a_stock_that_stays_missing_has_left_and_needs_no_warning(four, said):
    four.basket(DAYS[0])
    for day in DAYS[1:]:
        four.basket(day, _1004=None)
    ledger = four.write().run(indices=()).ledger()
    assert [row[:3] for row in ledger] == [(DAYS[2], "1004", "inferred_removal")]
    assert said.warnings == []


@pytest.mark.parametrize(
    ("row", "close"),
    [((2e6, 650), 1300), ((1.5e6, 780), 1170), ((1e5, 8000), 800), ((1.1e6, 940), 1034)],
    ids=["limit up", "three for two", "reverse", "small"],
)
def test_an_exact_ratio_is_a_split_whatever_the_days_move(four, row, close):
    """The close of the eve is the price × the ratio."""
    found = four.basket(DAYS[0]).basket(DAYS[1], _1001=row).basket(DAYS[2], _1001=row).track()
    assert closes_of(found, "1001") == [1000, close, row[1]]
    assert changes(found) == [(DAYS[1], "1001", "inferred_split")]
    assert list(found.changes["split"].dropna()) == [row[0] / 1e6]


@pytest.mark.parametrize("witness", ["close", "fund"])
def test_a_fund_that_tops_up_a_falling_stock_shows_no_split(four, witness):
    four.both(DAYS[0]).basket(DAYS[1], _1001=(1_050_000, 960))
    if witness == "fund":
        four.basket(DAYS[1], "1308", _1001=960)
    found = four.track({"2026-06-08": 1000} | ({DAYS[0]: 990} if witness == "close" else {}))
    assert closes_of(found, "1001") == [1000, 960]
    assert found.changes["split"].isna().all()


def test_a_fund_that_is_late_with_a_split_does_not_repeat_it(four):
    four.both(DAYS[0]).basket(DAYS[1]).basket(DAYS[1], "1308", _1001=(2e6, 500))
    found = four.both(DAYS[2], _1001=(2e6, 500)).both(DAYS[3], _1001=(2e6, 500)).track()
    assert closes_of(found, "1001") == [1000, 1000, 500, 500]
    assert changes(found) == [(DAYS[1], "1001", "inferred_split")]


@pytest.mark.parametrize("first_line", [None, 0, 1], ids=["a day late", "at 0 yen", "at 1 yen"])
def test_a_spin_off_loses_nothing(four, first_line):
    """1,000 becomes 600 + 400, which is beyond the parent's daily limit."""
    four.basket(DAYS[0]).basket(DAYS[1], _901A=first_line)
    found = four.basket(DAYS[2], _1001=600, _901A=400).track()
    assert (closes_of(found, "1001"), closes_of(found, "901A")) == ([1000, 1000, 600], [400])
    assert changes(found) == [(DAYS[1], "901A", "inferred_spin_off")]
    assert found.changes.iloc[-1][["parent", "index_shares"]].tolist() == ["1001", 1_000_000]


STEADY = {f"_{code}": 1000 for code in range(1005, 1011)}
EX_RIGHTS = STEADY | {"_1002": (1.1e6, 1000), "_1003": (1.5e6, 800), "_1004": (2e6, 650)}
SPUN_OFF = EX_RIGHTS | {"_1005": 600, "_901A": 400}


def eventful(four):
    """Ten stocks, of which five have something in the basket of 10 June.

    1001's row is bad. A rise of 10% hides 1002's known split. 1003 has known rights, whose
    theoretical price is (1,000 + 200) ÷ 1.5. 1004 splits untold, and 1005 spins off 901A.
    """
    four.basket(DAYS[0], **STEADY).basket(DAYS[1], _1001=100, **EX_RIGHTS)
    return four.basket(DAYS[2], **SPUN_OFF)


@pytest.fixture(scope="module")
def published(new_market):
    return (
        eventful(Four(new_market()))
        .write()
        .events(
            event("1002", "split", DAYS[1], ratio=1.1),
            event("1003", "rights_offering", DAYS[1], ratio=0.5, price=400),
        )
        .run(indices=())
    )


def test_the_index_has_the_closes_from_before_each_event_and_the_last_for_a_bad_row(published):
    prices = published.members(DAYS[0], column="price")
    assert [prices[f"100{n}"] for n in range(1, 6)] == pytest.approx([1000, 1100, 1000, 1300, 1000])


def test_only_real_moves_change_the_level(published):
    """1002 rose by 10% and 1004 by 30%, and each is a tenth of the index."""
    assert list(published.levels().values()) == [1000, 1040, 1040]


def test_each_event_is_in_the_ledger_once(published):
    assert [row[:3] for row in published.ledger()] == [
        (DAYS[1], "1002", "split"),
        (DAYS[1], "1003", "rights_offering"),
        (DAYS[1], "1004", "inferred_split"),
        (DAYS[1], "901A", "inferred_spin_off"),
    ]


def test_a_spun_off_line_has_its_weight_on_its_first_day(published):
    """The index is worth 10,400, and the 200 paid for the rights."""
    assert published.members(DAYS[1])["901A"] == pytest.approx(400 / 10_600)


def test_a_bad_row_is_named_by_one_run_alone(published, four, said):
    assert published.warned("no_usable_row") == ["run 1"]
    copy(published, four.market)
    eventful(four).basket(DAYS[3], **SPUN_OFF).write().run(indices=())
    assert said.warnings == []
