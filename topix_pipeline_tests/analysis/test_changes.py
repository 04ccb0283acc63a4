"""What changed in an index, and what was known of it: the figures behind the report."""

import json
from datetime import date

import duckdb
import pandas as pd
import pytest

from topix_pipeline.analysis import changes, known, performance, provenance
from topix_pipeline.analysis.parts import forecast_parts
from topix_pipeline.messages import message
from topix_pipeline.rules.settings import Settings
from topix_pipeline.storage import schema
from topix_pipeline.storage.reading import reading
from topix_pipeline.storage.store import Store
from topix_pipeline_tests.markets import event

CHANGED_EVENTS = message(
    "changed_input", input="events", changes=[], command="run", day="2025-02-03"
)


def sizes(change):
    return {part["part"]: part["bp"] for part in change["parts"]}


def test_a_change_shows_all_its_parts_and_they_add_up_to_the_ledger(spring):
    with reading(spring.out) as connection:
        topix = Settings().all_indices["topix"]
        [change] = changes.on_day(Store(connection), "topix", topix, date(2025, 4, 30))
    # 41.25m → 45.375m → 41.25m → 55m
    assert [tuple(part.values()) for part in change["parts"]] == [
        ("listed_shares", 1_000_000, 1_100_000, pytest.approx(412.5)),
        ("base_ffw", 0.55, 0.5, pytest.approx(-412.5)),
        ("liquidity_factor", 0.75, 1, pytest.approx(1375)),
    ]
    [(yen,)] = spring.rows("SELECT sum(amount) FROM adjustments WHERE index_id = 'topix'")
    assert change["total_bp"] == pytest.approx(yen / 1e4) == 1375


def test_a_forecasts_parts_add_up_to_the_change_in_weight():
    """Of 100: A's 40 become 30, B's 50 are split in two, C's 10 leave, and D enters with 45."""
    day = pd.Timestamp("2026-10-30")
    log = pd.DataFrame(
        [
            ("A", day - pd.Timedelta(days=9), 40, 100, 1, 0.4, 1),
            ("B", day - pd.Timedelta(days=9), 50, 100, 1, 0.5, 1),
            ("C", day - pd.Timedelta(days=9), 10, 100, 1, 0.1, 1),
            ("A", day, 30, 100, 1, 0.6, 0.5),
            ("B", day, 100, 200, 2, 0.5, 1),
            ("D", day, 45, 100, 1, 0.45, 1),
        ],
        columns=[
            *("code", "date", "topix_shares", "listed_shares", "split_factor", "base_ffw"),
            "transition_factor",
        ],
    ).assign(liquidity_factor=1.0, cap_ratio=1.0)
    weights = pd.DataFrame(
        {"current_weight": [0.4, 0.5, 0.1, 0], "forecast_weight": [0.24, 0.4, 0, 0.36]}, [*"ABCD"]
    )
    assert {code: sizes(each) for code, each in forecast_parts(weights, log, day).items()} == {
        "A": pytest.approx({"base_ffw": 2000, "transition_factor": -3000, "dilution": -600}),
        "B": pytest.approx({"dilution": -1000}),
        "C": pytest.approx({"deletion": -1000}),
        "D": pytest.approx({"addition": 4500, "dilution": -900}),
    }


def test_returns_run_from_the_close_before_each_period(spring):
    with reading(spring.out) as connection:
        price = performance.returns(connection, "topix", date(2025, 5, 2))[0]
        young = performance.returns(connection, "topix", date(2024, 12, 30))[0]
        may, april = (
            {r["code"]: r["bp"] for r in performance.contributions(connection, "topix", *days)}
            for days in (
                (date(2025, 5, 1), date(2025, 5, 2)),
                (date(2025, 4, 1), date(2025, 4, 30)),
            )
        )
    month = 113.375 / 113.75
    assert [price[period] + 1 for period in ("day", "month", "quarter", "year")] == pytest.approx(
        [113.375 / 119.25, month, month / 1.1175, month / 0.8825]
    )
    assert (young["day"], young["year"]) == (pytest.approx(-0.1175), None)
    assert may == pytest.approx({"1001": 5.5e4 / 113.75, "1002": -5.875e4 / 113.75})
    # An adjustment is no return.
    assert april == pytest.approx({"1001": 0, "1002": -11.75e4 / 111.75}, abs=1e-6)


def test_a_weights_file_is_out_at_the_end_of_the_next_month():
    assert known.last_file_out(date(2025, 5, 29)) == date(2025, 3, 31)
    assert known.last_file_out(date(2025, 5, 30)) == date(2025, 4, 30)


@pytest.mark.parametrize(
    ("warning", "restated_from", "is_settled"),
    [
        (CHANGED_EVENTS, "2025-02-03", True),
        (CHANGED_EVENTS, None, True),
        (message("undated_jquants_counts", files=1), "2025-02-03", True),
        (message("undated_jquants_counts", files=1), None, False),
    ],
    ids=["restated", "put back", "another kind, restated", "another kind"],
)
def test_a_restatement_settles_a_warning(warning, restated_from, is_settled):
    """A changed input is named on every run, so any run that does not name it settles it too."""
    run = "INSERT INTO meta.runs VALUES (?, ?, '2025-02-28', ?, NULL, NULL)"
    with duckdb.connect() as connection:
        connection.execute(schema.META)
        connection.execute(run, ["first", "2025-03-01", None])
        connection.execute(
            "INSERT INTO meta.warnings (run_id, kind, content) VALUES ('first', ?, ?)",
            [warning.kind, json.dumps(warning.values)],
        )
        assert provenance.open_warnings(connection) == [warning]
        connection.execute(run, ["second", "2025-03-02", restated_from])
        shown = [row["message"] for row in provenance.warnings(connection, None)]
    assert shown == ([] if is_settled else [warning])


def test_a_deletion_is_named_as_one(pair):
    pair.events(event("1002", "delisting", "2025-02-03")).build("adjustments", "market_values")
    [row] = changes.entries_and_exits(pair.built.store, "topix", date.min, date.max)
    assert (row["code"], row["action"], row["bp"]) == ("1002", "deletion", pytest.approx(-5000))
