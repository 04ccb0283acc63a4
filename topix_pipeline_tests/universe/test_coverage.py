"""No index is published that cannot be valued, and the parts of TOPIX add up to it."""

import logging
import os
import re

import duckdb
import numpy as np
import pandas as pd
import pytest

from topix_pipeline.contracts import baskets, daily, inputs
from topix_pipeline.contracts.table import conform, empty
from topix_pipeline.levels.levels import index_levels
from topix_pipeline.levels.official_close import corrections, following
from topix_pipeline.levels.opening import opening_rule
from topix_pipeline.rules import calendar
from topix_pipeline.rules.settings import Settings
from topix_pipeline.timeline import stack
from topix_pipeline_tests.baskets.conftest import CODES, Index
from topix_pipeline_tests.markets import Market, tables
from topix_pipeline_tests.universe.scenarios import (
    constituents,
    frame,
    shares_in,
    steady_closes,
    weights_on,
)

GROWTH = (1000, 1.0, 100, "5250", "growth")
STANDARD = (1000, 1.0, 100, "5250", "standard")
MARKETS = ["prime_market", "standard_market", "growth_market"]
CORE30 = ["topix_core30"]
SIZES = ["topix_500", "topix_small"]
SECTORS = ["3650", "7050", "5250"]


def with_old_prices(market):
    """Growth's prices stop for the 9th and 10th. On the 10th 2001 doubles its shares.

    Standard's 3001 and 3002 do the same, and that index also has official closes to follow.
    """
    stocks = dict.fromkeys(("1001", "1002", "1003"), (2000, 0.5, 100))
    stocks |= {"2001": GROWTH, "2002": GROWTH, "3001": STANDARD, "3002": STANDARD}
    market.stocks("2025-01-06", "2025-01-15", stocks)
    for code in ("2001", "2002", "3001", "3002"):
        market.price(code, "2025-01-09", None, "2025-01-10")
    for code in ("2001", "3001"):
        market.price(code, "2025-01-14", 130).append("shares", f"{code},2025-01-10,2000")
    market.append("settings", "[levels]", "follow_official_close = true")
    closes = "2025-01-06,standard_market,1000\n2025-01-15,standard_market,1201"
    return market.write(published_levels=f"date,index_id,close\n{closes}")


@pytest.fixture(scope="module")
def stale(tmp_path_factory):
    return with_old_prices(Market(tmp_path_factory.mktemp("stale"))).run(indices=MARKETS)


def test_an_index_with_old_prices_has_no_level_and_resumes_with_the_whole_move(stale):
    # 1,000 × (2,000 × 130 + 1,000 × 100) ÷ (3,000 × 100)
    assert stale.levels("growth_market") == {
        **dict.fromkeys(("2025-01-06", "2025-01-07", "2025-01-08"), 1000),
        **dict.fromkeys(("2025-01-14", "2025-01-15"), 1200),
    }
    assert stale.members("2025-01-10", "growth_market") == {}
    query = "SELECT message FROM meta.warnings WHERE kind = 'level_stops' AND message LIKE ?"
    [(warning,)] = stale.rows(query, "%growth_market%")
    assert "from 2025-01-09, as 2 of its 2 stocks have no price" in warning


def test_day_by_day_it_says_why_once_and_gives_the_same(stale, market, said):
    with_old_prices(market)
    for day in ("08", "09", "10", "15"):
        market.run(f"2025-01-{day}", indices=MARKETS)
    stopped = [each["index_id"] for each in said("level_stops")]
    assert sorted(stopped) == ["growth_market", "standard_market"]
    assert list(market.levels("growth_market").values())[-2:] == [1200, 1200]
    assert list(market.levels("standard_market").values())[-2:] == [1200, 1201]
    by_day, whole = tables(market.out), tables(stale.out)
    for name in ("index_levels", "market_values", "index_shares"):
        assert by_day[name] == whole[name]


def test_an_open_index_stops_while_too_few_of_its_members_can_be_valued(market, caplog):
    market.stocks("2025-01-06", "2025-01-10", {"1001": (2000, 0.5, 100), "2001": GROWTH})
    securities = pd.read_csv(market.data / "securities.csv", dtype=str).assign(date=None)
    securities.loc[2] = ["2002", "架空", "5250", "growth", "2025-01-08"]
    market.price("2002", "2025-01-06", 100).price("2001", "2025-01-09", 110)
    market.append("shares", "2002,2025-01-10,1100").append("published_ffw", "2002,2025-01-06,1")
    market.write(securities=securities).build("index_levels", indices=MARKETS)
    levels = {"2025-01-06": 1000, "2025-01-07": 1000, "2025-01-10": 1100}
    assert market.levels("growth_market") == levels
    assert "1 of its 2 members cannot be valued" in caplog.text


def test_stocks_that_never_had_a_price_count_against_coverage():
    priced = ["1001", "1002", "1003", "1004"]
    stocks = constituents(
        "2025-09-01",
        dict.fromkeys([*priced, "2001"], 2_000_000),
        market=["prime"] * 3 + ["standard"] * 2,
        is_topix=[True] * 4 + [False],
    )
    closes = steady_closes("2025-09-01", "2025-09-02", priced)
    assert set(shares_in(MARKETS, Settings(), stocks, closes)["index_id"]) == {"prime_market"}


def test_a_rebalance_after_a_missing_basket_takes_price_and_split_from_one_day():
    """1001 splits five for one on 29 September, which has no closes."""
    four = dict.fromkeys(("1001", "1002", "1003", "1004"), 1000)
    stocks = stack(
        constituents("2025-09-25", four), constituents("2025-09-29", {"1001": 5000}, split_factor=5)
    )
    closes = steady_closes("2025-09-25", "2025-09-30", four, 1000.0).drop("2025-09-29")
    closes.loc["2025-09-30", "1001"] = 200
    settings = Settings(indices={"eq": {"formula": "equal", "rebalance_months": [9]}})
    weights = weights_on(shares_in(["eq"], settings, stocks, closes), closes, "2025-09-30")
    assert list(weights.values()) == pytest.approx([0.25] * 4)


@pytest.fixture
def october(market):
    """At the review of 31 October 1002 takes 1001's place in Core30, and rises 10% that day."""
    market.stocks("2025-10-29", "2025-11-06", dict.fromkeys(("1001", "1002"), (1000, 1.0, 100)))
    issues = pd.DataFrame({"code": ["1001", "1002"], "sector33": "3650", "market": "prime"})
    market.before = issues.assign(name="架空", date="2025-09-30", size=["core30", "large70"])
    market.after = market.before.assign(date="2025-11-05", size=["large70", "core30"])
    return market.price("1002", "2025-10-31", 110).write(securities=market.before)


def test_size_classes_count_from_the_review_whenever_they_come(october, caplog):
    caplog.set_level(logging.INFO, "topix_pipeline")
    october.run("2025-11-04", indices=CORE30)
    marked = october.levels("topix_core30", column="is_estimated")
    assert [day for day in marked if marked[day]] == ["2025-10-31", "2025-11-04"]
    assert "still run on the classes of 2025-09-30" in caplog.text
    assert not any(october.levels(column="is_estimated").values())

    october.write(securities=pd.concat([october.before, october.after]))
    october.build("index_levels", indices=CORE30)
    assert "--restate-from 2025-10-31" in caplog.text
    october.run(restate_from="2025-10-31", indices=CORE30)
    assert october.levels("topix_core30")["2025-10-31"] == 1100
    assert not any(october.levels("topix_core30", column="is_estimated").values())


def test_core30s_close_corrects_it_while_its_classes_are_old():
    """On the classes of September its market value stands still."""
    settings = Settings(start={"date": "2025-10-29", "level": 1000})
    closes = frame(
        inputs.PublishedLevels,
        "date,index_id,variant,close",
        "2025-10-29,topix_core30,price,1000",
        "2025-10-31,topix_core30,price,1100",
    )
    rows = {"date": calendar.business_days("2025-10-29", "2025-11-06"), "index_id": "topix_core30"}
    values = conform(
        daily.MarketValues, pd.DataFrame(rows).assign(market_value=1e5, constituents=1)
    )
    followed = following(
        closes, empty(baskets.BasketDays), pd.to_datetime(["2025-09-30"]), settings
    )
    opening = opening_rule(settings, closes, has_baskets=False)
    earlier, gaps = empty(daily.IndexLevels), rows["date"][:0]
    ledger = corrections(values, empty(daily.Adjustments), earlier, followed, opening, gaps)
    levels = index_levels(values, ledger, earlier, opening, settings, gaps)
    prices = levels[levels["variant"] == "price"].set_index("date")["level"]
    assert prices["2025-11-06"] == 1100


@pytest.mark.parametrize("seed", range(int(os.environ.get("TOPIX_EXAMPLES", "1"))))
def test_sectors_and_sizes_add_up_to_topix_apart_from_stocks_that_are_named(market, caplog, seed):
    """Stocks join by the basket, some with no sector or size, and the next list comes late."""
    caplog.set_level(logging.INFO, "topix_pipeline")
    rng, true = np.random.default_rng(seed), Index(market, "2025-10-22", "2025-11-10")
    days, joining = true.truth.closes.index, rng.choice(CODES[20:], 2, replace=False)
    for code in joining:
        true.truth.index_shares.loc[: days[rng.integers(1, 6)], code] = 0

    def listed(day):
        classes = rng.choice(["core30", "large70", "mid400", "small1", "small2"], len(CODES))
        sectors = [SECTORS[int(code) % 3] for code in CODES]
        rows = {"code": CODES, "date": day, "sector33": sectors, "size": classes}
        return pd.DataFrame(rows).assign(name="架空", market="prime")

    first = listed("2025-09-30")
    first.loc[first["code"] == joining[0], "size"] = None
    first = first[first["code"] != joining[1]]
    rows = true.baskets()
    # One basket is missing: that of the review on 31 October, or one of the two after it.
    rows = rows[rows["date"] != days[7 + seed % 3]]
    parts = ["topix_ex_financials", *SIZES, *(f"sector33_{sector}" for sector in SECTORS)]
    true.publish(rows).write(securities=first).run(
        f"{days[rng.integers(10, 12)]:%F}", indices=parts
    )
    market.write(securities=pd.concat([first, listed("2025-11-04")]))
    market.build("constituent_weights", indices=parts)

    named = set(re.findall(r"(\d{4}) \(no sector", caplog.text))
    assert named == {joining[1]}
    values = pd.DataFrame(
        market.rows("SELECT date, index_id, code, index_shares * price FROM constituent_weights"),
        columns=["date", "index_id", "code", "value"],
    )

    def total(is_part, without=()):
        return values[is_part & ~values["code"].isin(without)].groupby("date")["value"].sum()

    ids = values["index_id"]
    sizes, sectors = ids.isin(SIZES), ids.str.startswith("sector33")
    assert total(sizes).to_dict() == pytest.approx(total(ids == "topix").to_dict())
    assert total(sectors, named).to_dict() == pytest.approx(total(ids == "topix", named).to_dict())


@pytest.mark.real
def test_on_the_real_basket_no_index_is_published_below_its_coverage(market, real):
    market.link(real, "baskets", "ownership", "market/securities").run()
    published = {index for (index,) in market.rows("SELECT index_id FROM indices")}
    assert not published & {"standard_market", "growth_market"}
    counts = dict(market.rows("SELECT index_id, max(constituents) FROM market_values GROUP BY 1"))
    assert counts["topix_500"] + counts["topix_small"] == counts["topix"] == 1667


def test_after_format_1_a_market_indexs_first_changes_are_no_late_input(pair):
    pair.run("2025-01-07", indices=MARKETS).append("shares", "1001,2025-01-07,2200")
    with duckdb.connect(pair.out / "topix.duckdb") as connection:
        connection.execute("INSERT INTO meta.state VALUES ('format_1_through', '2025-01-07')")
    pair.build("adjustments", through="2025-01-08", indices=MARKETS)
    assert [row[2] for row in pair.ledger("prime_market")] == ["method_change"]
    assert [row[2] for row in pair.ledger("topix")] == ["late_input"]
