"""Where our estimates meet JPX's values, and reports that come before or after their review."""

from contextlib import closing

import pytest

from topix_pipeline.api import Topix
from topix_pipeline.contracts import reviews
from topix_pipeline.contracts.table import empty
from topix_pipeline.errors import InputError
from topix_pipeline.free_float.entrants import entrant_ffws, entries
from topix_pipeline.rules.settings import Settings
from topix_pipeline.rules.start import Start
from topix_pipeline_tests.markets import Market, event, filings, owned
from topix_pipeline_tests.universe.scenarios import (
    actions_of,
    constituents,
    shares_in,
    steady_closes,
)

Y24, Y25 = ("2024-03-31", "2024-06-25"), ("2025-03-31", "2025-06-25")


@pytest.fixture(scope="module")
def first_list(tmp_path_factory):
    """Each has an official 0.45. A float of 0.58 makes that 0.60 × 0.75, and 0.43 does not.

    1005 and 1006 have no report. 1007 is like 1003, and files again for October's review.
    """
    held = {"1001": 420_000, "1002": 570_000, "1003": 420_000, "1004": 570_000, "1007": 420_000}
    reports = [(code, code, *Y24, owned(shares)) for code, shares in held.items()]
    stocks = dict.fromkeys([*held, "1005", "1006"], (1_000_000, 0.45, 100))
    market = Market(tmp_path_factory.mktemp("first")).stocks("2025-04-25", "2025-10-31", stocks)
    return market.write(
        **filings(*reports, ("AGAIN", "1007", *Y25, owned(420_000))),
        liquidity_list="date,code\n2025-04-30,1001\n2025-04-30,1002\n2025-04-30,1005",
    ).run(indices=())


def test_a_first_list_is_read_with_the_reports(first_list):
    assert set(first_list.members("2025-04-28", column="ffw").values()) == {0.45}
    found = first_list.members("2025-04-30", column="ffw")
    assert [found[str(code)] for code in range(1001, 1007)] == [0.45, 0.3375, 0.6, 0.45, 0.45, 0.45]
    query = "SELECT message FROM meta.warnings WHERE kind = 'liquidity_factor_assumed'"
    [(warning,)] = first_list.rows(query)
    assert "1005" in warning
    assert "1001" not in warning


def test_a_review_does_not_bring_back_a_factor_that_a_list_ended(first_list):
    assert first_list.changes("1007", "ffw") == {"2025-04-25": 0.45, "2025-04-30": 0.6}


def test_an_entrant_takes_its_report_or_else_the_default(market, said):
    stocks = {"1001": (10**6, 1.0, 100)} | dict.fromkeys(["1002", "1003"], (10**6, None, 100))
    market.stocks("2025-05-28", "2025-07-31", stocks)
    market.events(
        *(event(code, "listing", "2025-04-15", value="prime") for code in ("1002", "1003"))
    )
    market.write(
        published_ffw="code,date,ffw\n1001,2025-05-28,1.0",
        **filings(
            ("IN_TIME", "1002", "2024-12-31", "2025-03-25", owned(220_000)),
            ("AFTER_ENTRY", "1003", "2024-12-31", "2025-05-30", owned(420_000)),
        ),
    )
    market.append("settings", "[forecast]\ndefault_ffw = 0.4").run("2025-06-02", indices=())
    assert market.rows("SELECT DISTINCT code FROM next_open WHERE is_estimated") == [("1003",)]
    assert "1003" in str(said("default_ffw_in_index")[0])
    market.run(indices=())
    assert market.changes("1002", "ffw") == {"2025-05-30": 0.6}
    assert market.changes("1003", "ffw") == {"2025-05-30": 0.3, "2025-07-31": 0.45}
    assert market.rows(
        "SELECT code, min(date), max(date) FROM daily_constituents "
        "WHERE index_id = 'topix' AND is_estimated GROUP BY code"
    ) == [("1003", "2025-05-30", "2025-07-30")]
    assert market.rows("FROM index_shares WHERE reason = 'late_input'") == []
    assert (
        Topix(market.out, market.data).explain("1003", "2025-06-02")["ffw"]["source"] == "default"
    )


def test_an_opening_that_lacks_most_ffws_is_an_error():
    counts = dict.fromkeys(["1001", "1002", "1003"], 1)
    stocks = constituents("2025-05-28", counts, base_ffw=[1, None, None], is_member=True)
    closes = steady_closes("2025-05-28", "2025-05-29", counts)
    start, reviewed = Start(closes.index[0], is_from_weights=False), empty(reviews.FfwReviews)
    lacking = entries(stocks, stocks, start)
    ffws = entrant_ffws(lacking, reviewed, stocks, actions_of(), start, default_ffw=0.35)
    with pytest.raises(InputError, match="2 TOPIX constituents cannot be valued"):
        shares_in(["topix"], Settings(), stocks, closes, ffws)


@pytest.fixture(scope="module")
def october(tmp_path_factory):
    """Three companies of October 2025's review. 1001's report is loaded only after 4 November."""
    ffws = {"1001": None, "1002": 0.4125, "1003": None}
    in_time = [
        ("A", "1001", *Y24, owned(420_000)),
        ("C", "1002", *Y25, owned(350_000)),
        ("D", "1003", *Y25, owned(300_000)),
    ]
    with closing(Market(tmp_path_factory.mktemp("october"))) as market:
        market.stocks("2025-01-06", "2026-01-30", {c: (10**6, ffw, 100) for c, ffw in ffws.items()})
        market.append("published_ffw", "1003,2025-10-28,0.9")
        market.write(**filings(*in_time)).run("2025-11-04", indices=())
        market.write(**filings(*in_time, ("B", "1001", *Y25, owned(520_000))))
        yield market.build("constituent_weights")


def test_a_report_that_is_loaded_late_counts_from_the_next_day_and_once(october):
    assert october.changes("1001", "ffw") == {"2025-01-06": 0.6, "2025-11-05": 0.5}
    assert october.rows("SELECT doc_id FROM ffw_reviews WHERE code = '1001'") == [("A",)]
    assert october.rows("SELECT doc_id, effective_on FROM late_ffw_reviews") == [
        ("B", "2025-10-31")
    ]


def test_a_factor_seen_in_an_official_ffw_outlasts_the_next_review(october):
    assert october.changes("1002", "ffw") == {"2025-01-06": 0.4125, "2025-10-31": 0.4875}


def test_a_published_ffw_holds_until_the_next_review(october):
    since_published = list(october.changes("1003", "ffw").items())[1:]
    assert since_published == [("2025-10-28", 0.9), ("2025-10-31", 0.7)]
