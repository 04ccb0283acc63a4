"""`daily_constituents` and `next_open`, by hand and against the index's own levels."""

import os
from random import Random

import pandas as pd
import pytest

from topix_pipeline.cli.summary import index_summary
from topix_pipeline.levels.next_open import opening_weights
from topix_pipeline.rules import calendar
from topix_pipeline_tests.baskets.conftest import CODES, Four, Index
from topix_pipeline_tests.levels.opens import WORST_GAP_BP, assert_next_open_came_true
from topix_pipeline_tests.markets import Market, event, filings, owned

EXAMPLES = int(os.environ.get("TOPIX_EXAMPLES", "1"))


def by_code(market, table, columns, where="true", index="topix"):
    rows = market.rows(f"SELECT code, {columns} FROM {table} WHERE index_id = ? AND {where}", index)
    return {code: rest[0] if len(rest) == 1 else tuple(rest) for code, *rest in rows}


def test_a_split_an_allotment_a_removal_and_an_addition_at_the_open():
    """Four holdings of ¥100,000 close. They open at 100,000, 125,000, 0 and 100,000, and a fifth
    enters at 175,000."""
    closing = pd.DataFrame(
        {"index_id": "topix", "code": list("ABCD"), "index_shares": 1000.0, "price": 100.0}
    )
    entries = pd.DataFrame(
        [
            ("A", "split", 2000, 0),
            ("B", "rights_offering", 2000, 25_000),
            ("C", "ffw_review", 500, -50_000),
            ("C", "delisting", 0, -50_000),
            ("E", "listing", 350, 175_000),
        ],
        columns=["code", "reason", "index_shares", "amount"],
    ).assign(index_id="topix")
    rows = opening_weights(closing, entries)
    assert list(rows["price"]) == [50, 62.5, 100, 100, 500]
    assert list(rows["opening_weight"]) == pytest.approx([0.2, 0.25, 0, 0.2, 0.35])
    assert list(rows["weight_change"]) == pytest.approx([-0.05, 0, -0.25, -0.05, 0.35])
    assert list(rows["reason"].fillna("")) == [
        *("split", "rights_offering", "ffw_review, delisting", "", "listing")
    ]


def test_the_next_open_and_then_the_day_across_a_split_a_review_and_dividends(pair):
    """1001's FFW halves, and it falls by its dividend of 2. 1002 splits in two, pays 4 for an old
    share, and closes at 110."""
    pair.events(event("1002", "split", "2025-01-31", ratio=2))
    pair.append("published_ffw", "1001,2025-01-31,0.25")
    pair.write(dividends="code,ex_date,estimated\n1001,2025-01-31,2\n1002,2025-01-31,4")
    pair.price("1001", "2025-01-31", 98).price("1002", "2025-01-31", 110).run(
        "2025-01-30", indices=()
    )
    assert by_code(pair, "next_open", "date, name, price, index_shares, reason") == {
        "1001": ("2025-01-31", "架空1001", 100, 500, "published_ffw"),
        "1002": ("2025-01-31", "架空1002", 100, 1000, "split"),
    }
    assert by_code(pair, "next_open", "weight_change") == pytest.approx(
        {"1001": -1 / 6, "1002": 1 / 6}
    )
    summary = index_summary(pair.out)
    assert "2 stocks change, for a one-way turnover of 16.667%" in summary

    columns = "opening_weight, price_return, dividend, total_return, is_nominal, is_estimated"
    day = by_code(
        pair.run("2025-01-31", indices=()), "daily_constituents", columns, "date = '2025-01-31'"
    )
    assert day["1001"] == pytest.approx((1 / 3, -0.02, 2, 0, False, False))
    assert day["1002"] == pytest.approx((2 / 3, 0.10, 2, 0.12, False, False))
    assert "At the open" not in index_summary(pair.out)
    first = by_code(pair, "daily_constituents", "opening_weight, dividend", "date = '2025-01-06'")
    assert set(first.values()) == {(None, None)}


def test_a_fact_about_tomorrow_changes_the_next_open_with_no_new_day(pair):
    pair.run("2025-01-08", indices=()).events(event("1002", "delisting", "2025-01-09")).run(
        "2025-01-08", indices=()
    )
    assert by_code(pair, "next_open", "opening_weight, reason") == {
        "1001": (1, None),
        "1002": (0, "delisting"),
    }


def test_an_open_that_cannot_be_valued_has_no_weights_and_stops_no_run(pair, caplog):
    pair.append("shares", "1003,2025-01-09,1000")
    listing = event("1003", "listing", "2025-01-09", value="prime", related_code="1002")
    pair.events(event("1002", "delisting", "2025-01-09"), listing).run("2025-01-08", indices=())
    assert "no weights for the open of 2025-01-09" in caplog.text
    assert (pair.rows("FROM next_open"), max(pair.levels())) == ([], "2025-01-08")


def test_this_mornings_baskets_give_the_open_and_are_nominal(market):
    four = Four(market).both("2026-10-28").both("2026-10-29")
    four.both("2026-10-30", _1001=(500_000, 1000)).write().build("next_open", "daily_constituents")
    assert by_code(market, "next_open", "opening_weight, is_nominal")["1001"] == pytest.approx(
        (1 / 7, True)
    )
    last_close = by_code(market, "daily_constituents", "weight, is_nominal", "date = '2026-10-29'")
    assert last_close["1001"] == (0.25, True)


def test_a_spun_off_line_is_part_of_its_parents_return(market):
    """1,000 becomes 660 + 400."""
    four = Four(market).basket("2025-09-02").basket("2025-09-03", _901A=1)
    four.basket("2025-09-04", _1001=660, _901A=400).write().build("daily_constituents")
    columns = "opening_weight, price_return"
    day = by_code(market, "daily_constituents", columns, "date = '2025-09-03'")
    assert (day["1001"], day["901A"]) == (pytest.approx((0.25, 0.06)), (0, None))


def test_ftse_russells_review_is_in_the_next_open(market):
    market.stocks("2025-03-17", "2025-03-21", {"1001": (2000, 0.5, 100), "1002": (1000, 0.5, 200)})
    reports = [
        ("A", "1001", "2024-03-31", "2024-06-25", owned(500_000)),
        ("B", "1002", "2024-03-31", "2024-06-25", owned(500_000)),
        ("C", "1001", "2024-09-30", "2024-12-20", owned(750_000)),
    ]
    market.write(**filings(*reports)).append(
        "settings", "[indices.mine]\nfloat_method = 'ftse'"
    ).build("next_open")
    assert by_code(market, "next_open", "opening_weight, reason", index="mine")["1001"] == (
        pytest.approx(1 / 3),
        "ftse_review",
    )


@pytest.mark.parametrize("seed", range(EXAMPLES))
def test_with_baskets_the_next_open_is_the_next_days_and_returns_add_up(tmp_path, seed):
    whole, early = Market(tmp_path / "whole"), Market(tmp_path / "early")
    true, random = Index(whole, "2025-07-22", "2025-08-05"), Random(seed)
    for code in random.sample(CODES[:30], 8):
        true.change(code, "2025-07-31", random.choice([0.8, 0.9, 1.12]))
    true.split(random.choice(CODES[30:35]), "2025-07-25", 3).change(CODES[-1], "2025-07-31", 0)
    rows = true.two_funds()
    true.publish(rows).run()
    assert whole.rows(WORST_GAP_BP) == [(pytest.approx(0, abs=1e-8), 0)]
    for morning in ("2025-07-25", "2025-07-31"):
        early.write(baskets=rows[rows["date"] <= morning]).run()
        assert early.rows("SELECT max(date) FROM index_levels") == [
            (f"{calendar.previous_day(morning):%F}",)
        ]
        assert_next_open_came_true(early, whole)


def test_a_review_names_the_stocks_that_moved(market):
    reports = [
        (f"{code}{year}", code, f"{year}-03-31", f"{year}-06-25", owned(shares))
        for code, holdings in {"1001": (320_000, 420_000), "1002": (320_000, 320_000)}.items()
        for year, shares in zip((2023, 2024), holdings, strict=True)
    ]
    market.write(**filings(*reports), settings="[ffw]\nunreported_per_partner = 0").ffw(
        "2024-10-31"
    )
    assert market.rows("SELECT effective_on, name, previous_ffw, ffw FROM ffw_review_changes") == [
        ("2024-10-31", "架空1001株式会社", 0.7, 0.6)
    ]


@pytest.mark.real
def test_real_stock_returns_add_up_to_each_days(real_market):
    assert real_market.rows(WORST_GAP_BP) == [(pytest.approx(0, abs=0.01), 0)]
