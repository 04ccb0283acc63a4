"""Each rule's edge: a case just inside it, and one just outside."""

import pytest

from topix_pipeline.errors import TopixError
from topix_pipeline_tests.markets import event, filings, owned


def test_the_selection_draws_two_lines_on_augusts_average_value(market):
    # Values in per cent of the market, largest first. The comments give the share above each.
    values = {
        **dict.fromkeys(map(str, range(1001, 1013)), 7.9),
        "2001": 1.3,  # 94.8: it crosses 96, and is added
        "2002": 0.5,  # 96.1: it would stay, but cannot enter
        "1101": 0.45,  # 96.6: it stays
        "1102": 0.44,  # 97.05: it is reduced, though it ends August above the other two
        **dict.fromkeys(map(str, range(1201, 1211)), 0.251),
    }
    stocks = {
        code: (round(value * 1000), 1, 100, "3650", "standard" if code > "2000" else "prime")
        for code, value in values.items()
    }
    market.stocks("2026-07-31", "2026-10-07", stocks).price("1102", "2026-08-31", 130)
    market.extra["traded_value"] = market.closes * 100
    market.save_prices().build("selections")
    query = "SELECT code, {} FROM selections WHERE code IN ('2001', '2002', '1101', '1102')"
    outcomes = {"2001": "added", "2002": "not_added", "1101": "stays", "1102": "reduced"}
    assert dict(market.rows(query.format("outcome"))) == outcomes
    # August 2026 has 20 business days.
    value = dict(market.rows(query.format("float_market_value")))["1102"]
    assert value == pytest.approx(440 * (19 * 100 + 130) / 20)


def test_a_review_sees_what_was_filed_by_the_day_before_its_announcement(market):
    def amended(code, filed_on):
        return (
            (f"A{code}", code, "2025-03-31", "2025-06-25", owned(300_000)),
            (f"B{code}", code, "2025-03-31", filed_on, owned(500_000), {"amends": f"A{code}"}),
        )

    first_on_the_day = ("A1003", "1003", "2025-03-31", "2025-10-07", owned(300_000))
    reports = (*amended("1001", "2025-10-06"), *amended("1002", "2025-10-07"), first_on_the_day)
    market.write(**filings(*reports)).ffw("2025-10-31")
    assert market.rows("SELECT code, doc_id, base_ffw FROM ffw_reviews ORDER BY code") == [
        ("1001", "B1001", 0.5),
        ("1002", "A1002", 0.7),
    ]


def test_a_change_on_the_last_published_day_is_named_and_one_on_the_next_is_not(pair, caplog, said):
    pair.run("2025-01-08", indices=()).price("1001", "2025-01-08", 101).events(
        event("1002", "split", "2025-01-09", ratio=1.1)
    )
    pair.run("2025-01-10", indices=())
    assert "2025-01-08 1001: close 100.0 → 101.0" in caplog.text
    assert {each["input"] for each in said("changed_input")} == {"prices"}


def test_a_failed_blocking_check_publishes_nothing_however_often_the_run_is_tried(pair):
    pair.run("2025-01-07", indices=()).closes.loc["2025-01-08"] = None
    for _ in range(2):
        with pytest.raises(TopixError, match="have no price"):
            pair.save_prices().run("2025-01-09", indices=())
    assert max(pair.ffw("2025-01-09").levels()) == "2025-01-07"
