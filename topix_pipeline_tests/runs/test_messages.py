"""A warning stays until its cause is gone and no longer, and `topix status` tells the truth."""

import pandas as pd
import pytest

from topix_pipeline.analysis import provenance
from topix_pipeline.analysis.status import latest_due
from topix_pipeline.report.words import index_name, yen
from topix_pipeline.storage.reading import reading
from topix_pipeline_tests.baskets.conftest import Four, Index
from topix_pipeline_tests.markets import event
from topix_pipeline_tests.runs.snapshots import Snapshot, status_of, two_stocks


@pytest.fixture(scope="module")
def three_runs(tmp_path_factory):
    """The open warnings after a run, a second with no new day, and a third with one.

    1001's split has two dates, both past. 1002 halves on the first run's last day, with no split.
    """
    market = two_stocks(tmp_path_factory.mktemp("three_runs"))
    market.price("1001", "2025-01-08", 50).price_column("adj_factor", "1001", "2025-01-08", 0.5)
    market.events(event("1001", "split", "2025-01-09", ratio=2)).price("1002", "2025-01-15", 100)

    def run(through):
        return status_of(market.run(through, indices=()))["warning_kinds"]

    first = run("2025-01-15")
    market.write(published_levels="date,close\n2025-01-15,750")
    second = run("2025-01-15")
    market.price("1002", "2025-01-16", 101)
    return (first, second, run("2025-01-16")), Snapshot(market)


def test_a_warning_about_the_last_days_stands_until_there_is_a_new_day(three_runs):
    warnings, _ = three_runs
    assert ["moves_like_splits" in kinds for kinds in warnings] == [True, True, False]


def test_a_warning_about_a_past_day_is_said_once_and_again_by_its_restatement(three_runs, said):
    (first, _, third), snapshot = three_runs
    assert (first.count("split_dates_differ"), third.count("split_dates_differ")) == (1, 0)
    with snapshot.restored() as market:
        assert "run 3" not in market.warned("split_dates_differ")
        market.run(restate_from="2025-01-07", indices=())
    assert len(said("split_dates_differ")) == 1


def test_late_files_and_a_delayed_plans_prices_advise_no_restatement(market, said):
    true = Index(market, "2025-06-23", "2025-07-04").split("1002", "2025-06-25", 2)
    true.publish().run("2025-07-03", indices=())
    prices = true.prices().query("date <= '2025-06-26'")
    outside = prices[prices["code"] == "1002"].assign(code="2001")
    prices = pd.concat([prices, outside])
    is_split = prices["code"].isin(["1002", "2001"]) & (prices["date"] == "2025-06-25")
    prices["adj_factor"] = is_split.map({True: 0.5, False: 1})
    market.write(prices=prices, published_weights=true.file("2025-06-30")).build("index_levels")
    assert said("changed_input", "late_closes", "earlier_opening", "corrected_to_close") == []
    assert true.level_gap() < 0.1


def test_baskets_from_before_the_opening_change_no_event(market):
    true = Index(market, "2025-06-16", "2025-07-04").split("1002", "2025-06-18", 2)
    rows = true.baskets()
    market.write(baskets=rows[rows["date"] > "2025-06-23"]).run("2025-07-01", indices=())
    market.write(baskets=rows).run(indices=())
    assert status_of(market)["warnings"] == []


@pytest.mark.parametrize(
    ("now", "from_baskets", "from_prices"),
    [
        ("2025-11-05 08:59", "2025-10-31", "2025-11-04"),  # the 3rd is a holiday
        ("2025-11-05 09:00", "2025-11-04", "2025-11-04"),
        ("2025-11-05 20:00", "2025-11-04", "2025-11-05"),
        ("2025-11-09 12:00", "2025-11-06", "2025-11-07"),
    ],
)
def test_the_close_that_should_be_out(now, from_baskets, from_prices):
    due = [f"{latest_due(pd.Timestamp(now), is_keyless):%F}" for is_keyless in (True, False)]
    assert due == [from_baskets, from_prices]


def test_the_warnings_of_a_keyless_run_have_japanese(market):
    four = Four(market).basket("2025-09-02").basket("2025-09-03", _1001=1100)
    four.basket("2025-09-05", _1001=1100, _1002=None)
    four.run({"2025-09-01": 1000, "2025-09-02": 1000})
    with reading(market.out) as connection:
        warnings = [row["message"] for row in provenance.warnings(connection, None)]
    assert len(warnings) == 3  # a correction, a day with no basket, and a missing row
    for message in warnings:
        assert not {"the", "is", "its"} & set(message.text("ja").split())


def test_amounts_and_index_names_in_each_language():
    assert [yen(amount, "ja") for amount in (1e11, 2.5e12, 3e7)] == [
        "1,000億円",
        "2.5兆円",
        "3,000万円",
    ]
    assert yen(1e11, "en") == "¥100bn"
    assert index_name("TOPIX-17 Banks", "topix17_15", "ja") == "TOPIX-17 銀行"
    assert index_name("Mine", "topix17_15", "ja") == "Mine"
