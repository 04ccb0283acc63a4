import pandas as pd
import pytest

from topix_pipeline.api import Topix
from topix_pipeline.contracts.inputs import PublishedLevels
from topix_pipeline.errors import InputError
from topix_pipeline.levels.opening import opening_rule
from topix_pipeline.messages import recording
from topix_pipeline.rules.settings import Settings
from topix_pipeline_tests.markets import event, known_kinds
from topix_pipeline_tests.stocks.frames import frame
from topix_pipeline_tests.weights.scenarios import from_weights, warnings_of, weight_among

LATER = ("2025-01-31,1001,0.5", "2025-01-31,1003,0.5")


def opened(market):
    from_weights(market, "2025-01-06", "2025-02-28", {"1001": 75, "1002": 25}, level=2000)
    return market.price("1002", "2025-01-06", 200).price("1003", "2025-01-06", 50)


@pytest.fixture(scope="module")
def in_time(new_market):
    """1001 is up 4% on 7 January alone. The later file brings in 1003, which then rises 10%."""
    market = opened(new_market()).price("1001", "2025-01-07", 104, until="2025-01-07")
    return market.price("1003", "2025-02-04", 55).append("published_weights", *LATER).run()


def test_weights_and_one_close_are_enough(in_time):
    assert in_time.members("2025-01-06") == pytest.approx({"1001": 0.75, "1002": 0.25})
    assert in_time.levels()["2025-01-07"] == 2060.00
    assert in_time.rows("SELECT index_id, is_rebased FROM indices") == [("topix", False)]


def test_the_opening_close_is_required():
    closes = frame(PublishedLevels, "index_id,variant,date,close", "topix,price,2025-01-07,2000")
    opening = opening_rule(Settings(), closes, has_baskets=False)
    with pytest.raises(InputError, match="no TOPIX close for 2025-01-06"):
        opening("topix", "price", pd.Timestamp("2025-01-06"))


def test_a_later_file_reanchors_with_no_jump(in_time):
    assert in_time.members("2025-01-30") == pytest.approx({"1001": 0.75, "1002": 0.25})
    assert in_time.members("2025-01-31") == pytest.approx({"1001": 0.5, "1003": 0.5})
    assert [in_time.levels()[day] for day in ("2025-02-03", "2025-02-04")] == [2000.00, 2100.00]


@pytest.fixture(scope="module")
def a_month_late(new_market):
    """The market and the kinds of message said. 1001 splits between the file and its arrival."""
    market = opened(new_market()).price("1001", "2025-02-10", 50)
    with recording() as said:
        market.events(event("1001", "split", "2025-02-10", ratio=2)).run("2025-02-26", indices=())
        market.append("published_weights", *LATER).run(indices=())
    return market, {message.kind for message in said}


def test_a_file_that_comes_a_month_late_reanchors_the_next_morning(a_month_late):
    market, said = a_month_late
    assert market.members("2025-02-26") == pytest.approx({"1001": 0.75, "1002": 0.25})
    assert market.members("2025-02-27") == pytest.approx({"1001": 0.5, "1003": 0.5})
    assert set(market.levels().values()) == {2000.00}
    assert said.isdisjoint(known_kinds("changed_input", "late_closes"))  # the file is always late


def test_explain_names_the_observation_and_the_changes_after_it(a_month_late, topix):
    market, _ = a_month_late
    before, after = (Topix(market.out).explain("1001", d) for d in ("2025-02-26", "2025-02-27"))
    assert str(before["observation"]["observed_on"]) == "2025-01-06"
    assert list(after["changes_since"]["reason"]) == ["split"]
    said = topix("explain", "1001", "--out", market.out).stdout
    assert "JPX's weights of 2025-01-31, used from 2025-02-27" in said


@pytest.fixture(scope="module")
def changing(new_market):
    """Prices are steady. Nothing happens to 1001, and only 1002 has a count and an FFW."""
    values = {"1001": 75, "1002": 25, "1003": 25, "1004": 25, "1005": 75}
    market = from_weights(new_market(), "2025-01-06", "2025-02-28", values, level=2000)
    market.append("published_levels", "2025-01-07,9999").write(
        shares="code,date,listed_shares\n1002,2025-01-06,1000",
        published_ffw="code,date,ffw\n1002,2025-01-06,0.4",
        liquidity_list="date,code\n2025-01-31,1004\n2025-02-14,1005",
    )
    return market.events(
        event("1002", "public_offering", "2025-01-07", shares=500),
        event("1002", "ffw_change", "2025-01-10", ffw=0.8),
        event("1003", "public_offering", "2025-01-07", shares=500),
    ).build("index_levels")


def test_later_closes_never_feed_the_calculation(changing):
    assert set(changing.levels().values()) == {2000.00}


def test_share_and_ffw_changes_move_the_anchored_shares_in_proportion(changing):
    # 25 × 1.5 against 75, then twice that.
    assert weight_among(changing, "2025-01-08", "1002", "1001") == pytest.approx(37.5 / 112.5)
    assert weight_among(changing, "2025-01-10", "1002", "1001") == pytest.approx(0.5)


def test_an_event_that_cannot_be_sized_is_named(changing):
    assert "1003 public_offering 2025-01-08" in warnings_of(changing)
    assert weight_among(changing, "2025-01-08", "1003", "1001") == pytest.approx(0.25)


def test_a_liquidity_factor_that_the_weights_hold_is_not_applied_again(changing):
    assert weight_among(changing, "2025-01-31", "1004", "1005") == pytest.approx(0.25)
    # The second list lifts 1004's factor and puts it on 1005.
    assert weight_among(changing, "2025-02-14", "1004", "1005") == pytest.approx(
        (25 / 0.75) / (25 / 0.75 + 75 * 0.75)
    )
