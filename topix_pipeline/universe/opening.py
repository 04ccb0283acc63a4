"""Who was in TOPIX before it opens from its parts, as far as the lists of securities show.

The rules are followed from the first list on, so that the weights do not depend on the opening day.
"""

import pandas as pd

from topix_pipeline.messages import say
from topix_pipeline.rules import calendar
from topix_pipeline.rules.order import Order
from topix_pipeline.timeline import as_of, is_true, look_up, stack
from topix_pipeline.universe.size_classes import last_size_review

# The markets since April 2022, none of which says by itself who is in TOPIX.
MARKETS = ("prime", "standard", "growth")


def listed_stocks(securities: pd.DataFrame) -> pd.DataFrame:
    """The rows of domestic common stocks. `shows_classes` is true where a blank means no class."""
    rows = securities[securities["market"].notna() & (securities["market"] != "other")]
    dates = pd.Series(calendar.on_or_after(rows["date"]), index=rows.index)
    rows = rows.assign(date=dates.mask(rows["date"].isna(), calendar.FIRST_DAY))
    is_classed = rows["size"].notna().astype(float).where(rows["market"] == "prime")
    # A file of J-Quants' changes may hold no stock with a class, so whole lists speak for it.
    is_change = rows["is_whole_list"].notna() & ~is_true(rows["is_whole_list"])
    whole_lists_do = is_classed[is_true(rows["is_whole_list"])].mean() > 0.5
    shows_classes = is_classed.groupby(rows["date"]).transform("mean") > 0.5
    rows = rows.assign(shows_classes=shows_classes | (is_change & whole_lists_do))
    return rows.sort_values("date", kind="stable")


def first_list_day(listed: pd.DataFrame, opened_on: pd.Timestamp) -> pd.Timestamp:
    """The day by which most of the stocks that are known at the opening had a row."""
    days = listed[listed["date"] <= opened_on].drop_duplicates("code")["date"]
    return days.iloc[len(days) // 2] if len(days) else opened_on


def first_constituents(
    listed: pd.DataFrame, profiles: pd.DataFrame, day: pd.Timestamp, reduced: pd.Series
) -> pd.Index:
    """The First Section, and since then the stocks with a size class, or else the Prime market.

    The stocks that were `reduced` from 2022 were constituents, whatever a later list shows.
    """
    stocks = as_of(profiles, day)
    rows = as_of(listed, day).reindex(stocks.index)
    is_in = rows["size"].notna().where(is_true(rows["shows_classes"]), stocks["market"] == "prime")
    is_in = stocks["market"].isin(MARKETS) & (is_true(is_in) | stocks.index.isin(reduced))
    return stocks.index[is_true((is_in | (stocks["market"] == "first")) & stocks["is_listed"])]


def by_size_class(
    listed: pd.DataFrame,
    profiles: pd.DataFrame,
    entries: pd.DataFrame,
    removals: pd.DataFrame,
    opened_on: pd.Timestamp,
) -> pd.DataFrame:
    """Membership rows from the dated lists up to the opening. Only a constituent has a class."""
    rows = listed[listed["date"] > calendar.FIRST_DAY]
    # A list that classes every stock, even of the growth markets, gives sizes and not membership.
    has_growth = rows["market"].isin(["growth", "mothers"]).groupby(rows["date"]).transform("any")
    rows = rows[~(has_growth & rows["size"].notna().groupby(rows["date"]).transform("all"))]
    # A Prime stock with no class at the opening can be a new listing that was still to enter.
    latest = as_of(listed, opened_on)
    is_left_out = latest["shows_classes"] & latest["size"].isna() & (latest["market"] == "prime")
    waiting = latest.index[is_left_out].difference(entries["code"])
    later = rows[(rows["date"] > opened_on) & rows["size"].notna() & rows["code"].isin(waiting)]
    rows = stack(rows[rows["date"] <= opened_on], later.drop_duplicates("code"))

    codes, days = rows["code"], rows["date"]
    is_out = is_true(look_up(profiles, "is_designated", codes, days))
    is_out &= look_up(removals, "date", codes, days).notna()
    is_in = rows["size"].notna() & is_true(look_up(profiles, "is_listed", codes, days)) & ~is_out
    # An entrant can go without a class until the next review of the classes.
    is_new = look_up(entries, "date", codes, days) >= last_size_review(days)
    has_none = rows["size"].isna() & rows["shows_classes"] & rows["market"].isin(MARKETS) & ~is_new
    rows = rows.assign(step=Order.INCLUSION, reason="securities", is_member=is_in)
    return rows.loc[is_in | has_none, ["code", "date", "step", "reason", "is_member"]]


def say_how_it_opens(listed: pd.DataFrame, opening: pd.Index, opened_on: pd.Timestamp) -> None:
    """Say so if the Prime market has to stand in for TOPIX. `opening` are its first codes."""
    stocks = as_of(listed, opened_on)
    prime = stocks[(stocks["market"] == "prime") & stocks.index.isin(opening)]
    was_first_section = prime.index.isin(listed.loc[listed["market"] == "first", "code"])
    if len(prime) and not (prime["shows_classes"].any() or was_first_section.any()):
        say("opens_with_prime", day=opened_on)


def from_opening(history: pd.DataFrame, opened_on: pd.Timestamp) -> pd.DataFrame:
    """The timeline with one row for each constituent of the opening day, and all that follows."""
    stocks = as_of(history, opened_on).reset_index()
    opening = stocks[stocks["is_member"]].assign(
        date=opened_on, step=Order.INCLUSION, reason="opening"
    )
    rows = stack(opening, history[history["date"] > opened_on]).astype(history.dtypes)
    return rows.sort_values("code", kind="stable", ignore_index=True)
