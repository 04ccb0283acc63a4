"""The fund's cash gives the dividend.

In most of these, 1001 and 1002 go ex dividends of 30 and 10 on 29 September. The index is worth
4,000 at the close before, and 3,960 after. So the price index is 1000 and then 990, total return
is 1000 × 3,960 ÷ (4,000 − 40), and net total return 1000 × 3,960 ÷ (4,000 − 40 × 0.84685).
"""

import pytest

EVE, EX_DATE = "2026-09-28", "2026-09-29"
NET = {"_1001": 970, "_1002": 990}
RIGHT = (1000, 990, 1000, 998.46)


def going_ex(four, **options):
    four.basket(EVE, cash=4e6)
    return four.basket(EX_DATE, cash=44e6, **NET, **options).basket(
        "2026-09-30", cash=44e6, **NET, **options
    )


def levels(market):
    returns = (market.levels(variant=v)[EX_DATE] for v in ("total_return", "net_total_return"))
    return market.levels()[EVE], market.levels()[EX_DATE], *returns


def paid(market):
    return market.rows("SELECT code, round(per_share, 2), source FROM dividend_payments")


@pytest.mark.parametrize("has_closes", [False, True])
def test_the_cash_is_added_back_and_credited_to_total_return(four, has_closes, said):
    closes = {"2026-09-25": 1000} | ({EVE: 1000, EX_DATE: 990} if has_closes else {})
    market = going_ex(four).run(
        closes, securities="code,name,market,sector33\n1001,架空,prime,7050"
    )
    assert levels(market) == RIGHT
    assert "official_close" not in [row[2] for row in market.ledger()]
    assert said("dividends_unknown", "no_dividends", "some_dividends_lacking") == []
    assert said("basket_amount_unreadable", "published_without_dividends") == []
    # 40 ÷ 3,960 of each price.
    assert paid(market)[:3] == [("1001", 9.8, "cash"), ("1002", 10, "cash"), ("1003", 10.1, "cash")]
    estimated = "SELECT DISTINCT date FROM {} WHERE is_estimated AND index_id = ? ORDER BY date"
    assert market.rows(estimated.format("constituent_weights"), "topix") == [(EVE,)]
    assert market.rows(estimated.format("index_levels"), "sector33_7050") == [(EVE,), (EX_DATE,)]
    assert market.rows(estimated.format("index_levels"), "topix") == []


def test_a_known_dividend_counts_once_and_the_rest_is_spread(four):
    market = going_ex(four).run(dividends=f"code,ex_date,estimated\n1001,{EX_DATE},30")
    assert levels(market) == RIGHT
    # 10 ÷ 2,990 of each other price.
    assert paid(market)[:2] == [("1001", 30, "dividends"), ("1002", 3.31, "cash")]
    assert market.members(EVE, column="price")["1001"] == 1000


def test_a_dividend_that_is_given_later_replaces_its_estimate(four):
    going_ex(four).run()
    four.basket("2026-10-01", cash=44e6, **NET)
    market = four.run(dividends=f"code,ex_date,estimated\n1001,{EX_DATE},30\n1002,{EX_DATE},10")
    assert market.levels(variant="total_return")["2026-09-30"] == 1000


def test_true_closes_give_each_stocks_own_dividend(four):
    prices = "\n".join(["date,code,close", *(f"{EVE},100{n},1000" for n in range(1, 5))])
    market = going_ex(four).run(prices=prices)
    assert levels(market) == RIGHT
    assert paid(market) == [("1001", 30, "closes"), ("1002", 10, "closes")]
    assert market.rows("FROM constituent_weights WHERE is_estimated") == []


def test_a_split_of_the_funds_own_units_is_no_loss(four):
    assert levels(going_ex(four, units=10_000_000).run()) == RIGHT


def test_a_dividend_goes_ex_with_a_split_on_the_old_shares(four):
    four.basket(EVE, cash=4e6)
    for day in (EX_DATE, "2026-09-30"):
        four.basket(day, cash=44e6, _1001=(2_000_000, 485), _1002=990)
    assert levels(four.run()) == RIGHT


def test_a_fund_that_was_away_shows_the_dividend_from_its_own_last_basket(four):
    four.basket("2026-09-25", cash=4e6).basket(EVE, "1308", cash=4e6)
    four.basket(EX_DATE, cash=44e6, **NET).both("2026-09-30", cash=44e6, **NET)
    assert levels(four.run()) == RIGHT


def test_an_ex_date_with_no_basket_is_still_credited(four):
    four.basket("2026-09-25", cash=4e6).basket(EVE, cash=4e6)
    market = four.basket("2026-10-01", cash=44e6, **NET).run()
    assert market.levels()["2026-09-30"] == 990
    assert market.levels(variant="total_return")["2026-09-30"] == 1000


@pytest.mark.parametrize(
    ("days", "cash"),
    [(("2026-06-09", "2026-06-10"), 440e6), ((EVE, EX_DATE), 400e6)],
    ids=["no ex-date", "idle cash in a falling market"],
)
def test_no_other_gain_is_a_dividend(four, days, cash):
    market = four.basket(days[0], cash=400e6).basket(days[1], cash=cash, **NET).run()
    assert list(market.levels().values()) == [1000, 990]
    assert paid(market) == []


def test_futures_that_take_the_cash_down_do_not_hide_a_dividend(four):
    """All fall 5%, and the cash with them, from 400 to 380. Dividends of 19 make it 399."""
    net = dict.fromkeys(("_1002", "_1003", "_1004"), 950) | {"_1001": 931}
    four.basket(EVE, cash=400e6, futures=9).basket(EX_DATE, cash=399e6, futures=9, **net)
    assert four.run().levels()[EVE] == 950


def test_a_first_basket_on_an_ex_date_is_named_and_the_next_close_corrects_it(four, caplog):
    four.basket(EX_DATE, cash=44e6, **NET)
    four.basket("2026-09-30", cash=44e6, **NET, _1003=1001, _1004=999)
    assert four.run({EVE: 1000, EX_DATE: 990}).levels() == {EVE: 1000, EX_DATE: 990}
    assert "no fund has a basket on both sides of it" in caplog.text


def test_a_simulated_fund_gives_back_the_true_total_return(index):
    true = index("2025-09-22", "2025-10-02").pay("2025-09-29", _1001=60, _1002=25, _1030=80)
    true.split("1002", "2025-09-29", 3).change("1003", "2025-09-30", 0.9)
    true.publish(true.two_funds()).run()
    income = true.truth.levels(1, with_dividends=True).iloc[-1] / true.truth.levels(1).iloc[-1]
    assert income > 1.001
    assert max(true.level_gap(), true.level_gap("total_return")) < 0.1


def test_what_the_funds_gain_in_a_month_is_its_minor_adjustment(four, tmp_path):
    """The cash rises by 0.8 and 0.4 of 4,000 as results come out, which is 3 bp at May's end."""
    cash = {"05-22": 0, "05-25": 0.8e6, "05-26": 1.2e6, "05-28": 1.2e6, "05-29": 1.2e6}
    closes = {f"2026-05-{day}": 1000 for day in (21, 22, 25, 27, 28, 29)}
    for day, amount in (cash | {"06-01": 1.2e6}).items():
        four.both(f"2026-{day}", cash=amount)
    market = four.run(closes)
    assert list(market.levels(variant="total_return").values()) == [1000] * 5 + [1000.3]
    assert set(market.levels().values()) == {1000}
