import pytest

from topix_pipeline.errors import InputError
from topix_pipeline_tests.markets import event

WEIGHTS = "date,code,weight\n2025-01-06,1001,0.75\n2025-01-06,1002,0.25"


@pytest.fixture
def opened(pair):
    for name in ("topix.toml", "securities.csv", "shares.csv", "published_ffw.csv"):
        (pair.data / name).unlink()
    return pair.write(published_weights=WEIGHTS, published_levels="date,close\n2025-01-06,2000")


def test_weights_and_one_close_are_enough(opened):
    opened.price("1001", "2025-01-07", 104).run()
    assert opened.members("2025-01-06") == pytest.approx({"1001": 0.75, "1002": 0.25})
    assert opened.levels()["2025-01-07"] == 2060.00
    assert opened.rows("SELECT index_id, is_rebased FROM indices") == [("topix", False)]


def test_later_closes_never_feed_the_calculation(opened):
    opened.append("published_levels", "2025-01-07,9999").run()
    assert set(opened.levels().values()) == {2000.00}


def test_the_opening_close_is_required(opened):
    opened.write(published_levels="date,close\n2025-01-07,2000")
    with pytest.raises(InputError, match="no TOPIX close for 2025-01-06"):
        opened.run()


LATER = ("2025-01-31,1001,0.5", "2025-01-31,1003,0.5")


def test_a_later_file_reanchors_with_no_jump(opened):
    opened.price("1003", "2025-01-06", 50).price("1003", "2025-02-04", 55)
    opened.append("published_weights", *LATER).run()
    assert opened.members("2025-01-30") == pytest.approx({"1001": 0.75, "1002": 0.25})
    assert opened.members("2025-01-31") == pytest.approx({"1001": 0.5, "1003": 0.5})
    assert [opened.levels()[day] for day in ("2025-02-03", "2025-02-04")] == [2000.00, 2100.00]


def test_a_file_that_comes_a_month_late_reanchors_the_next_morning(opened, said):
    opened.price("1003", "2025-01-06", 50).run("2025-02-26")
    opened.append("published_weights", *LATER).run()
    assert opened.members("2025-02-26") == pytest.approx({"1001": 0.75, "1002": 0.25})
    assert opened.members("2025-02-27") == pytest.approx({"1001": 0.5, "1003": 0.5})
    assert set(opened.levels().values()) == {2000.00}
    assert said("changed_input", "late_closes") == []  # JPX's file is always late


def test_share_and_ffw_changes_move_the_anchored_shares_in_proportion(opened):
    opened.write(
        shares="code,date,listed_shares\n1002,2025-01-06,1000",
        published_ffw="code,date,ffw\n1002,2025-01-06,0.4",
    )
    opened.events(
        event("1002", "public_offering", "2025-01-07", shares=500),
        event("1002", "ffw_change", "2025-01-10", ffw=0.8),
    ).run()
    # 25 × 1.5 against 75, then twice that.
    assert opened.members("2025-01-08")["1002"] == pytest.approx(37.5 / 112.5)
    assert opened.members("2025-01-10")["1002"] == pytest.approx(0.5)


def test_an_event_that_cannot_be_sized_is_named(opened, caplog):
    opened.events(event("1002", "public_offering", "2025-01-07", shares=500)).run()
    assert "1002 public_offering 2025-01-08" in caplog.text
    assert opened.members("2025-01-08")["1002"] == pytest.approx(0.25)


def test_a_liquidity_factor_that_the_weights_hold_is_not_applied_again(opened):
    opened.write(liquidity_list="date,code\n2025-01-31,1002\n2025-02-14,1001").run()
    assert opened.members("2025-01-31")["1002"] == pytest.approx(0.25)
    # The second list lifts 1002's factor and puts it on 1001.
    assert opened.members("2025-02-14")["1002"] == pytest.approx(
        (25 / 0.75) / (25 / 0.75 + 75 * 0.75)
    )
