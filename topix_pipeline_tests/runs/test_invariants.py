"""Whatever a user does, and in whatever order, history keeps its five invariants.

`TOPIX_SEEDS=100-140` takes a long walk from each of those seeds, in place of the two short ones.
"""

import json
import os
import re
import shutil
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import dagster as dg
import pandas as pd
import pytest
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    precondition,
    rule,
    run_state_machine_as_test,
)
from hypothesis.strategies import booleans, sampled_from

from topix_pipeline.analysis.status import status
from topix_pipeline.defs.home import own_instance
from topix_pipeline.errors import TopixError
from topix_pipeline.rules import calendar
from topix_pipeline.storage.reading import reading
from topix_pipeline_tests.defs.conftest import Operator
from topix_pipeline_tests.markets import Market
from topix_pipeline_tests.runs import four_stocks as four
from topix_pipeline_tests.runs.four_stocks import DAYS

if span := os.environ.get("TOPIX_SEEDS"):
    first, last = map(int, span.split("-"))
    SEEDS, STEPS = range(first, last + 1), 50
else:
    SEEDS, STEPS = (1, 2), 10

DAILY = ("index_prices", "index_shares", "market_values", "adjustments", "index_levels")
# Each table of the published history, with the column that dates it.
HISTORY = dict.fromkeys(DAILY, "date") | {
    "non_free_float": "announced_on",
    "ffw_reviews": "announced_on",
    "ftse_float": "effective_on",
    "liquidity_lists": "effective_on",
}
RECORDS = ("restated_levels", "restated_rows")
JOBS_OF_DAYS = ("daily_index", "fetch_and_run")
JOBS_OF_REVIEWS = ("quarterly_review", "constituent_selection")
OTHER_JOBS = ("load_inputs", "record_forecast", "html_report", "download")
ADVICE = re.compile(r"(?:topix (run|ffw) )?--restate-from (\d{4}-\d\d-\d\d)")

# A place in a list whose length is not known beforehand.
places = sampled_from([0, -1, -2, 1, 2, 3, 4, 5, 6, -3, -5, -8])


def at(place, items):
    return items[place % len(items)]


class Published:
    """What a reader finds in an output folder. Dates are text, and "" is never."""

    def __init__(self, out):
        self.tables = {name: [] for name in (*HISTORY, *RECORDS, "indices")}
        state, said = {}, {"failure": None, "warnings": [], "notes": []}
        self.exists = (out / "topix.duckdb").exists()
        if self.exists:
            with reading(out) as connection:
                for name in self.tables:
                    rows = connection.execute(f"SELECT to_json(t) FROM {name} t").fetchall()
                    self.tables[name] = [row for (row,) in rows]
                state = dict(connection.execute("FROM meta.state").fetchall())
                said = status(connection, out)
        self.failure, self.said = said["failure"], "\n".join(said["warnings"] + said["notes"])
        self.calculated = state.get("calculated_through", "")[:10]
        self.reviewed = state.get("reviewed_through", "")[:10]
        self.indices_through = json.loads(state.get("indices_through", "{}"))
        self.last_days = {row["index_id"]: row["date"] for row in self.in_order("market_values")}

    def rows(self, table):
        return [json.loads(row) for row in self.tables[table]]

    def in_order(self, table):
        return sorted(self.rows(table), key=lambda row: row[HISTORY[table]])

    def days(self, table):
        return {row[HISTORY[table]] for row in self.rows(table)}

    def is_final(self, table, row):
        if table in DAILY:
            through = self.last_days.get(row.get("index_id", "topix"), "")
        elif table == "ftse_float":
            through = max(self.calculated, self.reviewed)
        else:
            through = self.reviewed if HISTORY[table] == "announced_on" else self.calculated
        return row[HISTORY[table]] <= through

    def final(self, table, by=None):
        """The rows that are published, by these watermarks or by those of another."""
        is_final = (by or self).is_final
        return Counter(row for row in self.tables[table] if is_final(table, json.loads(row)))

    def is_on_official_scale(self):
        return any(r["index_id"] == "topix" and not r["is_rebased"] for r in self.rows("indices"))


def figures(rows, but_for):
    """Rows to nine digits, as the order of a calculation can change the last."""
    found = (json.loads(row, parse_float=lambda x: f"{float(x):.9g}") for row in rows.elements())
    return Counter(json.dumps(row) for row in found if row.get("index_id") not in but_for)


def rows_change_only_on_record(before, after, is_restatement):
    """Invariant 1."""
    has_moved = after.is_on_official_scale() and not before.is_on_official_scale()
    records = {}
    for name in RECORDS:
        was, now = Counter(before.tables[name]), Counter(after.tables[name])
        assert not was - now, f"{name} lost rows"
        records[name] = [json.loads(row) for row in now - was]
    key = ("date", "index_id", "variant", "level_exact")
    levels = {tuple(row[column] for column in key) for row in records["restated_levels"]}
    for table in HISTORY:
        was, now = before.final(table), after.final(table, by=before)
        if not is_restatement and not (has_moved and table == "index_levels"):
            assert (was - now, now - was) == ({}, {}), f"{table} changed"
        old = [
            json.loads(row["old_row"]).items()
            for row in records["restated_rows"]
            if row["table_name"] == table
        ]
        for row in map(json.loads, was - now):
            if table == "index_levels":
                is_kept = tuple(row[column] for column in key) in levels
            else:
                is_kept = any(each <= row.items() for each in old)
            assert is_kept, f"this row of {table} changed, and is not on record: {row}"


def nothing_goes_back(before, after):
    """Invariant 2."""
    assert after.calculated >= before.calculated
    assert after.reviewed >= before.reviewed
    for key, day in before.indices_through.items():
        assert after.indices_through.get(key, "") >= day, key
    for key, day in before.last_days.items():
        assert after.last_days.get(key, "") >= day, key


def watermarks_have_their_rows(before, after, market, today):
    """Invariant 4."""
    for table in ("index_prices", "market_values", "index_levels"):
        assert max(after.days(table), default="") == after.calculated, table
    for key, day in after.last_days.items():
        assert after.indices_through[key] >= day, key
    assert after.reviewed <= today, "a preview has become final"
    if all(market.files.get(name) != four.REMOVED for name in ("reports", "holdings")):
        was, now = (max(each.calculated, each.reviewed) for each in (before, after))
        assert {d for d in market.ftse_reviews if was < d <= now} <= after.days("ftse_float")
        passed = {day for day in market.reviews if before.reviewed < day <= after.reviewed}
        assert passed <= after.days("ffw_reviews")


class History(RuleBasedStateMachine):
    def __init__(self, kind, counts):
        super().__init__()
        self.counts, self.steps, self.commands = counts, -1, 0
        self.stack = ExitStack()
        self.folder = Path(self.stack.enter_context(TemporaryDirectory()))
        self.market, self.operator = kind(self.folder), None
        self.today = DAYS[0]
        patch = self.stack.enter_context(pytest.MonkeyPatch.context())
        patch.setattr(calendar, "now", lambda: pd.Timestamp(f"{self.today} 09:00").as_unit("us"))
        self.published = Published(self.market.out)
        # The files that were there when their day was calculated. Others came late.
        self.in_time = set()
        # The data folder as it was when a run last failed.
        self.failed_on = None
        self.backup = None

    def teardown(self):
        self.stack.close()
        if self.commands:
            self.counts.update(steps=self.steps, commands=self.commands)

    def check_invariants(self, *arguments):
        """Ours compare two states, so `command` checks them. No other step publishes."""
        self.steps += 1
        super().check_invariants(*arguments)

    def data(self):
        return dict(self.market.files), set(self.market.indices)

    def command(self, do, restates_from=None, builds_days=True):
        """The error, if the command was refused. The invariants hold either way."""
        self.commands += 1
        before, error = self.published, None
        try:
            do()
        except (TopixError, dg.Failure) as refusal:
            error = refusal
        self.published = after = Published(self.market.out)
        if error:
            assert after.tables == before.tables, "a refused command changed what is published"
            assert (after.calculated, after.reviewed) == (before.calculated, before.reviewed)
        rows_change_only_on_record(before, after, bool(restates_from))
        nothing_goes_back(before, after)
        watermarks_have_their_rows(before, after, self.market, self.today)
        if self.failed_on == self.data() and before.failure and not builds_days:
            assert after.failure, "invariant 5: the failure is gone, and its cause is not"
        if not error:
            self.failed_on = None if builds_days else self.failed_on
            self.note_files_used(before, restates_from)
        return error

    def note_files_used(self, before, restates_from):
        for name, version in self.market.files.items():
            day = name.partition("/")[2]
            is_new = day > before.calculated or day >= (restates_from or "never")
            if version == four.REMOVED and (is_new or restates_from):
                self.in_time.discard(name)
            elif is_new and day <= self.published.calculated:
                self.in_time.add(name)

    def has_late_files(self):
        """A close or basket that comes late counts from the next day, and is no correction."""
        return any(
            "" < name.partition("/")[2] <= self.published.calculated
            for name, version in self.market.files.items()
            if version != four.REMOVED and name not in self.in_time
        )

    # The data folder

    @initialize(count=sampled_from([1, 3, 6]), has_close=booleans(), is_run=booleans())
    def begin(self, count, has_close, is_run):
        self.add_days(count, has_close)
        if is_run or count > 1:
            self.run()

    @rule(count=sampled_from([1, 2, 5, 12]), has_close=booleans())
    def add_days(self, count, has_close):
        self.market.add_days(count, has_close and isinstance(self.market, four.Keyless))
        self.today = max(self.today, DAYS[len(self.market.days)])

    @rule()
    def a_fortnight_passes(self):
        self.today = f"{pd.Timestamp(self.today) + pd.Timedelta(days=14):%F}"

    @rule(place=places)
    def correct_a_file(self, place):
        self.market.put(at(place, list(self.market.files)), four.CORRECTED)

    @rule(place=places)
    def remove_a_file(self, place):
        self.market.put(at(place, list(self.market.files)), four.REMOVED)

    @rule(version=sampled_from([four.THIN, four.THIN, four.UNREADABLE]))
    def fail_a_check(self, version):
        self.add_days(1, has_close=False)
        self.market.put(f"{self.market.closes_input}/{self.market.days[-1]}", version)
        self.run()

    @rule(are_all=booleans(), place=places)
    def restore_files(self, are_all, place):
        names = [name for name, version in self.market.files.items() if version != four.FIRST]
        for name in names if are_all or not names else [at(place, names)]:
            self.market.put(name, four.FIRST)

    @rule(key=sampled_from(list(four.INDICES)))
    def add_or_remove_an_index(self, key):
        self.market.set_indices(self.market.indices ^ {key})

    # The commands

    @rule()
    def run(self):
        error = self.command(self.market.run)
        self.failed_on = self.data() if error else None
        if self.published.exists:
            assert bool(self.published.failure) == bool(error), "invariant 5"

    @rule(place=places)
    def run_through(self, place):
        self.command(lambda: self.market.run(at(place, self.market.days)))

    @rule(through=sampled_from([None, "2025-01-31", "2025-04-30", "2025-07-31"]))
    def ffw(self, through):
        self.command(lambda: self.market.ffw(through), builds_days=False)

    @rule(place=places, with_index=sampled_from([True, True, True, False]))
    def restate(self, place, with_index):
        day = at(place, ["2025-01-06", *self.market.days])
        self.command(lambda: self.market.run(None, with_index, day), day, with_index)

    @rule(with_index=sampled_from([True, True, True, False]))
    def follow_the_advice(self, with_index):
        """Invariant 3. With no advice to follow, history already equals a clean run's."""
        market = self.market
        with_index = with_index or bool(self.published.calculated)
        error = self.command(lambda: market.run(None, with_index), builds_days=with_index)
        advice = ADVICE.findall(str(error) if error else self.published.said)
        if error and not advice:
            return
        if advice:
            command, day = min(advice, key=lambda each: each[1])
            error = self.command(lambda: market.run(None, command != "ffw", day), day)
        now, clean = self.published, self.clean_run()
        if error:
            can_reach = clean.calculated >= now.calculated and clean.reviewed >= now.reviewed
            assert not can_reach, f"the advice is refused, though a clean run works: {error}"
            return
        assert not ADVICE.search(now.said), now.said
        if not self.has_late_files():
            removed = four.INDICES.keys() - market.indices
            # An index that a clean run lacks, such as a sector with no stock, cannot be rebuilt.
            removed |= now.last_days.keys() - clean.last_days.keys()
            for table in HISTORY:
                ours, theirs = (figures(each.final(table, now), removed) for each in (now, clean))
                assert (ours - theirs, theirs - ours) == ({}, {}), f"{table} is not a clean run's"
            self.counts.update(["compared with a clean run"])

    def clean_run(self):
        clean, now = Market(self.folder), self.published
        clean.out = self.folder / "clean"
        shutil.rmtree(clean.out, ignore_errors=True)
        try:
            if now.calculated:
                clean.run(now.calculated)
            if now.reviewed > now.calculated:
                clean.ffw(now.reviewed)
        except TopixError:
            pass
        return Published(clean.out)

    @rule(
        job=sampled_from([*JOBS_OF_DAYS, *JOBS_OF_REVIEWS, "restatement", *OTHER_JOBS]),
        place=places,
    )
    def launch(self, job, place):
        if not self.operator:
            instance = self.stack.enter_context(own_instance(self.market.out))
            self.operator = Operator(self.market, instance)
        day, options = at(place, self.market.days[::-1]), {}
        if job == "restatement":
            options["run_config"] = {"ops": {"restate": {"config": {"from_date": day}}}}
        elif job not in OTHER_JOBS:
            offered = self.operator.defs().resolve_job_def(job).partitions_def.get_partition_keys()
            wanted = day if job in JOBS_OF_DAYS else at(place, ["2025-04", "2025-07", "2025-01"])
            options["partition_key"] = max(wanted, offered[0])
        self.command(
            lambda: self.operator.run(job, **options),
            restates_from=day if job == "restatement" else None,
            builds_days=job in (*JOBS_OF_DAYS, "restatement"),
        )

    @precondition(lambda self: self.published.exists)
    @rule()
    def back_up_or_restore(self):
        database = self.market.out / "topix.duckdb"
        if self.backup:
            content, self.in_time = self.backup
            database.write_bytes(content)
            self.published, self.backup = Published(self.market.out), None
        else:
            self.backup = database.read_bytes(), set(self.in_time)


@pytest.mark.parametrize("number", SEEDS)
def test_history_keeps_its_invariants(number):
    kind, counts = (four.Keyless, four.OwnPrices)[number % 2], Counter()
    run_state_machine_as_test(
        seed(number)(lambda: History(kind, counts)),
        # Hypothesis's first example is always its simplest, which runs no command.
        settings=settings(
            max_examples=2,
            stateful_step_count=STEPS,
            phases=[Phase.generate],
            suppress_health_check=list(HealthCheck),
        ),
    )
    print(f"Seed {number}, {kind.__name__}: {dict(counts)}")
