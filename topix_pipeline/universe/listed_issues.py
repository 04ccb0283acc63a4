"""A whole list of the listed issues also says who is no longer listed."""

import numpy as np
import pandas as pd

from topix_pipeline.messages import say, stocks_on
from topix_pipeline.rules import calendar
from topix_pipeline.rules.order import Order
from topix_pipeline.rules.start import Start
from topix_pipeline.timeline import is_true, look_up, stack

NO_LONGER_LISTED = "no_longer_listed"
# A successor lists two business days after the delisting as a rule, and seldom after four.
SUCCESSION_DAYS = 4


def no_longer_listed(
    securities: pd.DataFrame,
    weights: pd.DataFrame,
    actions: pd.DataFrame,
    basket_changes: pd.DataFrame,
    start: Start | None,
) -> pd.DataFrame:
    """Profile rows: a stock is off from the first list that lacks it, until it is listed again.

    A delisted stock stays in TOPIX until its successor lists, some days later. So one that the
    funds still hold waits that long, for the baskets to give the day.
    """
    listed = _whole_lists(securities, weights)
    if listed.empty:
        return pd.DataFrame()
    undated = securities.loc[securities["date"].isna() & bool(start), ["code", "market"]]
    appearances = stack(
        weights[["code", "date"]],
        undated.assign(date=start.day if start else calendar.FIRST_DAY),
        listed[["code", "date", "market"]],
    ).sort_values(["code", "date"], kind="stable", ignore_index=True)
    by_code = appearances.groupby("code")
    dates = np.append(np.unique(listed["date"]), np.datetime64("NaT"))
    appearances = appearances.assign(
        next_list=dates[np.searchsorted(dates[:-1], appearances["date"], side="right")],
        listed_again=by_code["date"].shift(-1),
        market=by_code["market"].ffill(),
    )
    gone = appearances[
        appearances["next_list"].notna()
        & ~(appearances["listed_again"] <= appearances["next_list"])
    ]

    # A list of one market says nothing of the others, and an event has the exact day.
    markets = pd.MultiIndex.from_frame(listed[["date", "market"]].drop_duplicates())
    is_covered = pd.MultiIndex.from_frame(gone[["next_list", "market"]]).isin(markets)
    status = actions[actions["type"].isin(["listing", "delisting"])]
    has_event = look_up(status, "type", gone["code"], gone["next_list"]) == "delisting"
    listed_on = status[status["type"] == "listing"].groupby("code")["date"].max()
    is_to_come = listed_on.reindex(gone["code"]).to_numpy() > gone["next_list"]
    gone = gone[(is_covered | gone["market"].isna()) & ~has_event & ~is_to_come]
    is_held = look_up(basket_changes, "index_shares", gone["code"], gone["next_list"]) > 0
    waited = calendar.after(gone["next_list"], SUCCESSION_DAYS)
    gone = gone.assign(date=np.where(is_held, waited, calendar.on_or_after(gone["next_list"])))
    gone = gone[~(gone["listed_again"] <= gone["date"])]
    back = gone.dropna(subset="listed_again")
    return stack(
        gone[["code", "date"]].assign(
            step=Order.REMOVAL,
            reason=NO_LONGER_LISTED,
            is_listed=False,
        ),
        back[["code"]].assign(
            date=calendar.on_or_after(back["listed_again"]),
            step=Order.PROFILE,
            reason="securities",
            is_listed=True,
        ),
    )


def _whole_lists(securities: pd.DataFrame, weights: pd.DataFrame) -> pd.DataFrame:
    """Without the extracts, such as a query for a few codes, that come in the same layout."""
    listed = securities[is_true(securities["is_whole_list"]) & securities["date"].notna()]
    sizes = listed.groupby("date").size()
    known = pd.concat([weights.groupby("date").size(), sizes]).sort_index(kind="stable").cummax()
    largest = known.groupby(level=0).max().reindex(sizes.index)
    return listed[listed["date"].isin(sizes.index[sizes >= largest / 2])]


def warn_of_removals(membership: pd.DataFrame, fund_dates: pd.DatetimeIndex) -> None:
    """Warn of removals whose day is a guess. A basket on that day makes it certain enough."""
    is_removal = membership["reason"] == NO_LONGER_LISTED
    if len(gone := membership[is_removal & ~membership["date"].isin(fund_dates)]):
        say("no_longer_listed", stocks=stocks_on(gone["code"], gone["date"]))
