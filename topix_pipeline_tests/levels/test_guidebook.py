"""A worked example for each row of the Index Calculation Guidebook's tables.

Every stock has 1,000 listed shares, an FFW of 0.5 and a price of ¥100, so 500 index shares.
In 2025, 11 and 24 February and 20 March were holidays, and 28 February and 31 March month ends.
"""

import pytest

from topix_pipeline.errors import ContractError
from topix_pipeline.levels import levels
from topix_pipeline.weights import market_value
from topix_pipeline_tests.markets import Market, event

# II.1.2). type, date in the notice, columns → adjustment date, change in index shares, price
SHARE_CHANGES = [
    ("ffw_change", "02-05", {"ffw": 0.6}, "02-05", +100, 100),
    ("public_offering", "02-05", {"shares": 200}, "02-06", +100, 100),
    # *1: the day after payment is a holiday.
    ("public_offering", "02-10", {"shares": 200}, "02-12", +100, 100),
    # Listed on 7 February, two business days after payment; five more skip the 11th.
    ("third_party_allotment", "02-05", {"shares": 200}, "02-17", +100, 100),
    ("shareholder_allotment", "02-05", {"ratio": 0.2, "price": 40}, "02-05", +100, 40),
    ("warrant_exercise", "01-20", {"shares": 200}, "02-28", +100, 100),
    ("preferred_conversion", "02-03", {"shares": 200}, "03-31", +100, 100),
    ("treasury_cancellation", "01-31", {"shares": 200}, "02-28", -100, 100),
    # A merger with a constituent: on its delisting date, which is 26 February for 2001.
    ("merger", "03-03", {"shares": 200, "related_code": "2001"}, "02-26", +100, 100),
    ("merger", "03-01", {"shares": 200}, "03-03", +100, 100),
    ("government_sale", "02-05", {"shares": 200}, "02-05", +100, 100),
    # *4: one warrant for each share held.
    ("rights_offering", "02-05", {"ratio": 1, "price": 60}, "02-05", +500, 60),
    ("demerger", "02-05", {"shares": 200}, "02-05", +100, 100),
    ("other_adjustment", "02-05", {"shares": -200}, "02-28", -100, 100),
    ("other_adjustment", "02-27", {"shares": 200}, "03-31", +100, 100),
    # *6: the notice came on the adjustment date itself.
    ("public_offering", "02-05", {"shares": 200, "announced_on": "2025-02-06"}, "02-28", +100, 100),
    # *: a split changes the shares and not the base market value.
    ("split", "02-05", {"ratio": 2}, "02-05", +500, 0),
    ("split", "02-05", {"ratio": 0.1}, "02-05", -450, 0),
]

# I.4 and II.1.3). type, columns → multiple of the adjustment factor, price
FACTOR_CHANGES = [
    ("split", {"ratio": 2}, 2, 0),
    ("split", {"ratio": 0.1}, 0.1, 0),
    ("shareholder_allotment", {"ratio": 0.2, "price": 40}, 1.2, 40),
    ("rights_offering", {"ratio": 1, "price": 60}, 2, 60),
    # Each of the absorbed stock's equal holding becomes half a share.
    ("merger", {"shares": 500, "related_code": "2002", "ratio": 0.5}, 1.5, 100),
]

# II.2.2). estimated, previous, actual, announced → yen taken on each day. All go ex on 30 January.
DIVIDENDS = [
    (4, 3, "", "", {"01-30": 2000}),
    ("", 3, "", "", {"01-30": 1500}),
    (4, 3, 5, "2025-01-20", {"01-30": 2500}),
    (4, 3, 5, "2025-02-26", {"01-30": 2000, "02-28": 500}),
    # On the month's last two business days: the next month's end.
    (4, 3, 5, "2025-02-27", {"01-30": 2000, "03-31": 500}),
    (4, 3, 1, "2025-02-28", {"01-30": 2000, "03-31": -1500}),
    (4, 3, 4, "2025-02-14", {"01-30": 2000}),
]


def coded(first, rows):
    return [(str(first + number), row) for number, row in enumerate(rows)]


@pytest.fixture(scope="module")
def worked(tmp_path_factory):
    """A stock for each row. It has no trade from its ex-rights day, so its price is theoretical."""
    rows = coded(1001, SHARE_CHANGES) + coded(3001, FACTOR_CHANGES) + coded(4001, DIVIDENDS)
    codes = [code for code, _ in rows] + [str(code) for code in range(2001, 2031)]
    market = Market(tmp_path_factory.mktemp("guidebook"))
    market.stocks("2025-01-06", "2025-03-31", dict.fromkeys(codes, (1000, 0.5, 100)))
    events = [event("2001", "delisting", "2025-02-26"), event("2002", "delisting", "2025-02-05")]
    dated = [(code, kind, f"2025-{day}", more) for code, (kind, day, more, *_) in rows[:18]]
    dated += [(code, kind, "2025-02-05", more) for code, (kind, more, *_) in rows[18:23]]
    for code, kind, day, more in dated:
        events.append(event(code, kind, day, **more))
        if kind != "merger" and "ratio" in more:
            market.closes.loc[day:, code] = None
    dividends = [f"{code},2025-01-30,{','.join(map(str, row[:4]))}" for code, row in rows[23:]]
    market.write(
        dividends="\n".join(["code,ex_date,estimated,previous,actual,announced_on", *dividends])
    )
    market.append("settings", "[indices.equal]", "formula = 'equal'")
    return market.events(*events).save_prices().run()


@pytest.mark.parametrize(("code", "row"), coded(1001, SHARE_CHANGES), ids=str)
def test_changes_in_the_number_of_shares(worked, code, row):
    *_, day, change, price = row
    found = [(on, n, at) for on, of, _, n, at in worked.ledger() if of == code]
    assert found == [(f"2025-{day}", pytest.approx(change), price)]


@pytest.mark.parametrize(("code", "row"), coded(3001, FACTOR_CHANGES), ids=str)
def test_changes_in_adjustment_factors(worked, code, row):
    *_, multiple, price = row
    # A sixtieth of 10^8, over ¥100, × 10,000.
    before = 10**8 / 60 / 100 * 10_000
    found = [(on, n, at) for on, of, _, n, at in worked.ledger("equal") if of == code]
    assert found == [("2025-02-05", pytest.approx(before * (multiple - 1)), price)]


def test_an_issue_of_shares_changes_no_adjustment_factor(worked):
    assert "1002" not in [code for _, code, *_ in worked.ledger("equal")]


@pytest.mark.parametrize(("code", "row"), coded(4001, DIVIDENDS), ids=str)
def test_dividends_in_two_stages(worked, code, row):
    query = (
        "SELECT date, dividend, net_dividend FROM adjustments WHERE index_id = 'topix' AND code = ?"
    )
    assert worked.rows(query + " ORDER BY date", code) == [
        (f"2025-{day}", yen, pytest.approx(yen * (1 - 0.15315))) for day, yen in row[-1].items()
    ]


@pytest.mark.parametrize("index", ["topix", "equal"])
def test_none_of_it_moves_the_price_level(worked, index):
    assert set(worked.levels(index).values()) == {1000}


def test_inclusion_and_removal(pair):
    """II.1.1). 1002 is delisted at ¥210 and waits for its successor, whose base price is ¥400."""
    pair.price("1002", "2025-01-28", 210).price("1002", "2025-01-29", 999)
    pair.price("1003", "2025-02-03", 400).price("1004", "2025-01-15", 50)
    pair.append("securities", "1003,後継,3650,prime", "1004,新規,3650,prime")
    pair.append("shares", "1003,2025-02-03,600", "1004,2025-01-15,1000")
    pair.append("published_ffw", "1003,2025-02-03,0.5", "1004,2025-01-15,0.4")
    pair.events(
        event("1002", "delisting", "2025-01-29"),
        event("1003", "listing", "2025-02-03", value="prime", related_code="1002", price=400),
        event("1004", "listing", "2025-01-15", value="prime"),
    ).run()
    assert [(day, code, change, price) for day, code, _, change, price in pair.ledger()] == [
        ("2025-02-03", "1002", -500, 210),
        ("2025-02-03", "1003", 300, 400),
        ("2025-02-28", "1004", 400, 50),
    ]


def test_the_price_used(pair):
    """I.3: a quote, then a trade, then the theoretical ex-rights price, then the last price."""
    pair.price_column("quote", "1001", "2025-01-07", 120)
    pair.price("1001", "2025-01-08", None, "2025-01-10")
    pair.events(event("1001", "shareholder_allotment", "2025-01-09", ratio=1, price=40)).run()
    assert pair.changes("1001", "price") == {
        "2025-01-06": 100,
        "2025-01-07": 120,
        "2025-01-09": (120 + 40) / 2,
        "2025-01-14": 100,
    }


def test_a_dividend_is_on_the_day_befores_shares(pair):
    pair.write(dividends="code,ex_date,estimated\n1001,2025-01-30,10")
    pair.events(event("1001", "demerger", "2025-01-30", shares=2000)).run()
    # ¥200,000 + ¥100,000 of new shares, less ¥10 on the 1,000 old index shares.
    assert pair.levels(variant="total_return")["2025-01-30"] == round(1000 * 300 / 290, 2)


@pytest.mark.parametrize(("year", "then", "now"), [(2012, 0.07, 0.07147), (2013, 0.07147, 0.15315)])
def test_net_total_return_takes_the_tax_rate_of_each_adjustment_date(market, year, then, now):
    market.stocks(f"{year}-12-20", f"{year + 1}-01-31", {"1001": (1000, 1, 100, "3650", "first")})
    dividend = f"1001,{year}-12-26,2,3,{year + 1}-01-15"
    market.write(dividends=f"code,ex_date,estimated,actual,announced_on\n{dividend}").run()
    expected = 1000 / (1 - 0.02 * (1 - then)) / (1 - 0.01 * (1 - now))
    found = market.levels(variant="net_total_return", column="level_exact")[f"{year + 1}-01-31"]
    assert found == pytest.approx(expected, rel=1e-12)


def test_a_day_without_prices_stops_the_run(pair):
    pair.closes.loc["2025-01-20"] = None
    with pytest.raises(ContractError, match="on 2025-01-20, 2 of TOPIX's 2 stocks"):
        pair.save_prices().run()
    assert not (pair.out / "topix.duckdb").exists()


def test_the_day_of_the_system_failure_is_carried(market):
    market.stocks("2020-09-30", "2020-10-02", {"1001": (1000, 1, 100, "3650", "first")})
    market.price("1001", "2020-10-01", None).price("1001", "2020-10-02", 110).run()
    assert list(market.levels().values()) == [1000, 1000, 1100]


def test_a_jump_like_an_unreported_split_warns(pair, caplog):
    pair.price("1001", "2025-02-03", 50).run()
    assert "look like a split that `events` lacks or misdates: 1001 on 2025-02-03" in caplog.text


@pytest.mark.parametrize(
    ("function", "column", "check"),
    [
        ((market_value, "market_values"), "market_value", "weights_sum_to_one"),
        ((levels, "index_levels"), "base_market_value", "adjustments_add_up"),
    ],
)
def test_the_checks_catch_a_faulty_engine(pair, monkeypatch, function, column, check):
    module, name = function
    right = getattr(module, name)

    def wrong(*arguments):
        rows = right(*arguments)
        return rows.assign(**{column: rows[column] * (1 + 1e-6 * (rows["date"] == "2025-02-28"))})

    monkeypatch.setattr(module, name, wrong)
    with pytest.raises(ContractError) as error:
        pair.run()
    assert error.value.check == check


@pytest.mark.parametrize(("day", "left"), [("2025-03-31", 4500), ("2025-04-01", 4900)])
def test_shares_are_old_ones_until_a_split_takes_effect(market, day, left):
    market.stocks("2025-03-27", "2025-05-30", {"1001": (1000, 1, 100)}).price(
        "1001", "2025-03-28", 20
    )
    market.events(
        event("1001", "split", "2025-03-28", ratio=5),
        event("1001", "treasury_cancellation", day, shares=100),
    )
    assert market.run().members("2025-05-30", column="listed_shares") == {"1001": left}


@pytest.mark.parametrize(
    "dividends",
    [
        "code,ex_date,previous,previous_ex_date\n1001,2025-03-28,25,2024-03-28",
        "code,ex_date,estimated,previous\n1001,2024-03-28,25,\n1001,2025-03-28,,25",
        "Code,RefNo,PubDate,CARefNo,StatCode,FRCode,DivRate,ExDate\n"
        "10010,X,2024-02-01,X,1,2,25,2024-03-28\n10010,Y,2025-02-03,Y,1,2,,2025-03-28",
    ],
    ids=["dated", "matched", "J-Quants"],
)
def test_the_previous_dividend_is_restated_for_a_split(market, dividends):
    market.stocks("2025-03-27", "2025-03-28", {"1001": (1000, 1, 100)}).price(
        "1001", "2025-03-28", 95
    )
    market.events(event("1001", "split", "2024-09-27", ratio=5)).write(dividends=dividends).run()
    assert market.levels(variant="total_return")["2025-03-28"] == 1000
