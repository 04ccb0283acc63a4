import shutil

import pandas as pd
import pytest

from topix_pipeline.contracts import inputs, reviews, stocks
from topix_pipeline.contracts.table import conform, empty
from topix_pipeline.free_float import liquidity
from topix_pipeline.free_float.history import ffw_history, official_ffw
from topix_pipeline.free_float.in_index import ffw_in_index
from topix_pipeline.rules import calendar
from topix_pipeline_tests.markets import event, filings, owned
from topix_pipeline_tests.universe.scenarios import Universe, actions_of, changes, frame

NO_OFFICIAL = empty(stocks.OfficialFfw)


def first_section(opened_on, codes, *events):
    rows = [f"{code},架空,3650,first" for code in codes]
    return Universe("\n".join(["code,name,sector33,market", *rows]), opened_on, *events)


def estimated(day, codes, actions):
    """The FFW history in which each has our own estimate of 0.80 from that day."""
    rows = {"code": codes, "date": calendar.day(day), "source": "review", "base_ffw": 0.8}
    return ffw_history(pd.DataFrame(rows), NO_OFFICIAL, actions)


def lists_of(universe, through, given, official=NO_OFFICIAL):
    """The liquidity lists where there is no turnover to screen."""
    known = universe.history(), empty(reviews.Selections), universe.actions
    facts = liquidity.Facts(given, official, *known, screen=lambda day, members: None)
    none = empty(reviews.LiquidityLists)
    return liquidity.liquidity_lists(facts, none, calendar.FIRST_DAY, calendar.day(through))


def ffws(history, lists, through):
    """By code, the days on which its FFW with the liquidity factor changes."""
    history = conform(reviews.FfwHistory, history)
    rows = ffw_in_index(history, lists, history["code"]).query(f"date <= '{through}'")
    values = (rows["base_ffw"] * rows["liquidity_factor"].fillna(1)).round(10)
    return {code: changes(rows, code, values) for code in history["code"]}


def test_the_methodologys_example_of_a_new_entrant():
    """Listed in February 2009, included at the end of March, and reviewed in April 2010."""
    codes = ["1001", "1002", "1003"]
    universe = first_section(
        "2009-01-05",
        codes,
        event("1002", "listing", "2009-02-10", value="first"),
        event("1003", "listing", "2009-01-13", value="first"),
    )
    lists = lists_of(universe, "2010-05-06", empty(inputs.LiquidityList))
    found = ffws(estimated("2008-10-31", codes, universe.actions), lists, "2010-05-06")
    assert found["1002"] == {"2008-10-31": 0.8, "2009-03-31": 0.6, "2010-04-30": 0.8}
    assert found["1003"] == {"2008-10-31": 0.8, "2009-02-27": 0.6, "2009-04-30": 0.8}


@pytest.fixture(scope="module")
def listed():
    """Lists are given for 2023 and 2025. In October 2023, 2003 succeeds 1003 and 2004 1004."""
    heirs = {"1003": "2003", "1004": "2004"}
    codes = ["1001", "1002", *heirs]
    universe = first_section(
        "2023-04-03",
        codes,
        *(event(code, "delisting", "2023-09-28") for code in heirs),
        *(
            event(heir, "listing", "2023-10-02", value="prime", related_code=code, price=100)
            for code, heir in heirs.items()
        ),
    )
    given = "date,code\n2023-04-28,1001\n2023-04-28,1003\n2025-04-30,1002"
    lists = lists_of(universe, "2025-05-01", frame(inputs.LiquidityList, given))
    return lists, ffws(estimated("2023-04-03", codes, universe.actions), lists, "2025-05-01")


def test_a_given_list_is_carried_forward_until_the_next(listed):
    lists, found = listed
    rows = lists[~lists["code"].isin(["1003", "2003"])].itertuples()
    assert [(f"{r.announced_on:%F}", f"{r.effective_on:%F}", r.code, r.reason) for r in rows] == [
        ("2023-04-07", "2023-04-28", "1001", "given"),
        ("2024-04-05", "2024-04-30", "1001", "carried_forward"),
        ("2025-04-07", "2025-04-30", "1002", "given"),
    ]
    assert found["1001"] == {"2023-04-03": 0.8, "2023-04-28": 0.6, "2025-04-30": 0.8}


def test_a_technical_listing_inherits_the_factor_until_the_next_list(listed):
    _, found = listed
    assert found["2003"] == {"2023-10-02": 0.6, "2025-04-30": 0.8}
    assert found["2004"] == {"2023-10-02": 0.8}


@pytest.fixture(scope="module")
def screened(new_market):
    """8% of 13 stocks is one. 1005 trades least up to February's base date, and 1006 after it.

    It is published up to a day between the list's announcement and its effect.
    """
    codes = [str(code) for code in range(1001, 1014)]
    each = dict.fromkeys(codes, (1_000_000, None, 100, "3650", "first"))
    market = new_market().stocks("2023-01-04", "2023-05-01", each)
    (market.data / "published_ffw.csv").unlink()
    market.write(**filings(*((c, c, "2022-03-31", "2022-06-24", owned(200_000)) for c in codes)))
    market.extra["traded_value"] = market.closes * 1000
    market.price_column("traded_value", "1005", "2023-01-04", 90_000, "2023-02-28")
    market.price_column("traded_value", "1006", "2023-03-01", 1, "2023-05-01")
    return market.run("2023-04-10", indices=())


def test_without_any_list_a_turnover_screen_is_labelled_an_estimate(screened):
    assert screened.rows("SELECT code, reason FROM liquidity_lists") == [
        ("1005", "turnover_estimate")
    ]
    columns = ["announced_on", "effective_on", "expires_on", "code", "reason"]
    rows = screened.rows(f"SELECT {', '.join(columns)} FROM liquidity_lists")
    lists = conform(reviews.LiquidityLists, pd.DataFrame(rows, columns=columns))
    found = ffws(estimated("2023-01-04", ["1005"], actions_of()), lists, "2023-05-01")
    assert found["1005"] == {"2023-01-04": 0.8, "2023-04-28": 0.6}


def test_jpxs_list_replaces_our_estimate_before_it_takes_effect(screened, market, said):
    shutil.copytree(screened.data.parent, market.data.parent, dirs_exist_ok=True)
    market.write(liquidity_list="date,code\n2023-04-28,1009")
    market.build("index_levels", "liquidity_lists")
    assert market.rows("SELECT code, reason FROM liquidity_lists") == [("1009", "given")]
    assert said("changed_input") == []


def test_a_published_ffw_already_holds_the_factor():
    values = {"1001": 0.4125, "1002": 0.45, "1003": 0.55}
    universe = first_section("2025-01-06", values)
    rows = (f"{code},2025-01-06,{ffw}" for code, ffw in values.items())
    published = frame(inputs.PublishedFfw, "code,date,ffw", *rows)
    given = frame(
        inputs.LiquidityList,
        "date,code\n2024-04-30,1001\n2024-04-30,1002\n2025-04-30,1001\n2025-04-30,1003",
    )
    anchors, entrants = empty(stocks.Anchors), empty(reviews.LiquidityLists)
    official = official_ffw(published, anchors, anchors, universe.actions, given, entrants, None)
    history = ffw_history(empty(reviews.FfwHistory), official, universe.actions)
    found = ffws(history, lists_of(universe, "2025-05-01", given, official), "2025-05-01")
    assert found == {
        "1001": {"2025-01-06": 0.4125},
        "1002": {"2025-01-06": 0.45, "2025-04-30": 0.6},
        "1003": {"2025-01-06": 0.55, "2025-04-30": 0.4125},
    }
