"""The whole pipeline against the naive reference, and properties that hold in any market."""

import os
from functools import cache

import pytest

from topix_pipeline.rules.event_types import EVENT_TYPES
from topix_pipeline_tests.levels import reference
from topix_pipeline_tests.levels.generated import SETTINGS, generate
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
