"""What every decision on TOPIX membership works from."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from topix_pipeline.rules import calendar
from topix_pipeline.rules.reviews import Review
from topix_pipeline.rules.settings import Assumptions
from topix_pipeline.rules.start import Start
from topix_pipeline.rules.transition import REDUCING, Stage
from topix_pipeline.timeline import as_of
from topix_pipeline.universe.trading import Market


@dataclass(frozen=True)
class Facts:
    market: Market
    profiles: pd.DataFrame
    actions: pd.DataFrame
    tradable_values: pd.DataFrame
    transition_list: pd.DataFrame
    # The decisions so far → the membership timeline.
    membership: Callable[[pd.DataFrame], pd.DataFrame]
    start: Start
    assumptions: Assumptions
    # Baskets show JPX's own decisions, so the index can do without ours.
    has_baskets: bool = False
    # For a forecast alone: a base date → each constituent's share of their float market value.
    value_shares: Callable[[pd.Timestamp], pd.Series] | None = None

    def members(self, decided: pd.DataFrame, day: pd.Timestamp) -> pd.Index:
        """The codes of TOPIX's constituents on a day, given the decisions so far."""
        rows = self.membership(decided)
        known_from = self.start.day if self.start.is_from_weights else rows["date"].min()
        stocks = as_of(rows, max(day, known_from))
        return stocks.index[stocks["is_member"]]


def base_date(review: Review) -> pd.Timestamp:
    """An October decision measures to the last business day of August."""
    return calendar.last_business_day(review.year, 8)


def in_reduction(decided: pd.DataFrame, stage: Stage) -> pd.Index:
    """The stocks whose latest decision in this stage reduces their weight."""
    rows = decided[decided["effective_on"].between(stage.dates[0], stage.dates[-1])]
    latest = rows.sort_values("effective_on", kind="stable").drop_duplicates("code", keep="last")
    return pd.Index(latest.loc[latest["outcome"].isin(REDUCING), "code"]).sort_values()


def outcomes(codes: pd.Index, outcome: str, reason: str | pd.Series) -> pd.DataFrame:
    """A decision with the same outcome for each of these codes."""
    return pd.DataFrame({"outcome": outcome, "reason": reason}, index=codes)


def first_match(rows: pd.DataFrame, *cases: tuple[object, str, str]) -> pd.DataFrame:
    """The rows, each with the outcome and reason of the first case whose condition it meets."""
    rows = rows.assign(outcome="", reason="")
    for condition, outcome, reason in reversed(cases):
        rows.loc[pd.Series(condition, index=rows.index, dtype=bool), ["outcome", "reason"]] = (
            outcome,
            reason,
        )
    return rows
