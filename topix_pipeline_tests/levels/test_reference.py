"""The whole pipeline against the naive reference, and properties that hold in any market."""

import os

import pytest
from hypothesis import Phase, given, settings

from topix_pipeline.rules.event_types import EVENT_TYPES
from topix_pipeline_tests.levels import reference
from topix_pipeline_tests.levels.generated import SETTINGS, markets
from topix_pipeline_tests.markets import Market, tables

EXAMPLES = int(os.environ.get("TOPIX_EXAMPLES", "4"))
# Each example is a real run, too slow to shrink.
few = settings(phases=[Phase.generate], max_examples=2)


def run(tmp_path_factory, inputs):
    return Market(tmp_path_factory.mktemp("market")).write(settings=SETTINGS, **inputs).run()


@settings(few, max_examples=EXAMPLES)
@given(generated=markets())
def test_every_formula_and_variant_agrees_with_exact_fractions(tmp_path_factory, generated):
    assert {event["type"] for event in generated.events} == set(EVENT_TYPES)
    rows = run(tmp_path_factory, generated.inputs()).rows(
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


@few
@given(generated=markets(is_steady=True))
def test_events_move_no_level_and_tax_keeps_net_between(tmp_path_factory, generated):
    rows = run(tmp_path_factory, generated.inputs()).rows(
        """
        SELECT index_id, list(level_exact / opening_level ORDER BY length(variant))
        FROM index_levels JOIN indices USING (index_id) GROUP BY index_id, date
        """
    )
    assert any(total > net > price for _, (price, total, net) in rows)
    for index, (price, total, net) in rows:
        assert price == pytest.approx(1, abs=1e-10), index
        assert price - 1e-12 <= net <= total + 1e-12, index


@settings(few, max_examples=1)
@given(generated=markets())
@pytest.mark.slow
def test_the_order_of_rows_does_not_matter(tmp_path_factory, generated):
    inputs = generated.inputs()
    shuffled = {name: rows.sample(frac=1, random_state=1) for name, rows in inputs.items()}
    first, second = (tables(run(tmp_path_factory, each).out) for each in (inputs, shuffled))
    assert first == second
