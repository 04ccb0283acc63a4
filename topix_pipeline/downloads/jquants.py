"""What the user's J-Quants plan has of bars, the master, summaries, closes, dividends, stakes."""

import math
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from topix_pipeline.downloads.folder import Folder, Unusable, filling, named_days, span
from topix_pipeline.downloads.jquants_api import Client, NotInPlan, OutsideWindow, is_configured
from topix_pipeline.downloads.jquants_datasets import Datasets, Fetcher
from topix_pipeline.downloads.jquants_plans import Plan, find_plan
from topix_pipeline.downloads.parts import Failures, explained
from topix_pipeline.downloads.progress import tracked
from topix_pipeline.downloads.service import Unanswered
from topix_pipeline.errors import TopixError
from topix_pipeline.messages import say
from topix_pipeline.rules import calendar
from topix_pipeline.sources.folder import find_inputs
from topix_pipeline.sources.inputs import read_input
from topix_pipeline.sources.settings import read_settings

__all__ = ["fetch", "is_configured"]


# Far enough back for every company's last summary, with the bars that show splits since.
LEAD = pd.Timedelta(days=150)
# A dividend is forecast up to a year before its ex-date, and last year's stands in for none.
DIVIDEND_LEAD = pd.Timedelta(days=400)
# The reports behind the FFWs that are in force.
STAKES_LEAD = pd.Timedelta(days=550)
FIRST_STAKES = pd.Timestamp("2020-03-01")
# So many bad days in one fetch mean that the format has changed.
MOST_BAD_DAYS = 5
# So many days in a row with no answer mean that J-Quants is down.
MOST_UNANSWERED = 2

# Its name in the notes, the days wanted, and how they are fetched.
Dataset = tuple[str, pd.DatetimeIndex, Callable[[pd.DatetimeIndex], Fetcher]]


def fetch(
    data: Path, first: pd.Timestamp | None = None, last: pd.Timestamp | None = None
) -> list[Path]:
    """The files written, after fetching all that the user's plan gives for those days."""
    client, failures, named = Client(), Failures(), named_days(first, last)
    _, last = span(first, last, calendar.FIRST_DAY)
    with filling(data, "jquants") as folder:
        start = read_settings(data).start
        opening = first or (calendar.day(start.day) if start else None)
        plan = find_plan(client)
        say("jquants_plan", plan=plan.name, window=plan.window, gives=plan.gives)
        _check_window(plan, opening, last)
        if first:
            folder.mark_done("start", first)  # so that a bare fetch finishes one that was stopped
        datasets = _datasets(Datasets(client, folder, plan), opening, last, goes_on=not first)
        datasets = [(name, folder.to_ask(name, days, named), get) for name, days, get in datasets]
        if not plan.is_paid:
            _say_how_long(datasets, client.per_minute)
        try:
            for dataset in datasets:
                _each_day(folder, dataset, failures)
        except (TopixError, OSError) as error:
            failures.messages.append(explained(error))
        if not failures.messages:
            _put_away_undated(folder)
            failures.messages += _too_old(data, plan, opening)
        failures.raise_any(folder.written)
        return folder.written


def has_latest_closes(data: Path, last: pd.Timestamp | None) -> bool:
    """Whether the prices reach the business day before `last`. The Free plan's are weeks old."""
    due = calendar.previous_day(min(last or calendar.today(), calendar.today()))
    return bool(Folder(data, "jquants").pending("bars", pd.DatetimeIndex([due])).empty)


def _check_window(plan: Plan, opening: pd.Timestamp | None, last: pd.Timestamp) -> None:
    if last < plan.first:
        raise TopixError(
            f"Your J-Quants {plan.name} plan covers {plan.window}, so it has nothing up to "
            f"{last:%F}. Choose later days, or a plan with more history."
        )
    if opening and opening - LEAD < plan.first:
        say("plan_begins_late", plan=plan.name, first=plan.first, opening=plan.first + LEAD)


def _datasets(
    get: Datasets, opening: pd.Timestamp | None, last: pd.Timestamp, goes_on: bool
) -> list[Dataset]:
    """Each from as long before the opening day as the index needs it."""
    plan, folder = get.plan, get.folder
    last = min(last, plan.last)
    opening = min(opening or last, last)

    def days(dataset: str, lead: pd.Timedelta) -> pd.DatetimeIndex:
        began = filter(None, map(folder.first_done, (dataset, "start") if goes_on else ()))
        return plan.covered(pd.date_range(min([opening - lead, *began]), last))

    def business_days(dataset: str, lead: pd.Timedelta) -> pd.DatetimeIndex:
        every = days(dataset, lead)
        return every[calendar.is_business_day(every)]

    # At five requests a minute, a year of notices would take hours.
    history = DIVIDEND_LEAD if plan.is_paid else LEAD
    # With no day given, the index may open from JPX's weights of some months ago.
    recent = LEAD if plan.is_paid and goes_on else pd.Timedelta(0)
    # The opening day's list, should that be a holiday.
    recent += opening - calendar.day(calendar.on_or_before(opening))
    # Counts of the same days as the bars, and of those that format 1 kept undated.
    disclosed = days("bars", history).union(plan.covered(_undated_days(folder)))
    indexed = business_days("master", recent)
    datasets: list[Dataset] = [
        ("bars", business_days("bars", history), get.bars),
        ("master", indexed, get.master),
        ("summaries", disclosed, get.summaries),
    ]
    if plan.has_indices:
        # Not "index closes": the days noted under that name were kept without total returns.
        datasets.append(("index bars", indexed, get.indices))
    elif plan.is_paid:
        datasets.append(("TOPIX closes", indexed, get.topix))
    if plan.has_dividends:
        datasets.append(("dividends", days("dividends", DIVIDEND_LEAD), get.dividends))
    if plan.has_stakes:
        filed = business_days("stakes", STAKES_LEAD)
        datasets.append(("stakes", filed[filed >= FIRST_STAKES], get.stakes))
    return datasets


def _say_how_long(datasets: list[Dataset], per_minute: float) -> None:
    requests = sum(len(days) for _, days, _ in datasets)
    if (minutes := math.ceil(requests / per_minute)) > 1:
        say("fetch_takes_long", requests=requests, per_minute=per_minute, minutes=minutes)


def _each_day(folder: Folder, dataset: Dataset, failures: Failures) -> None:
    """A day that fails is named and stays pending. Only in the master does it hold up the next."""
    name, days, prepare = dataset
    if days.empty:
        return
    say("fetching", dataset=name, first=days[0], last=days[-1])
    covered, bad_days, unanswered = days, 0, 0
    try:
        fetch_day = prepare(days)
        with tracked(days, f"J-Quants {name}") as in_turn:
            for day in in_turn:
                try:
                    if day in covered and fetch_day(day):
                        folder.mark_done(name, day)
                    unanswered = 0
                except OutsideWindow as window:
                    # It moves at midnight, and a dataset can have one of its own.
                    say("plan_lacks_day", dataset=name, day=day, error=str(window))
                    covered = days[days.slice_indexer(window.first, window.last)]
                except (Unusable, Unanswered, OSError) as error:
                    failures.note(f"J-Quants' {name} of {day:%F}", error)
                    unanswered += isinstance(error, Unanswered)
                    if unanswered == MOST_UNANSWERED:
                        raise TopixError("The rest of J-Quants waits for the next fetch.") from None
                    # A day of the master is kept as its changes, so a gap would lose a delisting.
                    if (bad_days := bad_days + 1) == MOST_BAD_DAYS or name == "master":
                        return
    except NotInPlan as error:
        say("plan_lacks_dataset", dataset=name, error=str(error))
    except Unanswered as error:
        failures.note(f"J-Quants' {name}", error)


def _undated(folder: Folder) -> dict[Path, pd.DatetimeIndex]:
    """The counts that format 1 kept without their period end, and the days that disclosed them."""
    paths = sorted((folder.data / "shares").glob("jquants_????-??-??.csv"))
    used_from = {path: calendar.day(path.stem.removeprefix("jquants_")) for path in paths}
    return {
        path: pd.date_range(calendar.previous_day(day), day, inclusive="left")
        for path, day in used_from.items()
    }


def _undated_days(folder: Folder) -> pd.DatetimeIndex:
    return pd.DatetimeIndex([day for days in _undated(folder).values() for day in days])


def _put_away_undated(folder: Folder) -> None:
    """Only those that summaries have replaced: the plan may no longer reach the others."""
    for path, days in _undated(folder).items():
        if folder.pending("summaries", days).empty:
            folder.put_away(path)
    if kept := _undated(folder):
        say("old_counts_kept", count=len(kept))


def _too_old(data: Path, plan: Plan, opening: pd.Timestamp | None) -> list[str]:
    """Why no run can succeed, if the Free plan's prices end too early and there are no others."""
    if plan.is_paid:
        return []
    inputs = find_inputs(data)
    if "baskets" in inputs:
        _warn_of_gap(inputs["baskets"], plan)
        return []
    if any(not path.name.startswith("jquants_") for path in inputs.get("prices", ())):
        return []
    if not read_settings(data).start and "published_weights" in inputs:
        opening = read_input("published_weights", inputs["published_weights"])["date"].min()
    if not opening or not opening > plan.last:
        return []
    return [
        f"The Free plan's prices end on {plan.last:%F}, before the index opens on {opening:%F}. "
        "Run `topix fetch baskets` for closes since then, open the index earlier with [start] in "
        "topix.toml, or take the Light plan. What was fetched is kept."
    ]


def _warn_of_gap(baskets: list[Path], plan: Plan) -> None:
    """The names of fetched baskets end in their day."""
    names = pd.Series([path.name for path in baskets]).str.extract(r"_(\d{8})\.")[0]
    first = pd.to_datetime(names, format="%Y%m%d", errors="coerce").min()
    if first > (resume := calendar.next_day(plan.last)):
        say("gap_before_baskets", last=plan.last, first=first, resume=resume)
