"""The whole pipeline against the naive reference, and properties that hold in any market."""

import os
from functools import cache
from random import Random

import pytest

from topix_pipeline.rules.event_types import EVENT_TYPES
from topix_pipeline_tests.levels import reference
from topix_pipeline_tests.levels.generated import SETTINGS, generate
from topix_pipeline_tests.levels.opens import WORST_GAP_BP, assert_next_open_came_true
from topix_pipeline_tests.markets import tables

SEEDS = range(1 + int(os.environ.get("TOPIX_EXAMPLES", "1")))


@pytest.fixture(scope="module")
def run(new_market):
    """A seed's market after a whole run, which is made only once."""
    return cache(
        lambda seed: new_market().write(settings=SETTINGS, **generate(seed).inputs()).run()
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_every_formula_and_variant_agrees_with_exact_fractions(run, seed):
    generated = generate(seed)
    assert {event["type"] for event in generated.events} == set(EVENT_TYPES)
    rows = run(seed).rows(
        """
        SELECT index_id, variant, date,
            level_exact / first(level_exact) OVER (PARTITION BY index_id, variant ORDER BY date)
        FROM index_levels
        """
    )
    found = {tuple(key): level for *key, level in rows}
    expected = reference.levels(generated)
    assert len(expected) == 5 * 3 * len(generated.days)
    for (index, variant, day), level in expected.items():
        key = index, variant, str(day)
        assert found[key] == pytest.approx(float(level), rel=1e-10), key


@pytest.mark.parametrize("seed", SEEDS[1:])
def test_events_move_no_level_and_tax_keeps_net_between(market, seed):
    market.write(settings=SETTINGS, **generate(seed, is_steady=True).inputs())
    rows = market.run().rows(
        """
        SELECT index_id, list(level_exact / opening_level ORDER BY length(variant))
        FROM index_levels JOIN indices USING (index_id) GROUP BY index_id, date
        """
    )
    assert any(total > net > price for _, (price, total, net) in rows)
    for index, (price, total, net) in rows:
        assert price == pytest.approx(1, abs=1e-10), index
        assert price - 1e-12 <= net <= total + 1e-12, index


def test_the_order_of_rows_does_not_matter(run, market):
    inputs = generate(0).inputs()
    shuffled = {name: rows.sample(frac=1, random_state=1) for name, rows in inputs.items()}
    assert tables(market.write(settings=SETTINGS, **shuffled).run().out) == tables(run(0).out)


@pytest.mark.parametrize("seed", SEEDS[1:])
def test_with_own_prices_the_next_open_is_the_next_days_and_returns_add_up(run, market, seed):
    inputs, whole = generate(seed).inputs(), run(seed)
    assert whole.rows(WORST_GAP_BP) == [(pytest.approx(0, abs=1e-8), 0)]

    changes = whole.rows(
        "SELECT date, bool_or(code = '1009') FROM adjustments WHERE share_change <> 0 "
        "GROUP BY date ORDER BY count(DISTINCT reason) DESC, date"
    )
    # The busiest day, the technical listing's, a rebalance, and in further markets two others.
    days = {changes[0][0], min(day for day, is_listing in changes if is_listing), "2025-07-31"}
    days |= {day for day, _ in Random(seed).sample(changes, 2 if seed > 1 else 0)}
    prices = inputs.pop("prices")
    market.write(settings=SETTINGS, **inputs)
    for day in sorted(days):
        market.write(prices=prices[prices["date"].astype(str) < day]).run()
        assert_next_open_came_true(market, whole)
