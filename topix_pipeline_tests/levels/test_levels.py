import pytest

from topix_pipeline.errors import InputError
from topix_pipeline.levels.ledger import share_entries
from topix_pipeline.levels.levels import round_level
from topix_pipeline_tests.levels.chain import held, levels_of, steady
from topix_pipeline_tests.stocks.frames import dated


def test_the_guidebooks_worked_example():
    """II.2.1) B): ¥400 tn, and a public offering of 100 million shares at ¥2,000."""
    shares = held(
        ("2025-01-06", "1001", "opening", 200_000_000_000),
        ("2025-01-08", "1001", "public_offering", 200_100_000_000),
    )
    entries = share_entries(shares, lambda _: 2000.0, dated())
    assert list(entries["amount"]) == [200e9]
    found = levels_of(shares, steady("2025-01-06", "2025-01-08", {"1001": 2000}), entries, 2000)
    assert list(found["base_market_value"]) == pytest.approx([20e12, 20e12, 20.01e12], rel=1e-14)
    assert set(found["level"]) == {2000.00}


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


def test_an_index_that_was_empty_resumes_at_its_last_level():
    shares = held(
        ("2025-01-06", "1003", "opening", 1000),
        ("2025-01-09", "1003", "delisting", 0),
        ("2025-01-16", "1002", "sector_change", 500),
    )
    prices = steady("2025-01-06", "2025-01-17", {"1002": 200, "1003": 120})
    prices.loc["1003", "2025-01-06"], prices.loc["1002", "2025-01-17"] = 100, 220
    entries = share_entries(shares, lambda _: [120.0, 200.0], dated())
    assert levels_of(shares, prices, entries)["level"].to_dict() == {
        "2025-01-06": 1000,
        "2025-01-07": 1200,
        "2025-01-08": 1200,
        "2025-01-16": 1200,
        "2025-01-17": 1320,
    }
