"""A worked example for each row of the Index Calculation Guidebook's tables.

Every stock has 1,000 listed shares, an FFW of 0.5 and a price of ¥100, so 500 index shares.
In 2025, 11 and 24 February and 20 March were holidays, and 28 February and 31 March month ends.
"""

import pytest

from topix_pipeline.contracts.inputs import Dividends
from topix_pipeline.errors import ContractError
from topix_pipeline.levels import levels
from topix_pipeline.levels.dividend_entries import dividend_entries
from topix_pipeline.stocks.dividends import dividend_payments
from topix_pipeline.weights import market_value
from topix_pipeline_tests.levels.chain import held, levels_of, steady
from topix_pipeline_tests.markets import event
from topix_pipeline_tests.stocks.frames import dated, frame
from topix_pipeline_tests.weights.scenarios import warnings_of, with_indices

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
def worked(new_market):
    """A stock for each row. It has no trade from its ex-rights day, so its price is theoretical."""
    rows = coded(1001, SHARE_CHANGES) + coded(3001, FACTOR_CHANGES) + coded(4001, DIVIDENDS)
    codes = [code for code, _ in rows] + [str(code) for code in range(2001, 2031)]
    market = new_market()
    market.stocks("2025-01-06", "2025-03-31", dict.fromkeys(codes, (1000, 0.5, 100)))
    events = [event("2001", "delisting", "2025-02-26"), event("2002", "delisting", "2025-02-05")]
    notices = [(code, kind, f"2025-{day}", more) for code, (kind, day, more, *_) in rows[:18]]
    notices += [(code, kind, "2025-02-05", more) for code, (kind, more, *_) in rows[18:23]]
    for code, kind, day, more in notices:
        events.append(event(code, kind, day, **more))
        if kind != "merger" and "ratio" in more:
            market.closes.loc[day:, code] = None
    dividends = [f"{code},2025-01-30,{','.join(map(str, row[:4]))}" for code, row in rows[23:]]
    market.write(
        dividends="\n".join(["code,ex_date,estimated,previous,actual,announced_on", *dividends])
    )
    market.append("settings", "[indices.equal]", "formula = 'equal'")
    return market.events(*events).save_prices().build("index_levels")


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


# For a stock of its own, each way to say that the previous dividend, ¥25, was before a split.
PREVIOUS_DIVIDENDS = {
    "dated": "code,ex_date,previous,previous_ex_date\n5001,2025-03-28,25,2024-03-28",
    "matched": "code,ex_date,estimated,previous\n5002,2024-03-28,25,\n5002,2025-03-28,,25",
    "jquants": "Code,RefNo,PubDate,CARefNo,StatCode,FRCode,DivRate,ExDate\n"
    "50030,X,2024-02-01,X,1,2,25,2024-03-28\n50030,Y,2025-02-03,Y,1,2,,2025-03-28",
}


@pytest.fixture(scope="module")
def moving(new_market):
    """The examples in which prices move. Each paragraph has stocks of its own."""
    codes = ["1001", "1002", "2001", "2002", "3001", "3002", "4001", "4002", "5001", "5002", "5003"]
    codes += ["6001", "7001"]
    market = new_market().stocks("2025-01-06", "2025-05-30", dict.fromkeys(codes, (1000, 0.5, 100)))
    (dividends := market.data / "dividends").mkdir()

    market.price("1002", "2025-01-28", 210).price("1002", "2025-01-29", 999)
    market.price("1003", "2025-02-03", 400).price("1004", "2025-01-15", 50)
    market.append("securities", "1003,後継,3650,prime", "1004,新規,3650,prime")
    market.append("shares", "1003,2025-02-03,600", "1004,2025-01-15,1000")
    market.append("published_ffw", "1003,2025-02-03,0.5", "1004,2025-01-15,0.4")
    market.events(
        event("1002", "delisting", "2025-01-29"),
        event("1003", "listing", "2025-02-03", value="prime", related_code="1002", price=400),
        event("1004", "listing", "2025-01-15", value="prime"),
    )

    market.price_column("quote", "2001", "2025-01-07", 120)
    market.price("2001", "2025-01-08", None, "2025-01-10")
    market.append("events", event("2001", "shareholder_allotment", "2025-01-09", ratio=1, price=40))

    market.price("2002", "2025-02-03", 50)

    (dividends / "own.csv").write_text("code,ex_date,estimated\n3001,2025-01-30,10")
    market.append("events", event("3001", "demerger", "2025-01-30", shares=1000))
    with_indices(market, demerging=["3001", "3002"])

    for code, day in (("4001", "2025-03-31"), ("4002", "2025-04-01")):
        market.price(code, "2025-03-28", 20).append(
            "events",
            event(code, "split", "2025-03-28", ratio=5),
            event(code, "treasury_cancellation", day, shares=100),
        )

    for code, (name, rows) in coded(5001, PREVIOUS_DIVIDENDS.items()):
        (dividends / f"{name}.csv").write_text(rows)
        market.price(code, "2025-03-28", 95)
        market.append("events", event(code, "split", "2024-09-27", ratio=5))
        with_indices(market, **{name: [code]})

    (dividends / "special.csv").write_text("code,ex_date,estimated\n6001,2025-01-30,40")
    with_indices(market.price("6001", "2025-01-30", 60), special=["6001"])

    (dividends / "allotting.csv").write_text("code,ex_date,estimated\n7001,2025-01-30,2")
    market.append("events", event("7001", "shareholder_allotment", "2025-01-30", ratio=1, price=40))
    market.price("7001", "2025-01-30", 69)
    return market.build("index_levels", "indices")


def test_inclusion_and_removal(moving):
    """II.1.1). 1002 is delisted at ¥210 and waits for its successor, whose base price is ¥400."""
    assert [(day, code, n, at) for day, code, _, n, at in moving.ledger() if code < "2001"] == [
        ("2025-02-03", "1002", -500, 210),
        ("2025-02-03", "1003", 300, 400),
        ("2025-02-28", "1004", 400, 50),
    ]


def test_the_price_used(moving):
    """I.3: a quote, then a trade, then the theoretical ex-rights price, then the last price."""
    assert moving.changes("2001", "price") == {
        "2025-01-06": 100,
        "2025-01-07": 120,
        "2025-01-09": (120 + 40) / 2,
        "2025-01-14": 100,
    }


def test_a_jump_like_an_unreported_split_warns(moving):
    [warning] = [line for line in warnings_of(moving).splitlines() if "2002 on 2025-02-03" in line]
    assert "look like a split that `events` lacks or misdates" in warning


def test_a_dividend_is_on_the_day_befores_shares(moving):
    # ¥100,000 + ¥50,000 of new shares, less ¥10 on the 500 old index shares.
    assert moving.levels("demerging", "total_return")["2025-01-30"] == round(1000 * 150 / 145, 2)


def test_a_large_dividend_is_taken_if_the_price_falls_by_it_on_the_ex_date(moving):
    # ¥100 has become a share of ¥60 and ¥40 in cash.
    assert moving.levels("special", "total_return")["2025-01-30"] == 1000


def test_an_allotment_spreads_the_days_dividend_over_old_and_new_shares(moving):
    # ¥2 for an old share is ¥1 for each of two, and makes good the fall from (100 + 40) ÷ 2 to 69.
    found = moving.rows(
        "SELECT dividend, total_return FROM daily_constituents "
        "WHERE index_id = 'topix' AND code = '7001' AND date = '2025-01-30'"
    )
    assert found == [pytest.approx((1, 0))]


@pytest.mark.parametrize(("code", "left"), [("4001", 4500), ("4002", 4900)])
def test_shares_are_old_ones_until_a_split_takes_effect(moving, code, left):
    assert moving.members("2025-05-30", column="listed_shares")[code] == left


@pytest.mark.parametrize("index", PREVIOUS_DIVIDENDS)
def test_the_previous_dividend_is_restated_for_a_split(moving, index):
    assert moving.levels(index, "total_return")["2025-03-28"] == 1000


@pytest.mark.parametrize(("year", "then", "now"), [(2012, 0.07, 0.07147), (2013, 0.07147, 0.15315)])
def test_net_total_return_takes_the_tax_rate_of_each_adjustment_date(year, then, now):
    """A December dividend is estimated at ¥2, and is corrected to ¥3 in January."""
    dividends = frame(
        Dividends,
        "code,ex_date,estimated,actual,announced_on",
        f"1001,{year}-12-26,2,3,{year + 1}-01-15",
    )
    payments = dividend_payments(dividends, dated())
    shares = held((f"{year}-12-20", "1001", "opening", 1000))
    entries = dividend_entries(payments.assign(due_on=payments["date"]), shares)
    prices = steady(f"{year}-12-20", f"{year + 1}-01-31", {"1001": 100})
    found = levels_of(shares, prices, entries, variant="net_total_return")["level_exact"]
    expected = found[f"{year}-12-20"] / (1 - 0.02 * (1 - then)) / (1 - 0.01 * (1 - now))
    assert found[f"{year + 1}-01-31"] == pytest.approx(expected, rel=1e-12)


def test_a_day_without_prices_stops_the_run(pair):
    pair.closes.loc["2025-01-20"] = None
    with pytest.raises(ContractError, match="on 2025-01-20, 2 of TOPIX's 2 stocks"):
        pair.save_prices().run(indices=())
    assert not (pair.out / "topix.duckdb").exists()


def test_the_day_of_the_system_failure_is_carried(market):
    market.stocks("2020-09-30", "2020-10-02", {"1001": (1000, 1, 100, "3650", "first")})
    market.price("1001", "2020-10-01", None).price("1001", "2020-10-02", 110).build("index_levels")
    assert list(market.levels().values()) == [1000, 1000, 1100]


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
        pair.run(indices=())
    assert error.value.check == check
