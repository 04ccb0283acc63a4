import re
import shutil

import pytest

from topix_pipeline.errors import InputError
from topix_pipeline.rules.settings import Settings
from topix_pipeline.sources.settings import read_settings
from topix_pipeline_tests.markets import ROOT, Market, event
from topix_pipeline_tests.universe.scenarios import (
    constituents,
    shares_in,
    steady_closes,
    weights_on,
)

FAMILIES = {
    "the 33 sectors": "index_id LIKE 'sector33%'",
    "TOPIX-17": "index_id LIKE 'topix17%'",
    "the size classes": "index_id IN ('topix_100', 'topix_mid400', 'topix_small')",
    "Ex-Financials and the rest": "index_id IN ('topix_ex_financials', 'topix17_15', 'topix17_16')",
}


@pytest.mark.real
@pytest.mark.parametrize("family", FAMILIES)
def test_real_market_values_add_up_to_topix(real_market, family):
    sums = real_market.rows(
        f"""SELECT sum(market_value) FILTER ({FAMILIES[family]})
            / sum(market_value) FILTER (index_id = 'topix')
        FROM market_values GROUP BY date"""
    )
    assert sums == [(pytest.approx(1, abs=1e-12),)] * 72


@pytest.mark.real
def test_every_shipped_index_with_members_that_can_be_valued_is_calculated(real_market):
    calculated = {
        row[0]
        for row in real_market.rows("SELECT index_id FROM indices WHERE opened_on = '2025-12-30'")
    }
    from_lists = {key for key, index in Settings().all_indices.items() if index.member_list}
    # The folder has no share counts outside TOPIX, and no list of securities from 2022. Prime
    # Composite needs every stock's count, and has 95% of them only from March.
    assert Settings().all_indices.keys() - calculated - from_lists == {
        "standard_market",
        "growth_market",
        "ex_first_section",
        "prime_market_composite",
    }
    assert len(real_market.members("2025-12-30", "topix_core30")) == 31


def test_the_fictional_market_shows_every_rule(demo):
    decisions = {f"{a} {b}" for a, b in demo.rows("SELECT decision, outcome FROM selections")}
    assert decisions >= {
        *("first_decision under_review", "second_decision passed", "second_decision reduced"),
        *(f"reevaluation {outcome}" for outcome in ("restored", "halted", "continued", "held")),
        *(f"review {outcome}" for outcome in ("added", "reduced", "removed", "stays")),
        *("new_listing added", "new_listing not_added"),
    }
    reasons = {
        row[0] for row in demo.rows("SELECT reason FROM adjustments WHERE index_id = 'topix'")
    }
    assert reasons >= {
        *("cap", "transition", "liquidity_factor", "strategic_holdings", "ffw_review", "listing"),
        *("technical_listing", "market_transfer", "delisting_designation", "alert_designation"),
    }
    removals = demo.rows(
        "SELECT DISTINCT date FROM index_shares WHERE reason = 'transition' AND NOT is_member"
    )
    assert sorted(removals) == [("2025-01-31",), ("2028-07-31",)]


SHIPPED = ["growth_250", "sector33_3650", "topix17_09"]


@pytest.fixture(scope="module")
def three(tmp_path_factory):
    """Float market values of ¥600,000, ¥300,000 and ¥100,000. Then 1003 doubles and 1002 splits."""
    stocks = {"1001": (6000, 1, 100), "1002": (6000, 0.5, 100), "1003": (1000, 1, 100)}
    market = Market(tmp_path_factory.mktemp("three")).stocks("2025-01-06", "2025-04-01", stocks)
    market.price("1003", "2025-01-07", 200).price("1002", "2025-01-08", 50)
    market.events(event("1002", "split", "2025-01-08", ratio=2))
    market.append("settings", "[indices.growth_250]\nlast_day = 2025-03-14")
    return market.write(
        index_members="index_id,date,code\ngrowth_250,2025-01-31,1001\ngrowth_250,2025-02-28,1003",
        published_levels="date,close,index_id\n2025-01-06,5432.1,sector33_3650",
    ).run(indices=SHIPPED)


def test_the_custom_index_in_the_docs(market):
    example = re.search(
        r"```toml\n(\[indices\..*?)```",
        (ROOT / "docs/indices.md").read_text(encoding="utf-8"),
        re.S,
    )[1]
    assert len(example.splitlines()) <= 10
    counts = {str(1000 + n): 1000 * n for n in range(1, 11)} | {"1011": 10**6, "8001": 9 * 10**6}
    stocks = constituents("2025-03-03", counts, sector33=["3650"] * 11 + ["7050"])
    closes = steady_closes("2025-03-03", "2025-04-01", counts)
    closes.loc["2025-03-04":, "1001"] = 290
    settings = read_settings(market.write(settings=example).data)
    shares = shares_in(["tech10"], settings, stocks, closes)
    opening, rebalanced = (weights_on(shares, closes, day) for day in ("2025-03-03", "2025-03-31"))
    assert set(opening) == {str(code) for code in range(1002, 1012)}
    assert opening["1011"] == pytest.approx(0.3)
    assert rebalanced.keys() ^ opening.keys() == {"1001", "1002"}


def test_an_index_from_a_member_list_ends_on_its_last_day(three):
    assert three.changes("1001", "weight", "growth_250") == {"2025-01-31": 1, "2025-02-28": None}
    assert max(three.levels("growth_250")) == "2025-03-14"


def test_an_index_added_later_gets_its_whole_history(three, market, said):
    shutil.copytree(three.data.parent, market.data.parent, dirs_exist_ok=True)
    market.append("settings", "[indices.two]\nmembers = ['1002', '1003']")
    assert set(market.build("index_levels", indices=SHIPPED).levels("two").values()) == {1000, 1250}
    assert said("changed_input") == []


def test_an_index_says_whether_it_opened_at_an_official_level(three):
    query = (
        "SELECT index_id, opening_level, is_rebased FROM indices "
        "WHERE index_id IN ('sector33_3650', 'topix17_09')"
    )
    assert three.rows(query) == [("sector33_3650", 5432.1, False), ("topix17_09", 1000, True)]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("[indices.mine]\nformla = 'equal'", "Did you mean 'formula'"),
        ("[indices.mine]\nsectors = ['3651']", "'3651' is not one of"),
        ("[indices.mine]\ntop = 3\ncap = 0.2", "cannot all stay within"),
        ("[indices.topix]\ntop = 3", "cannot be redefined"),
        ("[ffw.treatment]\ninsurers = 'free_float'", "Did you mean 'insurer'"),
        ("[asumptions]", "Did you mean 'assumptions'"),
    ],
)
def test_bad_settings_are_refused(market, lines, message):
    with pytest.raises(InputError, match=message):
        read_settings(market.write(settings=lines).data)


def test_a_list_for_no_index_is_refused(pair):
    pair.write(index_members="index_id,date,code\ngrowth250,2025-01-31,1001")
    with pytest.raises(InputError, match="Did you mean 'growth_250'"):
        pair.build("index_shares", indices=SHIPPED)
