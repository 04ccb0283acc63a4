"""What a run is to do, worked out once from the inputs and given to the assets as a value."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from topix_pipeline.errors import InputError
from topix_pipeline.rules import calendar
from topix_pipeline.rules.indices import IndexDefinition
from topix_pipeline.rules.reviews import Review, reviews_between
from topix_pipeline.rules.settings import Settings
from topix_pipeline.rules.start import Openings, Start, start_of
from topix_pipeline.runs.watermarks import NEVER, Watermarks
from topix_pipeline.storage.store import Store

# The tables that say where the index opens, and those that the whole plan is made from.
START_SOURCES = ("prices", "baskets", "published_weights", "published_levels")
PLAN_SOURCES = (*START_SOURCES, "reports", "basket_days")
# A window holds about this many stock-days, which bounds memory.
WINDOW_CELLS = 5_000_000
NO_DAYS = pd.DatetimeIndex([], dtype="datetime64[us]")


class RunOptions(NamedTuple):
    # Default: the last day with prices, or for FFWs alone today.
    through: pd.Timestamp | None = None
    with_index: bool = True
    restate_from: pd.Timestamp | None = None
    # Go on past the last prices, as if they stood still. Never publish this.
    is_projected: bool = False
    # Let the latest figures stand in for those that a decision lacks. Never publish this either.
    is_forecast: bool = False

    def to_json(self) -> list[Any]:
        """The options that unpublished work is kept with."""
        return [self.through and f"{self.through:%F}", self.with_index]

    @classmethod
    def from_json(cls, kept: list[Any] | None) -> "RunOptions":
        """The options that unpublished work was kept with, or else the defaults."""
        return cls(kept[0] and calendar.day(kept[0]), kept[1]) if kept else cls()


class Window(NamedTuple):
    """Some days to calculate, for some indices."""

    days: pd.DatetimeIndex
    indices: dict[str, IndexDefinition]
    # These days are published, and only these indices lack them.
    is_catching_up: bool = False

    @property
    def day_before(self) -> pd.Timestamp:
        return calendar.previous_day(self.days[0])

    @property
    def span(self) -> tuple[str, list[object]]:
        """SQL for its rows of a table by date and index, with the values."""
        where = "date BETWEEN ? AND ? AND list_contains(?, index_id)"
        return where, [self.days[0], self.days[-1], list(self.indices)]


@dataclass(frozen=True)
class Plan:
    options: RunOptions
    settings: Settings
    published: Watermarks
    start: Start | None
    last_priced_day: pd.Timestamp | None
    # The days with no closes at all, since the first basket. Without baskets they are errors.
    gaps: pd.DatetimeIndex
    # The business days still to calculate. The last is never a gap.
    days: pd.DatetimeIndex
    windows: tuple[Window, ...]
    # Why the index cannot be calculated, if it cannot.
    obstacle: str | None
    # Decisions announced by this day are made.
    through: pd.Timestamp
    # The FFW reviews that are not yet published.
    new_reviews: tuple[Review, ...]

    @property
    def opened(self) -> Start | None:
        """The opening, if there are prices. Without any the free-float chain runs alone."""
        return self.start if self.last_priced_day else None

    @property
    def opening(self) -> Start:
        """The opening, for an asset that cannot do without an index."""
        if self.obstacle or not self.start:
            raise InputError(self.obstacle)
        return self.start

    @property
    def last_day(self) -> pd.Timestamp:
        """The index's last day once the plan is carried out."""
        return max([self.published.calculated_through, *self.days[-1:]])

    @cached_property
    def summary(self) -> str:
        """Text that is equal for two plans of the same work."""
        windows = [(each.days[0], each.days[-1], list(each.indices)) for each in self.windows]
        dates = self.last_priced_day, self.through, self.published.calculated_through
        return repr(
            (self.options[-2:], windows, list(self.gaps), self.obstacle, dates, self.new_reviews)
        )


def opened_on(store: Store) -> pd.Timestamp | None:
    """TOPIX's first stored day."""
    return store.day("SELECT min(date) FROM index_levels WHERE index_id = 'topix'")


def openings(store: Store) -> Openings:
    """The days on which the loaded inputs could open the index."""
    weights = _days(store, "published_weights")
    baskets = pd.Series(calendar.before(_days(store, "baskets")))
    priced = _days(store, "prices WHERE date IN (SELECT date FROM published_weights)")
    levels = _days(store, "published_levels WHERE index_id = 'topix' AND variant = 'price'")
    return Openings(weights, weights[weights.isin(priced) | weights.isin(baskets)], baskets, levels)


def find_start(store: Store, settings: Settings, published: Watermarks) -> Start | None:
    """The index's opening. It is an error if the published index opened on another day."""
    stored = opened_on(store) if published.calculated_through > NEVER else None
    start = start_of(settings, openings(store), stored)
    if stored and (not start or start.day != stored):
        opening = f"opens on {start.day:%F}" if start else "has no opening"
        raise InputError(
            f"The stored index opened on {stored:%F}, but this data folder {opening}. For other "
            f"data, choose another --out. To replace the stored history, pass --restate-from "
            f"{min(stored, start.day if start else stored):%F}."
        )
    return start


def make_plan(
    store: Store,
    data: Path,
    options: RunOptions,
    settings: Settings,
    published: Watermarks,
    start: Start | None,
    at_least: pd.Timestamp,
) -> Plan:
    """The days and reviews after the `published` watermarks, with decisions to `at_least`."""
    # A day whose baskets were all old has none.
    fund_dates = _days(
        store,
        "baskets EXCEPT SELECT date FROM basket_days GROUP BY date HAVING bool_and(role <> 'lead')",
    )
    basket_closes = pd.DatetimeIndex(calendar.before(fund_dates))
    own_last = store.day("SELECT max(date) FROM prices")
    last = max([*basket_closes, *filter(None, [own_last])], default=None)
    gaps = NO_DAYS
    if len(fund_dates):
        priced = [*_days(store, "prices"), *basket_closes, *calendar.DAYS_WITHOUT_TRADING]
        gaps = calendar.business_days(fund_dates.min(), last).difference(pd.DatetimeIndex(priced))

    obstacle = _obstacle(data, start, last, options.through)
    days, windows = NO_DAYS, []
    if start and last and not obstacle and options.with_index:
        end = options.through if options.is_projected else min(options.through or last, last)
        days = calendar.business_days(start.day, end)
        days = days[(days > published.calculated_through) & (days <= days.difference(gaps).max())]
        [(stocks,)] = store.execute(
            "SELECT count(DISTINCT code) FROM (SELECT code FROM prices WHERE date = ? "
            "UNION ALL SELECT code FROM baskets WHERE date = ?)",
            [own_last, max(fund_dates, default=None)],
        )
        size = max(1, WINDOW_CELLS // max(stocks, 1))
        spans = [*_catching_up(settings, published, start), Window(days, settings.all_indices)]
        windows = [part for span in spans for part in _split(span, gaps, size)]

    has_index = options.with_index and start and last
    asked = days[-1:] if has_index else [options.through or calendar.today()]
    through = max([at_least, *asked])
    first_filed = store.day("SELECT min(filed_on) FROM reports")
    reviews = []
    if first_filed:
        reviews = reviews_between(max(first_filed, published.reviewed_through), through)
    return Plan(
        options=options,
        settings=settings,
        published=published,
        start=start,
        last_priced_day=last,
        gaps=gaps,
        days=days,
        windows=tuple(windows),
        obstacle=obstacle,
        through=through,
        new_reviews=tuple(reviews),
    )


def _days(store: Store, rows: str) -> pd.Series:
    return store.query(f"SELECT DISTINCT date FROM {rows}")["date"]


def _obstacle(
    data: Path, start: Start | None, last: pd.Timestamp | None, through: pd.Timestamp | None
) -> str | None:
    if not start:
        return (
            f"{data} does not say where the index opens. Put [start] with date and level in "
            "topix.toml, add published_weights and published_levels, or get baskets with "
            "`topix fetch`. For FFWs alone, use `topix ffw`. To try a fictional market, use "
            "`topix demo`."
        )
    if not last or last < start.day:
        return (
            f"{data} has no prices from the opening day, {start.day:%F}. Add them, get closes "
            "with `topix fetch baskets`, or open earlier with [start]."
        )
    if through and through < start.day:
        return f"The index opens on {start.day:%F}, after {through:%F}."
    return None


def _catching_up(settings: Settings, published: Watermarks, start: Start) -> list[Window]:
    """Windows of the published days that an index lacks, as it is new or back in topix.toml."""
    behind: dict[pd.Timestamp, dict[str, IndexDefinition]] = {}
    for key, index in settings.all_indices.items():
        behind.setdefault(published.indices_through.get(key, NEVER), {})[key] = index
    days = calendar.business_days(start.day, published.calculated_through)
    return [Window(days[days > last], indices, True) for last, indices in sorted(behind.items())]


def _split(span: Window, gaps: pd.DatetimeIndex, size: int) -> list[Window]:
    """The span as windows of `size` days. Each ends on a day with closes, for the next one."""
    if (days := span.days).empty:
        return []
    ends = days.searchsorted([*days.difference(gaps)[size - 1 : -1 : size], days[-1]], "right")
    return [span._replace(days=days[first:end]) for first, end in pairwise([0, *ends])]
