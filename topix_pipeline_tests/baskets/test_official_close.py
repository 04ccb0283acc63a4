"""JPX's close decides the level, and the first one sets the scale."""

import numpy as np
import pandas as pd
import pytest

from topix_pipeline.contracts.daily import Adjustments, IndexLevels
from topix_pipeline.contracts.table import empty
from topix_pipeline.levels import official_close
from topix_pipeline.levels.levels import Opening
from topix_pipeline.rules.settings import Settings
from topix_pipeline_tests.baskets.conftest import Four, copy

# The sectors of 1001 and of 1002.
BANKS, FOODS = "sector33_7050", "sector33_3050"


@pytest.fixture(scope="module")
def after_run(new_market):
    """The market after each of four runs, by number. No price in a basket ever moves.

    TOPIX: 1004 rises 20% on 9 June, its last day, which no basket shows: 1000 × (1 + 0.25 × 0.2).
    The close of the 10th comes late. Banks: a total return close comes late. Foods: a close is
    mistyped until the third run. The fourth is a restatement.
    """
    four, kept = Four(new_market()), {}
    market = four.market.write(
        securities="code,name,market,sector33\n1001,甲,prime,7050\n1002,乙,prime,3050",
        published_levels=f"""
            date,index_id,variant,close
            2026-06-08,topix,price,1000
            2026-06-09,topix,price,1050
            2026-06-08,{BANKS},price,1000
            2026-06-08,{BANKS},total_return,2000
            2026-06-08,{FOODS},price,1000
            2026-06-09,{FOODS},price,100
            2026-06-10,{FOODS},price,1000
        """,
    )

    def run(*fund_dates, **options):
        for day in fund_dates:
            four.both(day, _1004=None)
        market.write(baskets=four.frame()).run(indices=[BANKS, FOODS], **options)
        kept[len(kept) + 1] = copy(market, new_market())

    four.both("2026-06-09")
    run("2026-06-10", "2026-06-11")
    late = "2026-06-10,topix,price,1071", f"2026-06-09,{BANKS},total_return,2002"
    market.append("published_levels", *late)
    run("2026-06-12")
    retype(market, "price,100\n", "price,1000\n")
    run("2026-06-15")
    run(restate_from="2026-06-09")
    return kept


def retype(market, old, new):
    closes = (market.data / "published_levels.csv").read_text(encoding="utf-8")
    return market.write(published_levels=closes.replace(old, new))


def warnings_that_say(market, text):
    query = "SELECT run_id, kind FROM meta.warnings WHERE contains(message, ?) ORDER BY ALL"
    return market.rows(query, text)


def test_the_level_is_the_close_and_the_base_takes_the_difference(after_run):
    market = after_run[1]
    for variant in ("price", "total_return", "net_total_return"):
        assert market.levels(variant=variant)["2026-06-09"] == 1050
    [(amount, value)] = market.rows(
        "SELECT amount, market_value FROM adjustments JOIN market_values USING (date, index_id) "
        "WHERE index_id = 'topix' AND reason = 'official_close'"
    )
    assert amount / value == pytest.approx(1000 / 1050 - 1)
    gaps = "SELECT round(level, 2), published FROM level_gaps WHERE index_id = 'topix'"
    assert market.rows(gaps)[-1] == (1000, 1050)
    assert market.warned("levels_differ") == []


def test_a_correction_names_the_stock_that_explains_it(after_run):
    assert warnings_that_say(after_run[1], "on 2026-06-09 by +476.2 bp (likely stock: 1004)")


def test_a_correction_that_no_stock_explains_names_none(said):
    day = {"date": pd.Timestamp("2026-06-09")}
    steady = {"code": ["1001", "1002"], "weight": 0.5, "move": [0.0, 0.0], "is_missing": False}
    official_close.warn_of_large(pd.DataFrame([day | {"gap_bp": -99}]), pd.DataFrame(day | steady))
    [found] = said("corrected_to_close")
    assert [day["kind"] for day in found["days"]] == ["correction_of_day"]


def test_a_close_that_comes_late_corrects_the_next_new_day_once(after_run):
    assert list(after_run[3].levels().values()) == [1000, 1050, 1050, 1071, 1071]


def test_a_close_that_comes_late_is_no_change_to_its_day(after_run):
    assert after_run[2].warned("changed_input") == []
    [(message,)] = after_run[3].rows(
        "SELECT message FROM meta.warnings WHERE kind = 'changed_input'"
    )
    assert [name for name in ("topix:", BANKS, FOODS) if name in message] == [FOODS]


def test_a_corrected_close_is_a_change_to_its_day(after_run, market, caplog):
    retype(copy(after_run[1], market), "1050", "1040").build("index_levels")
    assert "2026-06-09 topix: close 1050.0 → 1040.0" in caplog.text


def test_a_total_return_close_decides_both_return_series_even_when_it_comes_late(after_run):
    """JPX's 2,002 is 10 bp up. Net total return takes that after tax of 15.315%."""
    market = after_run[3]
    assert list(market.levels(BANKS, "total_return").values()) == [2000] * 3 + [2002] * 2
    assert market.levels(BANKS, "net_total_return")["2026-06-12"] == 1000.85
    assert set(market.levels(BANKS).values()) == {1000}
    assert market.warned("levels_differ") == []


def test_a_restatement_puts_a_late_close_on_its_own_day(after_run):
    assert list(after_run[4].levels().values()) == [1000, 1050, 1071, 1071, 1071]
    assert list(after_run[4].levels(BANKS, "total_return").values()) == [2000] + [2002] * 4


def test_a_close_that_the_daily_limits_forbid_is_set_aside_until_it_is_mended(after_run):
    assert set(after_run[2].levels(FOODS).values()) == {1000}
    assert {kind for _, kind in warnings_that_say(after_run[2], FOODS)} == {"closes_set_aside"}
    assert after_run[4].warned("closes_set_aside") == ["run 1", "run 2"]


@pytest.mark.parametrize(
    ("setting", "has_prices", "level"),
    [(None, False, 1010), (False, False, 1000), (None, True, 1000), (True, True, 1010)],
)
def test_by_default_only_days_priced_from_baskets_follow(four, setting, has_prices, level):
    found = (
        four.both("2026-06-09").both("2026-06-10").track(own_close=1000 if has_prices else np.nan)
    )
    days = pd.DataFrame({"date": pd.to_datetime(["2026-06-08", "2026-06-09"]), "index_id": "topix"})
    settings, no_days = Settings(levels={"follow_official_close": setting}), pd.DatetimeIndex([])
    closes = days.assign(variant="price", close=[1000.0, 1010.0])
    rows = official_close.corrections(
        days.assign(market_value=4000.0, no_level_reason=None),
        empty(Adjustments),
        empty(IndexLevels),
        official_close.following(closes, found.days, no_days, settings),
        lambda *_: Opening(1000, is_rebased=False),
        gaps=no_days,
    )
    assert 1000 * 4000 / (4000 + rows["amount"].sum()) == pytest.approx(level)


@pytest.mark.parametrize(("own", "level"), [(100.004, 100), (100.0001, 100.0001)])
def test_a_closes_rounding_is_measured_on_the_official_scale(own, level):
    """Our 100 is JPX's 2,700. So 0.004 is 0.108 of its points, and 0.0001 is only 0.0027."""
    days = pd.DataFrame({"date": pd.to_datetime(["2026-06-08", "2026-06-09"]), "index_id": "topix"})
    closes = days.assign(variant="price", close=2700.0, is_followed=True)
    rows = official_close.corrections(
        days.assign(market_value=[100, own], no_level_reason=None),
        empty(Adjustments),
        empty(IndexLevels),
        official_close.Following(closes, keeps_scale=True),
        lambda *_: Opening(100, is_rebased=True),
        gaps=pd.DatetimeIndex([]),
    )
    assert 100 * own / (100 + rows["amount"].sum()) == pytest.approx(level, abs=1e-6)


FIRST_CLOSE = {"2026-06-10": 3150}


def rising(four, fund="1308", price=1100):
    """The index is worth 4,000 and 4,100 on 8 and 9 June."""
    return four.basket("2026-06-09", fund).basket("2026-06-10", fund, _1001=price)


def test_days_before_the_first_close_are_calculated_backwards(four):
    market = (
        rising(four).basket("2026-06-11", "1308", _1001=1200).write(FIRST_CLOSE).run(indices=())
    )
    assert list(market.levels().values()) == [3000, 3075, 3150]
    assert list(market.levels(variant="total_return").values()) == [3000, 3075, 3150]
    assert market.rows("SELECT opened_on, is_rebased FROM indices") == [("2026-06-08", False)]
    assert market.rows("FROM restated_levels") == []


@pytest.fixture(scope="module")
def before_first_close(new_market):
    return rising(Four(new_market())).write(FIRST_CLOSE).run(indices=())


@pytest.fixture
def waiting(before_first_close, market):
    """A market that has published 8 and 9 June, which have no official close."""
    return copy(before_first_close, market)


def test_a_series_that_waited_for_a_close_moves_to_its_scale_on_record(waiting, four, caplog, said):
    assert list(waiting.levels().values()) == [100, 102.5]
    rising(four).basket("2026-06-11", "1308", _1001=1200).write(FIRST_CLOSE).run(indices=())
    assert list(waiting.levels().values()) == [3000, 3075, 3150]
    assert "move to the official scale" in caplog.text
    assert said("changed_input") == []
    assert waiting.rows(
        "SELECT date, level, new_level, run_id, old_run_id FROM restated_levels "
        "WHERE variant = 'price'"
    ) == [
        ("2026-06-08", 100, 3000, "run 2", "run 1"),
        ("2026-06-09", 102.5, 3075, "run 2", "run 1"),
    ]


def test_a_corrected_basket_is_a_change_to_the_day_that_it_priced(waiting, four, caplog):
    rising(four, price=1010).write(FIRST_CLOSE).run(indices=())
    assert "2026-06-09 1308 1001: price 1100.0 → 1010.0" in caplog.text
    assert "--restate-from 2026-06-09" in caplog.text
    assert waiting.run(restate_from="2026-06-09", indices=()).levels()["2026-06-09"] == 100.25


def test_a_basket_corrected_after_a_long_holiday_is_a_change_to_the_day_before_it(four, caplog):
    """The basket of 7 May 2025 prices 2 May, the last day published."""
    four.basket("2025-05-02").basket("2025-05-07", _1001=1100).write().run(indices=())
    corrected = Four(four.market).basket("2025-05-02").basket("2025-05-07", _1001=1010)
    corrected.write().build("index_levels")
    assert "2025-05-02 1306 1001: price 1100.0 → 1010.0" in caplog.text
    assert "--restate-from 2025-05-02" in caplog.text


def test_the_second_funds_basket_can_come_late_without_a_word(waiting, four, said):
    rising(four).basket("2026-06-10", "1306", _1001=1100).write(FIRST_CLOSE).run(indices=())
    assert (said.warnings, waiting.rows("FROM meta.warnings")) == ([], [])


def test_a_series_that_the_user_opened_keeps_its_scale_and_follows_the_returns(four):
    four.market.stocks("2026-06-08", "2026-06-08", {f"100{n}": (1e6, 1, 1000) for n in range(1, 5)})
    (four.market.data / "prices.csv").unlink()
    four.both("2026-06-09").both("2026-06-10").both("2026-06-11", _1004=None)
    market = four.write({"2026-06-09": 3000, "2026-06-10": 3150}).build("index_levels")
    assert list(market.levels().values()) == [1000, 1000, 1050]


def test_a_day_whose_only_basket_is_old_is_a_gap_and_stops_no_run(four):
    closes = {"2026-06-08": 1000, "2026-06-09": 1010, "2026-06-10": 1025}
    market = four.basket("2026-06-09").basket("2026-06-10").write(closes).run(indices=())
    assert max(market.levels()) == "2026-06-08"
    four.basket("2026-06-11", _1001=1100).write(closes).build("index_levels")
    assert market.levels() == {"2026-06-08": 1000, "2026-06-10": 1025}
