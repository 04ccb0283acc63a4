"""JPX's close decides the level, and the first one sets the scale."""

import logging

import pytest

pytestmark = pytest.mark.slow


def leaving(four):
    """1004 rises 20% on 9 June, its last day, which no basket shows: 1000 × (1 + 0.25 × 0.2)."""
    return four.both("2026-06-09").both("2026-06-10", _1004=None)


def test_the_level_is_the_close_and_the_base_takes_the_difference(four, caplog, said):
    market = leaving(four).run({"2026-06-08": 1000, "2026-06-09": 1050})
    for variant in ("price", "total_return", "net_total_return"):
        assert market.levels(variant=variant)["2026-06-09"] == 1050
    [(amount, value)] = market.rows(
        "SELECT amount, market_value FROM adjustments JOIN market_values USING (date, index_id) "
        "WHERE index_id = 'topix' AND reason = 'official_close'"
    )
    assert amount / value == pytest.approx(1000 / 1050 - 1)
    assert market.rows("SELECT round(level, 2), published FROM level_gaps")[-1] == (1000, 1050)
    assert "on 2026-06-09 by +476.2 bp (likely stock: 1004)" in caplog.text
    assert said("levels_differ") == []


def test_a_close_that_comes_late_corrects_the_next_new_day_once(four, said):
    leaving(four).run()
    closes = {"2026-06-08": 1000, "2026-06-09": 1050}
    four.both("2026-06-11", _1004=None).run(closes)
    market = four.both("2026-06-12", _1004=None).run(closes)
    assert list(market.levels().values()) == [1000, 1000, 1050, 1050]
    assert said("changed_input") == []


def test_a_corrected_close_is_a_change_to_its_day(four, caplog):
    leaving(four).run({"2026-06-08": 1000, "2026-06-09": 1050})
    four.run({"2026-06-08": 1000, "2026-06-09": 1040})
    assert "2026-06-09 topix: close 1050.0 → 1040.0" in caplog.text


@pytest.mark.parametrize(
    ("setting", "has_prices", "level"),
    [("", False, 1010), ("false", False, 1000), ("", True, 1000), ("true", True, 1010)],
)
def test_by_default_only_days_priced_from_baskets_follow(four, setting, has_prices, level):
    if setting:
        four.market.write(settings=f"[levels]\nfollow_official_close = {setting}")
    if has_prices:
        rows = (f"2026-06-0{day},100{n},1000" for day in (8, 9) for n in (1, 2, 3, 4))
        four.market.write(prices="\n".join(["date,code,close", *rows]))
    four.both("2026-06-09").both("2026-06-10").run({"2026-06-08": 1000, "2026-06-09": 1010})
    assert four.market.levels()["2026-06-09"] == level


def rising(four):
    """The index is worth 4,000, 4,100 and 4,200 on 8, 9 and 10 June."""
    return four.basket("2026-06-09").basket("2026-06-10", _1001=1100)


def test_days_before_the_first_close_are_calculated_backwards(four):
    market = rising(four).basket("2026-06-11", _1001=1200).run({"2026-06-10": 3150})
    assert list(market.levels().values()) == [3000, 3075, 3150]
    assert list(market.levels(variant="total_return").values()) == [3000, 3075, 3150]
    assert market.rows("SELECT opened_on, is_rebased FROM indices") == [("2026-06-08", False)]
    assert market.rows("FROM restated_levels") == []


def test_a_series_that_waited_for_a_close_moves_to_its_scale_on_record(four, caplog, said):
    caplog.set_level(logging.INFO)
    market = rising(four).run({"2026-06-10": 3150})
    assert list(market.levels().values()) == [100, 102.5]
    four.basket("2026-06-11", _1001=1200).run({"2026-06-10": 3150})
    assert list(market.levels().values()) == [3000, 3075, 3150]
    assert "move to the official scale" in caplog.text
    assert said("changed_input") == []
    assert market.rows(
        "SELECT date, level, new_level, run_id, old_run_id FROM restated_levels "
        "WHERE variant = 'price'"
    ) == [
        ("2026-06-08", 100, 3000, "run 2", "run 1"),
        ("2026-06-09", 102.5, 3075, "run 2", "run 1"),
    ]


def test_a_series_that_the_user_opened_keeps_its_scale_and_follows_the_returns(four):
    four.market.stocks("2026-06-08", "2026-06-08", {f"100{n}": (1e6, 1, 1000) for n in range(1, 5)})
    (four.market.data / "prices.csv").unlink()
    four.both("2026-06-09").both("2026-06-10").both("2026-06-11", _1004=None)
    market = four.run({"2026-06-09": 3000, "2026-06-10": 3150})
    assert list(market.levels().values()) == [1000, 1000, 1050]


def test_a_corrected_basket_is_a_change_to_the_day_that_it_priced(four, caplog):
    rising(four).run()
    four.rows.clear()
    market = four.basket("2026-06-09").basket("2026-06-10", _1001=1010).run()
    assert "2026-06-09 1306 1001: price 1100.0 → 1010.0" in caplog.text
    assert "--restate-from 2026-06-09" in caplog.text
    assert market.run(restate_from="2026-06-09").levels()["2026-06-09"] == 1002.5


def test_the_second_funds_basket_can_come_late_without_a_word(four, said):
    four.basket("2026-06-09", "1308").basket("2026-06-10", "1308").run()
    four.basket("2026-06-10").run()
    assert said.warnings == []


def test_a_total_return_close_decides_both_return_series_even_when_it_comes_late(four):
    """JPX's 2,002 is 10 bp up. Net total return takes that after tax of 15.315%."""
    closes = "date,variant,close\n2026-06-08,price,1000\n2026-06-08,total_return,2000"
    for day in ("2026-06-09", "2026-06-10", "2026-06-11"):
        four.both(day)
    market = four.market.write(baskets=four.frame(), published_levels=closes).run()
    market.append("published_levels", "2026-06-09,total_return,2002")
    for day in ("2026-06-12", "2026-06-15"):
        market.write(baskets=four.both(day).frame()).run()
    assert list(market.levels(variant="total_return").values()) == [2000] * 3 + [2002] * 2
    assert market.levels(variant="net_total_return")["2026-06-12"] == 1000.85
    assert set(market.levels().values()) == {1000}
    assert market.warned("levels_differ") == []
    market.run(restate_from="2026-06-09")
    assert list(market.levels(variant="total_return").values()) == [2000] + [2002] * 4


def test_a_close_that_the_daily_limits_forbid_is_set_aside_until_it_is_mended(four, said):
    closes = {"2026-06-08": 1000, "2026-06-09": 100, "2026-06-10": 1000}
    market = four.both("2026-06-09").both("2026-06-10").run(closes)
    four.both("2026-06-11").run(closes)
    assert set(market.levels().values()) == {1000}
    assert said.warnings == ["closes_set_aside"] * 2
    four.both("2026-06-12").run(closes | {"2026-06-09": 1000}).run(restate_from="2026-06-09")
    assert said.warnings.count("closes_set_aside") == 2


def test_a_correction_that_no_stock_explains_names_none(four, said):
    four.both("2026-06-09").both("2026-06-10").run({"2026-06-08": 1000, "2026-06-09": 1010})
    [found] = said("corrected_to_close")
    assert [day["kind"] for day in found["days"]] == ["correction_of_day"]


def test_a_day_whose_only_basket_is_old_is_a_gap_and_stops_no_run(four):
    closes = {"2026-06-08": 1000, "2026-06-09": 1010, "2026-06-10": 1025}
    assert max(four.basket("2026-06-09").basket("2026-06-10").run(closes).levels()) == "2026-06-08"
    market = four.basket("2026-06-11", _1001=1100).run(closes)
    assert market.levels() == {"2026-06-08": 1000, "2026-06-10": 1025}
