"""The public Python interface. Every other module may change between releases.

from topix_pipeline.api import Topix

topix = Topix(out="output")
weights = topix.table("daily_constituents", index="topix", day="latest")
"""

import os
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from topix_pipeline.analysis.days import exported_days, named_day
from topix_pipeline.analysis.explain import explain_day, explain_period, explain_stock
from topix_pipeline.analysis.gaps import reconciliation
from topix_pipeline.errors import TopixError
from topix_pipeline.folders import OUT, data_to_read
from topix_pipeline.rules.reviews import Review
from topix_pipeline.storage.export import select
from topix_pipeline.storage.reading import reading
from topix_pipeline.storage.store import Store

__all__ = ["Topix", "TopixError"]

# As for the commands: "2025-12-30", "2025/12/30", 20251230 or "latest". Or a date.
Day = str | int | date | None


class Topix:
    """Read-only access to what was last published. No connection is kept between calls."""

    def __init__(self, out: str | Path | None = None, data: str | Path | None = None) -> None:
        """The folders default as they do for the commands. Only forecasts read `data`."""
        self._out = Path(out or os.environ.get("TOPIX_OUT") or OUT)
        self._named_data = data or os.environ.get("TOPIX_DATA")

    @property
    def _data(self) -> Path:
        """Found at each call, as a later run can replace the demo with real data."""
        return data_to_read(Path(self._named_data) if self._named_data else None, self._out)

    def table(
        self,
        name: str,
        *,
        index: str | None = None,
        first: Day = None,
        last: Day = None,
        day: Day = None,
    ) -> pd.DataFrame:
        """The rows that `topix export` gives with --from, --to and --date."""
        with reading(self._out) as connection:
            days = exported_days(
                connection, name, index, {"first": first, "last": last, "day": day}
            )
            return Store(connection).query(*select(connection, name, index, *days))

    def explain(self, stock: str, day: Day = None, *, index: str = "topix") -> dict[str, Any]:
        """`topix explain CODE --json`, with `holders` as a DataFrame."""
        with reading(self._out) as connection:
            on = named_day(connection, day, "day", index)
            return _with_frames(explain_stock(connection, str(stock), on, index))

    def explain_day(self, day: Day = None, *, index: str = "topix") -> dict[str, Any]:
        """`topix explain --json`, with each of its lists as a DataFrame."""
        with reading(self._out) as connection:
            on = named_day(connection, day, "day", index)
            return _with_frames(explain_day(connection, on, index))

    def explain_period(
        self,
        first: Day = None,
        last: Day = None,
        *,
        index: str = "topix",
        variant: str = "price",
        stock: str | None = None,
    ) -> dict[str, Any]:
        """`topix explain --from --to --json`, with each of its lists as a DataFrame.

        Both days are included. The `bp` of `stocks` and of `other` add up to the period's return.
        """
        with reading(self._out) as connection:
            days = (
                named_day(connection, first, "first", index),
                named_day(connection, last, "last", index),
            )
            wanted = None if stock is None else str(stock)
            return _with_frames(explain_period(connection, *days, index, variant, wanted))

    def forecast(self, review: str | None = None, *, assets: float | None = None) -> pd.DataFrame:
        """The rows that `topix forecast --review YYYY-MM` gives. Default: the next review.

        `attrs["caveats"]` lists what it rests on and what it lacks, as the command prints them.
        """
        from topix_pipeline.forecasting.forecast import forecast  # slow to import

        when = None if review is None else Review.from_key(review)
        made = forecast(self._data, self._out, when, assets)
        rows = made.rows
        rows.attrs["caveats"] = [str(note) for note in made.notes]
        return rows

    def backtest(self) -> dict[str, pd.DataFrame]:
        """Each section of `topix backtest` as a DataFrame."""
        from topix_pipeline.forecasting.backtest import backtest

        return _with_frames(backtest(self._data, self._out))

    def reconcile(self) -> dict[str, pd.DataFrame]:
        """Each section of `topix reconcile` as a DataFrame."""
        with reading(self._out) as connection:
            return _with_frames(reconciliation(connection))


def _with_frames(answer: dict[str, Any]) -> dict[str, Any]:
    # Usually empty, and then still to be added up.
    columns = {"other": ["reason", "points", "bp"]}
    return {
        key: pd.DataFrame(v, columns=columns.get(key)) if isinstance(v, list) else v
        for key, v in answer.items()
    }
