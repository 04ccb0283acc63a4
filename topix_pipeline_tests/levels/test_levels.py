import pytest

from topix_pipeline.errors import InputError
from topix_pipeline.levels.levels import round_level
from topix_pipeline_tests.markets import event


def test_the_guidebooks_worked_example(market):
    """II.2.1) B): ¥400 tn, and a public offering of 100 million shares at ¥2,000."""
    market.stocks("2025-01-06", "2025-01-08", {"1001": (200_000_000_000, 1.0, 2000)}, level=2000)
    market.events(event("1001", "public_offering", "2025-01-07", shares=100_000_000))
    market.build("index_levels")
    base = market.levels(column="base_market_value")
    assert base["2025-01-07"] == pytest.approx(20e12, rel=1e-14)
    assert base["2025-01-08"] == pytest.approx(20.01e12, rel=1e-14)
    assert market.rows("SELECT amount FROM adjustments WHERE index_id = 'topix'") == [(200e9,)]
    assert set(market.levels().values()) == {2000.00}


@pytest.mark.parametrize(
    ("exact", "level"),
    [(1000.005, 1000.01), (1000.015, 1000.02), (1000.00499, 1000.0), (2.675, 2.68)],
)
def test_levels_are_rounded_half_up(exact, level):
    assert round_level(exact) == level


def test_a_level_follows_float_weighted_prices(pair):
    pair.price("1001", "2025-01-07", 110).run()
    assert pair.levels()["2025-01-07"] == 1050.00
    assert pair.members("2025-01-07") == pytest.approx({"1001": 110 / 210, "1002": 100 / 210})


def test_a_constituent_without_an_ffw_stops_the_run(pair):
    pair.write(published_ffw="code,date,ffw\n1001,2025-01-06,0.5")
    with pytest.raises(InputError, match=r"1002 \(no FFW on 2025-01-06\)"):
        pair.run()
    assert not (pair.out / "topix.duckdb").exists()


def test_an_index_that_was_empty_resumes_at_its_last_level(pair):
    pair.append("securities", "1003,架空,3700,prime").append("shares", "1003,2025-01-06,1000")
    pair.append("published_ffw", "1003,2025-01-06,1").price("1003", "2025-01-06", 100)
    pair.price("1003", "2025-01-07", 120).price("1002", "2025-01-17", 220)
    pair.events(
        event("1003", "delisting", "2025-01-09"),
        event("1002", "sector_change", "2025-01-16", value="3700"),
    ).build("index_levels", through="2025-01-17", indices=["sector33_3700"])
    assert pair.levels("sector33_3700") == {
        "2025-01-06": 1000,
        "2025-01-07": 1200,
        "2025-01-08": 1200,
        "2025-01-16": 1200,
        "2025-01-17": 1320,
    }
