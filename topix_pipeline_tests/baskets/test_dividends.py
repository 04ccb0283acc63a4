"""The fund's cash gives the dividend.

In most of these, 1001 and 1002 go ex dividends of 30 and 10 on 29 September. The index is worth
4,000 at the close before, and 3,960 after. So the price index is 1000 and then 990, total return
is 1000 × 3,960 ÷ (4,000 − 40), and net total return 1000 × 3,960 ÷ (4,000 − 40 × 0.84685).
"""

import pytest

from topix_pipeline_tests.baskets.conftest import Four, closes, copy

EVE, EX_DATE = "2026-09-28", "2026-09-29"
NET = {"_1001": 970, "_1002": 990}
CLOSES = {"2026-09-25": 1000, EVE: 1000, EX_DATE: 990}
RIGHT = pytest.approx((4000, 3960, 40), abs=0.01)


def going_ex(four, **options):
    four.basket(EVE, cash=4e6)
    return four.basket(EX_DATE, cash=44e6, **NET, **options).basket(
        "2026-09-30", cash=44e6, **NET, **options
    )


def totals(found):
    """For one share of each stock: the closes of the eve and of the ex-date, and the dividends."""
    assert set(found.dividends["ex_date"].dt.strftime("%F")) == {EX_DATE}
    eve, ex_date = (sum(closes(found, day).values()) for day in (EVE, EX_DATE))
    return eve, ex_date, found.dividends["per_share"].sum()


def levels(market):
    returns = (market.levels(variant=v)[EX_DATE] for v in ("total_return", "net_total_return"))
    return market.levels()[EVE], market.levels()[EX_DATE], *returns


def paid(market):
    return market.rows("SELECT code, round(per_share, 2), source FROM dividend_payments")


@pytest.mark.parametrize("has_closes", [False, True])
def test_the_cash_is_added_back(four, has_closes):
    found = going_ex(four).track(CLOSES if has_closes else {})
    assert totals(found) == RIGHT
    # 40 ÷ 3,960 of each price.
    assert list(found.dividends["per_share"].round(2)) == [9.8, 10, 10.1, 10.1]


@pytest.fixture(scope="module")
def published(new_market):
    securities = "code,name,market,sector33\n1001,架空,prime,7050"
    market = going_ex(Four(new_market())).write(CLOSES, securities=securities)
    return market.run(indices=["sector33_7050"])


def test_the_cash_is_credited_to_total_return(published):
    assert levels(published) == (1000, 990, 1000, 998.46)
    assert "official_close" not in [row[2] for row in published.ledger()]
    assert paid(published)[:3] == [
        ("1001", 9.8, "cash"),
        ("1002", 10, "cash"),
        ("1003", 10.1, "cash"),
    ]


def test_no_dividend_is_said_to_be_lacking(published):
    assert published.warned("dividends_unknown", "no_dividends", "some_dividends_lacking") == []
    assert published.warned("basket_amount_unreadable", "published_without_dividends") == []


def test_a_spread_dividend_makes_estimates_of_weights_and_sectors_but_not_of_topix(published):
    estimated = "SELECT DISTINCT date FROM {} WHERE is_estimated AND index_id = ? ORDER BY date"
    assert published.rows(estimated.format("constituent_weights"), "topix") == [(EVE,)]
    assert published.rows(estimated.format("index_levels"), "sector33_7050") == [(EVE,), (EX_DATE,)]
    assert published.rows(estimated.format("index_levels"), "topix") == []


def test_a_known_dividend_counts_once_and_the_rest_is_spread(four):
    market = going_ex(four).write(dividends=f"code,ex_date,estimated\n1001,{EX_DATE},30")
    # 10 ÷ 2,990 of each other price.
    rest = [("1002", 3.31, "cash"), ("1003", 3.34, "cash"), ("1004", 3.34, "cash")]
    assert paid(market.build("dividend_payments")) == [("1001", 30, "dividends"), *rest]
    eve = "SELECT round(close, 2) FROM basket_prices WHERE date = ? ORDER BY code"
    assert market.rows(eve, EVE) == [(1000,), (993.31,), (1003.34,), (1003.34,)]


def test_a_dividend_that_is_given_later_replaces_its_estimate(published, four):
    copy(published, four.market)
    going_ex(four).basket("2026-10-01", cash=44e6, **NET)
    given = f"code,ex_date,estimated\n1001,{EX_DATE},30\n1002,{EX_DATE},10"
    market = four.write(CLOSES, dividends=given).build("index_levels")
    assert market.levels(variant="total_return")["2026-09-30"] == 1000


def test_true_closes_give_each_stocks_own_dividend(four):
    prices = "\n".join(["date,code,close", *(f"{EVE},100{n},1000" for n in range(1, 5))])
    market = going_ex(four).write(prices=prices).build("index_levels")
    assert levels(market) == (1000, 990, 1000, 998.46)
    assert paid(market) == [("1001", 30, "closes"), ("1002", 10, "closes")]
    assert market.rows("FROM constituent_weights WHERE is_estimated") == []


def test_a_split_of_the_funds_own_units_is_no_loss(four):
    assert totals(going_ex(four, units=10_000_000).track()) == RIGHT


def test_a_dividend_goes_ex_with_a_split_on_the_old_shares(four):
    four.basket(EVE, cash=4e6)
    for day in (EX_DATE, "2026-09-30"):
        four.basket(day, cash=44e6, _1001=(2_000_000, 485), _1002=990)
    # The ex-date's close of 1001 is that of a new share, which is half of 970.
    assert totals(four.track()) == pytest.approx((4000, 3960 - 485, 40), abs=0.01)


def test_a_fund_that_was_away_shows_the_dividend_from_its_own_last_basket(four):
    four.basket("2026-09-25", cash=4e6).basket(EVE, "1308", cash=4e6)
    four.basket(EX_DATE, cash=44e6, **NET).both("2026-09-30", cash=44e6, **NET)
    assert totals(four.track()) == RIGHT


def test_an_ex_date_with_no_basket_is_still_credited(four):
    four.basket("2026-09-25", cash=4e6).basket(EVE, cash=4e6)
    market = four.basket("2026-10-01", cash=44e6, **NET).write().build("index_levels")
    assert market.levels()["2026-09-30"] == 990
    assert market.levels(variant="total_return")["2026-09-30"] == 1000


@pytest.mark.parametrize(
    ("days", "cash"),
    [(("2026-06-09", "2026-06-10"), 440e6), ((EVE, EX_DATE), 400e6)],
    ids=["no ex-date", "idle cash in a falling market"],
)
def test_no_other_gain_is_a_dividend(four, days, cash):
    found = four.basket(days[0], cash=400e6).basket(days[1], cash=cash, **NET).track()
    assert list(found.prices.groupby("date")["close"].sum()) == [4000, 3960]
    assert found.dividends.empty


def test_futures_that_take_the_cash_down_do_not_hide_a_dividend(four):
    """All fall 5%, and the cash with them, from 400 to 380. Dividends of 19 make it 399."""
    net = dict.fromkeys(("_1002", "_1003", "_1004"), 950) | {"_1001": 931}
    four.basket(EVE, cash=400e6, futures=9).basket(EX_DATE, cash=399e6, futures=9, **net)
    assert sum(closes(four.track(), EVE).values()) == pytest.approx(4 * 950, abs=0.01)


def test_a_first_basket_on_an_ex_date_is_named_and_the_next_close_corrects_it(four, caplog):
    four.basket(EX_DATE, cash=44e6, **NET)
    four.basket("2026-09-30", cash=44e6, **NET, _1003=1001, _1004=999)
    market = four.write({EVE: 1000, EX_DATE: 990}).build("index_levels")
    assert market.levels() == {EVE: 1000, EX_DATE: 990}
    assert "no fund has a basket on both sides of it" in caplog.text


def test_a_simulated_fund_gives_back_the_true_total_return(index):
    true = index("2025-09-22", "2025-10-02").pay("2025-09-29", _1001=60, _1002=25, _1030=80)
    true.split("1002", "2025-09-29", 3).change("1003", "2025-09-30", 0.9)
    true.publish(true.two_funds()).build("index_levels")
    income = true.truth.levels(1, with_dividends=True).iloc[-1] / true.truth.levels(1).iloc[-1]
    assert income > 1.001
    assert max(true.level_gap(), true.level_gap("total_return")) < 0.1


def test_what_the_funds_gain_in_a_month_is_its_minor_adjustment(four):
    """The cash rises by 0.8 and 0.4 of 4,000 as results come out, which is 3 bp at May's end."""
    cash = {"05-22": 0, "05-25": 0.8e6, "05-26": 1.2e6, "05-28": 1.2e6, "05-29": 1.2e6}
    official = {f"2026-05-{day}": 1000 for day in (21, 22, 25, 27, 28, 29)}
    for day, amount in (cash | {"06-01": 1.2e6}).items():
        four.both(f"2026-{day}", cash=amount)
    market = four.write(official).build("index_levels")
    assert list(market.levels(variant="total_return").values()) == [1000] * 5 + [1000.3]
    assert set(market.levels().values()) == {1000}
