"""Forecast each past review as it could have been, and score it."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from topix_pipeline.analysis import scores
from topix_pipeline.analysis.gaps import reconciliation
from topix_pipeline.analysis.query import Record
from topix_pipeline.assets.graph import FACTS, build, dry_run
from topix_pipeline.errors import InputError
from topix_pipeline.forecasting.forecast import forecast_before_announcement
from topix_pipeline.messages import say
from topix_pipeline.rules import calendar
from topix_pipeline.rules.reviews import Review, reviews_between
from topix_pipeline.runs.plan import RunOptions
from topix_pipeline.runs.workspace import Workspace


def backtest(data: Path, out: Path, since: Review | None = None) -> dict[str, list[Record]]:
    """The scores of the stored forecasts, and of a replay of each past review from `since` on."""
    with dry_run(data, out, RunOptions(with_index=False)) as work:
        build(work, FACTS)
        past = [review for review in _judged(work) if not since or review >= since]
        made = [*scores.recorded(work.store), *_replayed(data, out, past)]
        found = scores.scores(work.store, made)
        return found | {"weights": reconciliation(work.store.connection)["weights"]}


def _judged(work: Workspace) -> list[Review]:
    """The reviews with something to forecast from before them, and an answer after."""
    store = work.store
    filed = store.day("SELECT min(filed_on) FROM reports") or calendar.LAST_DAY
    opened = work.start.day if work.start else calendar.LAST_DAY
    last = store.day(
        "SELECT max(date) FROM (SELECT date FROM official_ffw UNION ALL SELECT date FROM anchors "
        "UNION ALL SELECT date FROM basket_anchors)"
    )
    return [
        review
        for review in (reviews_between(min(filed, opened, last), last) if last else [])
        if (filed < review.announced_on and len(scores.official_after(store, review)))
        or (opened < review.announced_on and len(scores.observed_after(store, review)))
    ]


def _replayed(data: Path, out: Path, reviews: list[Review]) -> Iterator[pd.DataFrame]:
    for number, review in enumerate(reviews, 1):
        say("forecasting", review=review.key, number=number, count=len(reviews))
        try:
            made = forecast_before_announcement(data, out, review)
            rows = made.record(calendar.previous_day(review.announced_on))
        except InputError as error:
            say("could_not_forecast", review=review.key, error=str(error))
            continue
        if len(rows):
            yield rows.assign(kind=scores.REPLAYED)
