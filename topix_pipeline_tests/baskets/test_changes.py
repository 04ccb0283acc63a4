"""The calendar dates a change, and the basket sizes it."""

import numpy as np
import pandas as pd
import pytest

from topix_pipeline.baskets.inferred_transition import inferred_lists
from topix_pipeline.rules import calendar
from topix_pipeline_tests.markets import tables

JUNE = [f"{day:%F}" for day in calendar.business_days("2026-06-09", "2026-06-17")]
AROUND_REVIEW = [f"{day:%F}" for day in calendar.business_days("2026-07-27", "2026-08-06")]


def holding(four, days, quantities, funds=("1306",)):
    for day, quantity in zip(days, quantities, strict=False):
        for fund in funds:
            four.basket(day, fund, _1001=(quantity * 1000, 1000))
    return four


def shares(market):
    """1001's index shares, in thousandths of the first."""
    found = market.changes("1001", "index_shares")
    return {day: round(value / next(iter(found.values())) * 1000) for day, value in found.items()}


def changes(market):
    return dict(list(shares(market).items())[1:])


@pytest.mark.parametrize(
    ("quantities", "funds", "expected"),
    [
        ([1000, 1005, 1005, 1000, 1000], ["1306"], {}),
        ([1000, 1005, 1005, 1005, 1005], ["1306"], {JUNE[2]: 1005}),
        ([1000, 1005, 1005], ["1306", "1308"], {JUNE[1]: 1005}),
        ([1000, 1070, 1070], ["1306"], {JUNE[1]: 1070}),
        ([1000, 1070, 1000], ["1306"], {}),
    ],
    ids=["small, two baskets", "small, three", "small, both funds", "large", "large, one basket"],
)
def test_in_mid_month_a_difference_must_be_borne_out(four, quantities, funds, expected):
    assert changes(holding(four, JUNE, quantities, funds).run()) == expected


def test_a_change_is_not_lost_when_the_lead_switches(four):
    four.both(JUNE[0]).basket(JUNE[1], "1308", _1001=(1_008_000, 1000))
    assert changes(holding(four, JUNE[2:], [1008] * 3).run()) == {JUNE[2]: 1008}


@pytest.mark.parametrize(
    ("quantities", "expected"),
    [
        ([1000, 1000, 1000, 900, 900, 900, 900], {"2026-07-31": 900}),
        ([1000, 1000, 1000, 1000, 1000, 900, 900], {"2026-07-31": 900}),
        ([1000, 990, 980, 960, 940, 900, 900], {"2026-07-31": 900}),
        ([1000, 1000, 985, 965, 925, 910, 900, 900], {"2026-07-31": 910, "2026-08-03": 900}),
    ],
    ids=["a day early", "a day late", "over the week before", "over five days"],
)
def test_a_reviews_trades_belong_to_its_day(four, quantities, expected):
    market = holding(four, AROUND_REVIEW, quantities).run()
    assert changes(market) == expected
    assert {row[2] for row in market.ledger()} == {"inferred_ffw_review"}


def test_with_own_prices_no_later_basket_has_a_say(four):
    rows = (f"{day},100{n},1000" for day in AROUND_REVIEW for n in range(1, 5))
    holding(four, AROUND_REVIEW[1:], [1000, 1000, 1000, 1000, 900, 900])
    assert changes(four.run(prices="\n".join(["date,code,close", *rows]))) == {"2026-08-03": 900}


def test_an_odd_lot_does_not_take_away_the_others_rounding(index):
    true = index()
    true.publish(share_of_index=0.001, has_odd_lot=True).run()
    assert true.moves() == []


@pytest.mark.parametrize("source", ["published_weights", "events"])
def test_a_removed_stock_stays_out_while_the_fund_merely_keeps_it(four, source):
    for day in JUNE:
        four.basket(day)
    inputs = {
        "published_weights": "date,code,weight\n"
        + "\n".join(f"{JUNE[2]},100{n},0.333333" for n in (1, 2, 3)),
        "events": "code,type,date\n1004,delisting_designation,2026-06-08",
    }
    market = four.run(**{source: inputs[source]})
    removed_on = JUNE[2] if source == "published_weights" else JUNE[3]
    assert market.changes("1004", "weight") == {"2026-06-08": 0.25, removed_on: None}


def test_an_official_ffw_explains_what_the_basket_showed(four):
    holding(four, JUNE, [1000, 800, 800, 800, 800, 800])
    market = four.run(published_ffw=f"code,date,ffw\n1001,2026-06-08,0.5\n1001,{JUNE[3]},0.4")
    assert changes(market) == {JUNE[1]: 800}


def test_a_run_that_starts_from_a_months_end_gives_the_same_tables(index, tmp_path):
    true = index("2025-05-26", "2025-07-03").pay("2025-06-27", _1001=40)
    true.change("1003", "2025-05-30", 0.9).split("1004", "2025-06-02", 2)
    rows = true.two_funds(lags=True)
    rows = rows[~((rows["code"] == "1009") & rows["date"].between("2025-05-30", "2025-06-02"))]
    market = true.publish(rows[rows["date"] <= "2025-06-10"]).run()
    in_two = tables(true.publish(rows).run().out)
    market.out = tmp_path / "once"
    at_once = tables(market.run().out)
    assert [name for name in at_once if at_once[name] != in_two[name]] == []
    assert len(at_once["basket_month_ends"]) == 2 * 40


def test_a_transition_step_that_is_traded_over_days_is_found(four):
    for day, quantity in zip(
        calendar.business_days("2026-10-27", "2026-11-05"),
        [100, 98, 95, 92, 90, 87.5, 87.5],
        strict=True,
    ):
        four.basket(day, _1004=(quantity * 1000, 1000))
    assert four.run().members("2026-11-04", column="transition_factor")["1004"] == 0.875


def observed(day, weights, growth=1.0):
    codes = [str(1000 + n) for n in range(len(weights))]
    shares = weights * growth
    columns = {"weight": shares / shares.sum(), "index_shares": shares, "margin": shares * 1e-4}
    return pd.DataFrame(
        {"date": pd.Timestamp(day), "code": codes, "listed_shares": np.nan} | columns
    )


def test_only_small_stocks_are_in_transition_and_size_settles_an_ffw_that_hides_the_step():
    """The last 300 of 900 stocks are 3% of the index."""
    weights = np.concatenate([np.linspace(30, 2.4, 600), np.linspace(1.1, 0.9, 300)])
    growth = np.concatenate([np.ones(600), np.full(300, 0.875)])
    growth[400] = 0.70 / 0.80
    growth[800] *= 0.80 / 0.70
    baskets = pd.concat([observed("2026-10-07", weights), observed("2026-10-30", weights, growth)])
    found = inferred_lists(pd.DataFrame(), baskets)
    assert list(found["code"]) == [str(code) for code in range(1600, 1900)]


def test_jpxs_files_correct_the_list_that_baskets_gave_from_the_next_morning():
    weights = np.array([100.0, 100, 100, 2, 1])

    def pair(growth):
        return pd.concat([observed("2026-09-30", weights), observed("2026-10-30", weights, growth)])

    found = inferred_lists(pair([1, 1, 1, 0.875, 0.875]), pair([1, 1, 1, 1, 0.875]))
    assert list(zip(found["date"].dt.strftime("%F"), found["code"], strict=True)) == [
        ("2026-10-30", "1004"),
        ("2026-11-02", "1003"),
        ("2026-11-02", "1004"),
    ]


def test_stocks_that_leave_together_leave_their_sector_a_level(four, said):
    """No basket has their last closes, and they are a third of the sector."""
    small = {f"_200{n}": 100 for n in range(1, 6)}
    sectors = [f"{code},架空,prime,9050" for code in ("1001", *(key[1:] for key in small))]
    four.both("2028-07-27", **small).both("2028-07-28", **small).both("2028-07-31", _1002=1010)
    four.rows = [row for row in four.rows if row[2] not in ("1003", "1004")]
    four.rows = [
        (*row[:4], row[4] * 100, *row[5:]) if row[2] == "1002" else row for row in four.rows
    ]
    market = four.run(securities="\n".join(["code,name,market,sector33", *sectors]))
    assert (
        market.levels("sector33_9050")["2028-07-28"] == market.levels("sector33_9050")["2028-07-27"]
    )


def test_a_stock_that_the_funds_hold_waits_for_its_successor_though_no_list_has_it(four):
    issues = [
        f"{code},架空,prime,3650,{day},true"
        for day, codes in (("2026-08-31", "1234"), ("2026-09-30", "134"))
        for code in (f"100{n}" for n in codes)
    ]
    four.both("2026-09-29").both("2026-09-30").both("2026-10-01", _1002=None, _543A=1000)
    four.both("2026-10-02", _1002=None, _543A=1000)
    header = "code,name,market,sector33,date,is_whole_list"
    market = four.run(securities="\n".join([header, *issues]))
    assert market.changes("1002", "weight") == {"2026-09-28": 0.25, "2026-10-01": None}
