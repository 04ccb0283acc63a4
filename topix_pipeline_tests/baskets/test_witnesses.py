"""The funds, JPX's close and true closes check each other. These call the rules, with no run.

On 29 September 1001 and 1002 go ex dividends of 30 and 10, which are 40 of the 3,960 left.
"""

import numpy as np
import pandas as pd
import pytest

from topix_pipeline.baskets import resuming
from topix_pipeline.baskets.dividends import LEAST_YIELD, Reading, dividend_yield, ex_date_between
from topix_pipeline.baskets.minor_adjustments import LEAST_BP, minor_adjustments, monthly_gains
from topix_pipeline.errors import InputError
from topix_pipeline.rules import calendar
from topix_pipeline.sources.inputs import read_input
from topix_pipeline_tests.baskets.conftest import changes, closes, context

BEFORE, EVE, EX_DATE, AFTER = "2026-09-25", "2026-09-28", "2026-09-29", "2026-09-30"
JUNE = ["2026-06-09", "2026-06-10", "2026-06-11", "2026-06-12"]
NET = {"_1001": 970, "_1002": 990}
DIVIDEND_BP = pytest.approx(40 / 3960 * 1e4, abs=0.01)
FLAT = {BEFORE: 1000, EVE: 1000}


def dividend_bp(found, day=EX_DATE):
    return found.days.query("role == 'lead'").set_index("date").loc[day, "dividend_bp"]


def roles(found, day):
    return found.days[found.days["date"] == day].set_index("fund")["role"].to_dict()


@pytest.mark.parametrize(
    ("of_close", "gains", "cash_rises", "expected"),
    [
        (100, [100.2, 99.9], [100, 100], 100),
        (100, [0, 100.2], [0, 100], 100),
        (140, [100.2, 99.9], [-50, -50], 100.2),
        (105, [100.2, 99.9], [100, 100], 100.2),
        (np.nan, [100.2, 30], [100, 60], 100.2),
        (np.nan, [350], [100], 100),
        (np.nan, [350, 250], [100, 40], 40),
        (np.nan, [13.8], [18.7], 13.8),
        (0.3, [0.2, 0.4], [0, 0], 0),
    ],
    ids=[
        *("all agree", "one fund cannot veto", "nor can the close, or cash", "the nearest pair"),
        *("cash bears one out", "a missed split", "the least cash", "a trade", "too small"),
    ],
)
def test_the_dividend_is_what_two_witnesses_agree_on(of_close, gains, cash_rises, expected):
    readings = [Reading(g / 1e4, c / 1e4, 1.0) for g, c in zip(gains, cash_rises, strict=True)]
    assert dividend_yield(of_close / 1e4, readings) * 1e4 == pytest.approx(expected)


@pytest.mark.parametrize("official", [FLAT, {}], ids=["with the close", "without"])
@pytest.mark.parametrize("funds", [["1306"], ["1306", "1308"]], ids=["one fund", "two"])
def test_funds_that_buy_stock_with_their_cash_lose_no_dividend(four, funds, official):
    """Each buys 2% more of every stock for 79.2, which is more than the dividends."""
    bought = {f"_100{n}": (1_020_000, NET.get(f"_100{n}", 1000)) for n in range(1, 5)}
    for fund in funds:
        four.basket(EVE, fund, cash=100e6).basket(EX_DATE, fund, cash=60.8e6, **bought)
    assert dividend_bp(four.track(official)) == DIVIDEND_BP


@pytest.mark.parametrize("old", ["1306", "1308"])
def test_an_old_file_on_an_ex_date_loses_no_dividend(four, old):
    four.both(EVE).basket(EX_DATE, old).basket(
        EX_DATE, {"1306": "1308"}.get(old, "1306"), 40e6, **NET
    )
    found = four.track(FLAT)
    assert (roles(found, EX_DATE)[old], dividend_bp(found)) == ("old", DIVIDEND_BP)


def test_an_old_file_does_not_beat_the_fresh_fund(four):
    four.both(JUNE[0]).basket(JUNE[1]).basket(JUNE[1], "1308", _1001=1100, _1002=900)
    found = four.track({"2026-06-08": 1000, JUNE[0]: 1000})
    assert roles(found, JUNE[1]) == {"1306": "old", "1308": "lead"}
    assert closes(found, JUNE[0])["1001"] == 1100


@pytest.mark.parametrize(("close", "role"), [(1010, "old"), (1000, "lead"), (100, "lead")])
def test_a_lone_funds_file_is_old_if_a_possible_close_has_moved(four, close, role):
    found = four.basket(JUNE[0]).basket(JUNE[1]).track({"2026-06-08": 1000, JUNE[0]: close})
    assert roles(found, JUNE[1]) == {"1306": role}


@pytest.mark.parametrize("witness", ["JPX's close", "a true close"])
def test_a_small_split_is_settled_on_an_ex_date(four, witness):
    """1001 rises to 1,100 and splits 1.1 for one, as every stock goes ex 1%."""
    net = {"_1001": (1_100_000, 990), "_1002": 990, "_1003": 990, "_1004": 990}
    four.both(EVE).both(EX_DATE, cash=41e6, **net)
    if witness == "JPX's close":
        found = four.track({BEFORE: 1000, EVE: 1025})
    else:
        found = four.track({}, {(EVE, "1001"): 1100})
    assert changes(found) == [(EX_DATE, "1001", "inferred_split")]
    assert dividend_bp(found) == pytest.approx(41 / 4059 * 1e4, abs=0.01)
    assert closes(found, EVE)["1001"] == pytest.approx(1100)


def test_cash_from_a_sale_does_not_hide_a_small_split_on_an_ex_date(four):
    """As above, but the funds also sell 101,000 of 1004 for 99.99."""
    net = {"_1001": (1_100_000, 990), "_1002": 990, "_1003": 990, "_1004": (899_000, 990)}
    found = four.both(EVE).both(EX_DATE, cash=140.99e6, **net).track({BEFORE: 1000, EVE: 1025})
    assert (EX_DATE, "1001", "inferred_split") in changes(found)
    assert dividend_bp(found) == pytest.approx(41 / 4059 * 1e4, abs=0.01)


def test_jpxs_close_settles_a_split_on_the_day_after_an_ex_date(four):
    """The close falls by the dividends too: 1000 × (3,960 + 100) ÷ 4,000."""
    four.both(EVE).both(EX_DATE, cash=40e6, **NET)
    found = four.both(AFTER, cash=40e6, **NET, _1003=(1_100_000, 1000)).track(
        FLAT | {EX_DATE: 1015}
    )
    assert changes(found) == [(AFTER, "1003", "inferred_split")]


@pytest.mark.parametrize("true_closes", [{}, {(EVE, "1001"): 1000}], ids=["spread", "observed"])
def test_a_spin_off_that_the_funds_carry_as_cash_is_no_dividend(four, true_closes):
    """1001 pays 30, and spins off 40 a share, which is worth 50 by its first close."""
    net = {"_1001": (2_000_000, 930), "_1002": 990}
    four.both(EVE, _1001=(2_000_000, 1000)).both(EX_DATE, cash=150e6, **net)
    four.both(AFTER, cash=70e6, **net, _901A=(2_000_000, 50))
    found = four.track(FLAT | {EX_DATE: 990}, true_closes)
    assert changes(found) == [(EX_DATE, "901A", "inferred_spin_off")]
    paid = found.dividends.set_index("code")["per_share"]
    assert paid.sum() + paid["1001"] == pytest.approx(70, abs=0.01)


def test_a_true_close_gives_a_stocks_own_dividend_and_the_rest_is_spread(four):
    four.both(EVE).both(EX_DATE, cash=40e6, **NET)
    found = four.track(FLAT, {(EVE, "1001"): 1000, (EVE, "1003"): 1000, (EX_DATE, "1001"): 555})
    paid = found.dividends.set_index("code")
    # 10 ÷ 1,990 of the two other prices.
    assert paid["per_share"].round(2).to_dict() == {"1001": 30, "1002": 4.97, "1004": 5.03}
    eve = found.prices[found.prices["date"] == EVE]
    assert list(eve["is_estimated"]) == [False, True, False, True]
    assert (closes(found, EVE)["1001"], closes(found, EX_DATE)) == (1000, {})


def test_a_true_close_settles_the_funds_and_prices_a_stock_that_they_have_sold(four):
    four.both(JUNE[0], _1002=990).basket(JUNE[1], _1001=1010, _1004=None)
    four.basket(JUNE[1], "1308", _1001=1100, _1004=None)
    true = {(JUNE[0], "1001"): 1100, (JUNE[0], "1003"): 10, (JUNE[0], "1004"): 1200}
    found = four.track({}, true)
    assert closes(found, JUNE[0]) == {"1001": 1100, "1002": 1000, "1003": 1000, "1004": 1200}
    assert found.unused_rows[["fund", "code"]].values.tolist() == [["1306", "1001"]]


EXTRA = {f"_200{n}": 1000 for n in range(1, 6)}


def test_one_funds_early_buying_neither_refuses_the_other_nor_enters_the_index(four):
    days = [f"{day:%F}" for day in calendar.business_days("2026-10-21", "2026-10-30")]
    four.both(days[0])
    for day in days[1:-1]:
        four.basket(day, **EXTRA).basket(day, "1308")
    found = four.both(days[-1], **EXTRA).track()
    assert set(found.days["role"]) == {"lead", "compared"}
    assert {(day, cause) for day, _, cause in changes(found)} == {(days[-1], "inferred_addition")}


def test_a_slow_seller_neither_holds_back_a_removal_nor_is_refused(four):
    days = [f"{day:%F}" for day in calendar.business_days("2026-07-30", "2026-08-07")]
    four.both(days[0], **dict.fromkeys(EXTRA, 10))
    for day in days[1:-1]:
        four.basket(day).basket(day, "1308", **dict.fromkeys(EXTRA, 10))
    found = four.both(days[-1]).track()
    assert set(found.days["role"]) == {"lead", "compared"}
    assert {(day, cause) for day, _, cause in changes(found)} == {(days[1], "inferred_removal")}


def test_a_basket_that_lacks_real_weight_is_still_refused(four):
    with pytest.raises(InputError, match=r"lacks 5 stocks with 55\.6%"):
        four.basket(JUNE[0], **EXTRA).basket(JUNE[1]).track()


def test_a_month_ends_change_keeps_its_day_if_that_basket_is_missing(four):
    found = four.both("2026-10-29").both("2026-11-02", _1001=(500_000, 1000)).track()
    assert changes(found) == [("2026-10-30", "1001", "inferred_ffw_review")]


def test_a_difference_at_a_months_end_that_is_gone_the_next_day_is_no_change(four):
    four.both("2026-07-30").both("2026-07-31", _1001=None).both("2026-08-03")
    assert changes(four.track()) == []


def test_a_run_from_a_months_end_knows_how_long_a_difference_has_lasted(four):
    """The other fund denies it, so it is a change only in its third basket."""
    four.both("2026-07-22")
    for day in ("2026-07-23", "2026-07-24", "2026-08-03"):
        four.basket(day, _1001=(900_000, 1000)).basket(day, "1308")
    whole = four.track()
    assert changes(whole) == [("2026-07-31", "1001", "inferred_ffw_review")]
    assert changes(four.track(month_end=whole.month_ends)) == changes(whole)


def test_a_days_digest_includes_that_days_own_inputs():
    days = pd.DatetimeIndex(JUNE[:3]).as_unit("us")

    def digests(*hashes):
        rows = pd.DataFrame({"date": days, "hash": np.array(hashes, np.uint64)})
        return resuming.digests(rows, context(), days, "1")

    assert list(digests(1, 2, 3) == digests(1, 7, 3)) == [True, False, False]


def test_a_months_gain_on_the_close_leaves_out_ex_dates_and_distributions():
    """Both funds gain 1 bp on 12 and 13 May, and on the 29th, which is too late for May's end."""
    days = calendar.business_days("2026-05-11", "2026-05-29")
    gains = pd.Series(0.0, days)
    gains[["2026-05-12", "2026-05-13", "2026-05-29"]] = 1e-4
    gains[["2026-05-19", "2026-05-21"]] = 3e-4, -0.02
    official = pd.Series(np.linspace(3000, 3100, len(days)), days)
    values = (
        (official * (1 + gains).cumprod()).rename("unit_value").rename_axis("date").reset_index()
    )
    both = pd.concat([values.assign(fund="1306"), values.assign(fund="1308")])
    found = monthly_gains(both, official, pd.DatetimeIndex(["2026-05-19"]))
    assert [(f"{day:%F}", bp, count) for day, bp, count in found.to_numpy()] == [
        ("2026-05-29", pytest.approx(2), 10),
        ("2026-06-30", pytest.approx(1), 2),
    ]


def test_a_fund_with_few_baskets_does_not_shorten_the_months_gain():
    """Both gain 0.2 bp a day, one for 20 days and the other for 4. The month has 20 × 0.2."""
    days = calendar.business_days("2026-06-26", "2026-07-27")
    values = pd.DataFrame({"date": days, "unit_value": 1.00002 ** np.arange(21)})
    both = pd.concat([values.assign(fund="1306"), values[:5].assign(fund="1308")])
    found = monthly_gains(both, pd.Series(3000.0, days), days[:0])
    assert found[["gain_bp", "days"]].values.tolist() == [[pytest.approx(4), 20]]


@pytest.mark.parametrize(("given", "expected"), [(0.0, [0.4, 1.2]), (0.8, [0.2, 0.6]), (1.4, [])])
def test_a_given_minor_adjustment_counts_once(given, expected):
    """The index is worth 4,000, so ¥0.80 is 2 bp of the month's 4. Half a bp is too little."""
    day = pd.Timestamp("2026-05-29")
    held = pd.DataFrame({"date": day, "code": ["A", "B"], "quantity": 1.0, "price": [1000, 3000]})
    known = held[:1][["code", "date"]].assign(reason="dividend_minor_adjustment", per_share=given)
    rows = minor_adjustments(pd.DataFrame({"date": [day], "gain_bp": 4.0}), held, known)
    assert list(rows["per_share"]) == pytest.approx(expected)


@pytest.mark.real
def test_a_real_index_funds_values_give_nearly_all_the_official_income(real):
    """Official total return gained 246.1 bp on the price index in 2025, 8.6 of them as minor
    adjustments, and 117.2 bp from then to 2026-08-07. This fund's fee takes 1.2 bp a month."""
    values = pd.read_csv(real / "answers/index_fund_nav.csv", parse_dates=["date"])
    later = read_input("published_levels", [*(real / "history").glob("published_levels*")])
    official = pd.read_csv(real / "answers/topix_closes.csv", parse_dates=["date"])
    official = pd.concat([official, later.query("index_id == 'topix' and variant == 'price'")])
    official = official.groupby("date")["close"].first()

    gain = np.log(values.set_index("date")["nav"] / official).dropna().diff().dropna() * 1e4
    days, none = gain.index, np.array([], "datetime64[us]")
    can_be_ex = [ex_date_between(calendar.previous_day(day), day, none) is not None for day in days]
    paid = gain[np.array(can_be_ex) & (gain >= LEAST_YIELD * 1e4)]
    rows = values.rename(columns={"nav": "unit_value"}).assign(fund="fund")
    gains = monthly_gains(rows, official, paid.index).set_index("date")["gain_bp"]
    minor = gains[gains > LEAST_BP]
    for period in ("2025", "2026"):
        print(f"{period}: {paid[period].sum():.1f} bp on ex-dates, {minor[period].sum():.1f} minor")
    assert 5 <= minor["2025"].sum() <= 10
    assert paid["2025"].sum() + minor["2025"].sum() == pytest.approx(246.1, abs=5)
