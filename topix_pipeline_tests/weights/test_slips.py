"""A count or a dividend with a digit too many."""

import pandas as pd
import pytest

from topix_pipeline.stocks.dividends import without_slips
from topix_pipeline.weights.count_changes import without_leaps

DAYS = pd.date_range("2025-01-15", periods=6, freq="90D")
NEVER = pd.DataFrame({"code": [], "date": DAYS[:0]})


def listed(counts, source="summaries"):
    days = DAYS[: len(counts)]
    rows = pd.DataFrame({"code": "1001", "date": days, "counted_on": days, "listed_shares": counts})
    return rows.assign(split_factor=1.0, count_source=source)


@pytest.mark.parametrize(
    ("counts", "used", "waiting"),
    [
        ([100, 1000], [100, 100], 1),
        ([100, 10], [100, 100], 1),
        ([100, 1000, 101], [100, 100, 101], 0),
        ([100, 300, 301], [100, 100, 301], 0),
        ([100, 1000, 10], [100, 100, 100], 1),
        ([100, 180], [100, 180], 0),
    ],
)
def test_a_count_that_leaps_waits_for_the_next(counts, used, waiting):
    found, last_words = without_leaps(listed(counts), NEVER, DAYS[0])
    assert (list(found["listed_shares"]), len(last_words)) == (used, waiting)


def test_events_apply_to_the_count_that_stands():
    rows = listed([100, 1000, 1010, 2020]).assign(split_factor=[1, 1, 1, 2])
    rows.loc[2:, "counted_on"] = pd.NaT
    assert list(without_leaps(rows, NEVER, DAYS[0])[0]["listed_shares"]) == [100, 100, 110, 220]


@pytest.mark.parametrize(
    ("source", "observed_on", "opened_on"),
    [("shares", DAYS[5], DAYS[0]), ("reports", DAYS[0], DAYS[0]), ("reports", DAYS[5], DAYS[1])],
    ids=["your own count", "an observed stock", "before the opening"],
)
def test_other_leaps_are_not_held_here(source, observed_on, opened_on):
    observations = pd.DataFrame({"code": ["1001"], "date": [observed_on]})
    found, _ = without_leaps(listed([100, 1000], source), observations, opened_on)
    assert list(found["listed_shares"]) == [100, 1000]


@pytest.mark.parametrize(
    ("stages", "ex_date_close", "taken", "warns"),
    [
        ([2000], 980, [], True),
        ([400], 980, [], True),
        ([400], 610, [400], False),
        ([1500], 100, [], True),
        ([250], 1000, [250], False),
        ([20, 1980], 980, [20], True),
        ([2000, -1980], 980, [20], False),
    ],
)
def test_a_dividend_that_the_price_rules_out_is_set_aside(
    said, stages, ex_date_close, taken, warns
):
    dividend = {"code": "1001", "ex_date": DAYS[0]}
    closes = pd.DataFrame([dividend | {"before": 1000, "after": ex_date_close}])
    payments = pd.DataFrame([dividend | {"per_share": float(stage)} for stage in stages])
    assert list(without_slips(payments, lambda _: closes)["per_share"]) == taken
    assert bool(said.warnings) == warns
