"""A step fills one table. Its function's parameters name the tables that it is made from."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import Any, TypeVar

import pandas as pd

from topix_pipeline.baskets.observations import Baskets, in_use
from topix_pipeline.contracts.table import Contract, name_of
from topix_pipeline.rules import calendar
from topix_pipeline.rules.indices import IndexDefinition
from topix_pipeline.rules.reviews import Review
from topix_pipeline.rules.settings import Settings
from topix_pipeline.rules.start import Openings, Start, start_of
from topix_pipeline.storage.store import Store

T = TypeVar("T")
NEVER = calendar.FIRST_DAY.as_unit("us")
BASKET_TABLES = ("basket_changes", "basket_days", "published_weights")


class Stage(IntEnum):
    """Each stage needs those before it."""

    INPUTS = 0
    REVIEWS = 1
    DAILY = 2
    ANALYSIS = 3


@dataclass
class Run:
    """What a step may know besides its tables."""

    store: Store
    settings: Settings
    # Published history: days up to the first, and FFW reviews announced by the second.
    calculated_through: pd.Timestamp = NEVER
    reviewed_through: pd.Timestamp = NEVER
    # The earliest published day for which an input has changed since the decisions were made.
    revised_from: pd.Timestamp = calendar.LAST_DAY
    # The first day for which prices or baskets have been loaded since the baskets were last read.
    loaded_from: pd.Timestamp = calendar.LAST_DAY
    # Decisions announced by this day are made.
    through: pd.Timestamp = NEVER
    reviews: list[Review] = field(default_factory=list)
    # What the daily stage is working on. Long histories are taken a window at a time.
    days: pd.DatetimeIndex = field(default_factory=lambda: pd.DatetimeIndex([]))
    indices: dict[str, IndexDefinition] = field(default_factory=dict)
    # For results that several steps or windows share.
    memo: dict[str, Any] = field(default_factory=dict)

    def once(self, name: str, make: Callable[[], T], version: object = None) -> T:
        """Made on first use, and again when `version` changes."""
        if name not in self.memo or self.memo[name][0] != version:
            self.memo.pop(name, None)
            self.memo[name] = (version, make())
        made: T = self.memo[name][1]
        return made

    @property
    def decided_through(self) -> pd.Timestamp:
        return min(self.calculated_through, self.revised_from - pd.Timedelta(days=1))

    @cached_property
    def start(self) -> Start | None:
        def days(query: str) -> pd.Series:
            return self.store.query(f"SELECT DISTINCT date FROM {query}")["date"]

        weights, baskets = days("published_weights"), pd.Series(calendar.before(days("baskets")))
        priced = days("prices WHERE date IN (SELECT date FROM published_weights)")
        openings = Openings(
            weights,
            weights[weights.isin(priced) | weights.isin(baskets)],
            baskets,
            days("published_levels WHERE index_id = 'topix' AND variant = 'price'"),
        )
        return start_of(
            self.settings, openings, self.store.day("SELECT min(date) FROM index_levels")
        )

    @cached_property
    def last_priced_day(self) -> pd.Timestamp | None:
        own, basket = (self.store.day(f"SELECT max(date) FROM {t}") for t in ("prices", "baskets"))
        return max(
            filter(None, (own, basket and calendar.day(calendar.before(basket)))), default=None
        )

    def gaps(self, days: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """The days with no closes at all, between baskets.

        Without baskets such a day is an error.
        """
        first = self.store.day("SELECT min(date) FROM baskets")
        if not first or days.empty:
            return days[:0]
        query = "SELECT DISTINCT date FROM prices WHERE date BETWEEN ? AND ?"
        own = self.store.query(query, [days[0], days[-1]])["date"]
        shown = calendar.before(self.store.query("SELECT DISTINCT date FROM baskets")["date"])
        is_priced = days.isin(own) | days.isin(shown) | days.isin(calendar.DAYS_WITHOUT_TRADING)
        return days[~is_priced & (days >= first) & (days < self.last_priced_day)]

    def baskets(self) -> Baskets | None:
        changes, days, weights = map(self.store.read, BASKET_TABLES)
        return in_use(changes, days, weights["date"], self.start)

    def prices(self, first: pd.Timestamp, last: pd.Timestamp) -> pd.DataFrame:
        query = """
            SELECT date, code, close, quote, traded_value FROM prices WHERE date BETWEEN ? AND ?
        """
        return self.store.query(query, [first, last]).sort_values("date", kind="stable")


Build = Callable[..., pd.DataFrame]
# The rows that a run replaces, as a condition and its values.
Scope = Callable[[Run], tuple[str, list[Any]]]


def whole_table(run: Run) -> tuple[str, list[Any]]:
    return "true", []


@dataclass(frozen=True)
class Step:
    contract: Contract
    group: str
    build: Build
    # Large tables that the step queries a part of, instead of taking them whole.
    queries: tuple[str, ...] = ()
    scope: Scope = whole_table
    # For published history: the column that says from when a row is restated.
    dated_by: str | None = None
    # Blocking checks, run after the write and before anything is published.
    checks: tuple[Callable[[Run], None], ...] = ()
    # Checks that only warn. They run even when the table is up to date.
    warning_checks: tuple[Callable[[Run], None], ...] = ()
    # The names of checks that the step makes as it goes: those that stop it, and those that warn.
    stops: tuple[str, ...] = ()
    warns: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return name_of(self.contract)

    @property
    def parameters(self) -> list[str]:
        return list(inspect.signature(self.build).parameters)[1:]

    @property
    def sources(self) -> list[str]:
        return [*self.parameters, *self.queries]

    def compute(self, run: Run) -> pd.DataFrame:
        return self.build(run, *(run.store.read(table) for table in self.parameters))


def step(
    steps: list[Step], contract: Contract, group: str, **options: Any
) -> Callable[[Build], Build]:
    """Add the decorated function to a stage's steps, which run in the order they are written."""

    def add(build: Build) -> Build:
        steps.append(Step(contract, group, build, **options))
        return build

    return add
