"""The calendar dates a change, and the basket sizes it."""

import numpy as np
import pandas as pd
import pytest

from topix_pipeline.baskets.inferred_transition import inferred_lists
from topix_pipeline.rules import calendar
from topix_pipeline_tests.baskets.conftest import Four, changes, track

JUNE = [f"{day:%F}" for day in calendar.business_days("2026-06-09", "2026-06-17")]
AROUND_REVIEW = [f"{day:%F}" for day in calendar.business_days("2026-07-27", "2026-08-06")]


def holding(four, days, quantities, funds=("1306",)):
    for day, quantity in zip(days, quantities, strict=False):
        for fund in funds:
            four.basket(day, fund, _1001=(quantity * 1000, 1000))
    return four


def new_shares(found):
    """1001's index shares after each change, in thousandths of the first."""
    rows = found.changes[found.changes["code"] == "1001"]
    shares = rows["index_shares"] / rows["index_shares"].iloc[0] * 1000
    return dict(zip(rows["date"].dt.strftime("%F")[1:], shares.round()[1:], strict=True))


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
    assert new_shares(holding(four, JUNE, quantities, funds).track()) == expected


def test_a_change_is_not_lost_when_the_lead_switches(four):
    four.both(JUNE[0]).basket(JUNE[1], "1308", _1001=(1_008_000, 1000))
    assert new_shares(holding(four, JUNE[2:], [1008] * 3).track()) == {JUNE[2]: 1008}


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
    found = holding(four, AROUND_REVIEW, quantities).track()
    assert new_shares(found) == expected
    assert {cause for _, _, cause in changes(found)} == {"inferred_ffw_review"}


def test_with_own_prices_no_later_basket_has_a_say(four):
    holding(four, AROUND_REVIEW[1:], [1000, 1000, 1000, 1000, 900, 900])
    assert new_shares(four.track(own_close=1000.0)) == {"2026-08-03": 900}


def test_an_odd_lot_does_not_take_away_the_others_rounding(index):
    assert changes(track(index().baskets(share_of_index=0.001, has_odd_lot=True))) == []


def test_a_stock_that_jpxs_file_lacks_stays_out_while_the_fund_merely_keeps_it(four):
    file = "\n".join(["date,code,weight", *(f"{JUNE[2]},100{n},0.333333" for n in (1, 2, 3))])
    market = holding(four, JUNE, [1000] * 7).write(published_weights=file)
    weights = market.build("constituent_weights").changes("1004", "weight")
    assert weights == {"2026-06-08": 0.25, JUNE[2]: None}


@pytest.fixture(scope="module")
def with_notices(new_market):
    """The fund sells a fifth of 1001 before its new FFW is published, and never sells 1004."""
    four = holding(Four(new_market()), JUNE, [1000] + [800] * 6)
    return four.write(
        published_ffw=f"code,date,ffw\n1001,2026-06-08,0.5\n1001,{JUNE[3]},0.4",
        events="code,type,date\n1004,delisting_designation,2026-06-08",
    ).build("constituent_weights")


def test_a_designated_stock_stays_out_while_the_fund_merely_keeps_it(with_notices):
    assert with_notices.changes("1004", "weight") == {
        "2026-06-08": 0.25,
        JUNE[1]: pytest.approx(1000 / 3800),
        JUNE[3]: None,
    }


def test_an_official_ffw_explains_what_the_basket_showed(with_notices):
    shares = with_notices.changes("1001", "index_shares")
    assert list(shares) == ["2026-06-08", JUNE[1]]
    assert shares[JUNE[1]] / shares["2026-06-08"] == pytest.approx(0.8, abs=5e-4)


def test_a_transition_step_that_is_traded_over_days_is_found(four):
    for day, quantity in zip(
        calendar.business_days("2026-10-27", "2026-11-05"),
        [100, 98, 95, 92, 90, 87.5, 87.5],
        strict=True,
    ):
        four.basket(day, _1004=(quantity * 1000, 1000))
    market = four.write().build("constituent_weights")
    assert market.members("2026-11-04", column="transition_factor")["1004"] == 0.875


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


def test_stocks_that_leave_together_leave_their_sector_a_level(four):
    """No basket has their last closes, and they are a third of the sector."""
    small = {f"_200{n}": 100 for n in range(1, 6)}
    sectors = [f"{code},架空,prime,9050" for code in ("1001", *(key[1:] for key in small))]
    four.both("2028-07-27", **small).both("2028-07-28", **small).both("2028-07-31", _1002=1010)
    four.rows = [row for row in four.rows if row[2] not in ("1003", "1004")]
    four.rows = [
        (*row[:4], row[4] * 100, *row[5:]) if row[2] == "1002" else row for row in four.rows
    ]
    market = four.write(securities="\n".join(["code,name,market,sector33", *sectors]))
    levels = market.build("index_levels", indices=["sector33_9050"]).levels("sector33_9050")
    assert levels["2028-07-28"] == levels["2028-07-27"]


def test_a_stock_that_the_funds_hold_waits_for_its_successor_though_no_list_has_it(four):
    issues = [
        f"{code},架空,prime,3650,{day},true"
        for day, codes in (("2026-08-31", "1234"), ("2026-09-30", "134"))
        for code in (f"100{n}" for n in codes)
    ]
    four.both("2026-09-29").both("2026-09-30").both("2026-10-01", _1002=None, _543A=1000)
    four.both("2026-10-02", _1002=None, _543A=1000)
    header = "code,name,market,sector33,date,is_whole_list"
    market = four.write(securities="\n".join([header, *issues])).build("constituent_weights")
    assert market.changes("1002", "weight") == {"2026-09-28": 0.25, "2026-10-01": None}
