"""Corporate actions, scripted and random, and the share counts that follow from them."""

import numpy as np
import pandas as pd

from topix_pipeline.rules import calendar
from topix_pipeline.rules.event_types import ALLOTMENTS
from topix_pipeline.sample.companies import codes_by_key
from topix_pipeline.sample.stories import Story

# Type → the chance in a company's year, and the largest size as a fraction of listed shares.
_BACKGROUND = {
    "split": (0.035, np.nan),
    "warrant_exercise": (0.15, 0.006),
    "treasury_cancellation": (0.1, 0.025),
    "public_offering": (0.03, 0.09),
}
# These move shares from one holder to another.
_TRANSFERS = ("tender_offer", "ffw_change")
_COLUMNS = ["code", "type", "date", "size", "ratio", "price", "related", "value", "announced_on"]
_FLAGS = ["is_unannounced", "is_idle"]
_T_PLUS_2 = pd.Timestamp("2019-07-16")


def settlement_lag(dates: pd.Series) -> np.ndarray:
    """Business days from an ex-date to its record date."""
    return np.where(dates >= _T_PLUS_2, 1, 2)


def _background(codes: pd.Index, years: range, rng: np.random.Generator) -> pd.DataFrame:
    frames = []
    for kind, (chance, largest) in _BACKGROUND.items():
        company, year = np.nonzero(rng.random((len(codes), len(years))) < chance)
        count = len(company)
        months = (12 * (years[0] - 1970 + year) + rng.integers(0, 12, count)).astype("M8[M]")
        # Mid-month, clear of the opening day and of ex-dividend dates.
        dates = calendar.on_or_after(months.astype("M8[D]") + rng.integers(9, 19, count))
        frame = pd.DataFrame({"code": codes[company], "type": kind, "date": dates})
        frame["size"] = largest * rng.uniform(0.2, 1, count)
        if kind == "split":
            frame["ratio"] = rng.choice([2.0, 2.0, 2.0, 4.0], count)
            frame["is_unannounced"] = rng.random(count) < 0.5
            frame = frame.groupby("code").head(2)  # more would leave a price of a few yen
        frames.append(frame)
    return pd.concat(frames).drop_duplicates(["code", "date"])


def make_actions(
    companies: pd.DataFrame, stories: list[Story], years: range, rng: np.random.Generator
) -> pd.DataFrame:
    """Every action in date order, with the company's counts after it.

    `units` is the number of shares that one opening share has become.
    """
    codes = codes_by_key(companies)
    scripted = [
        {"code": codes[story.key], **event}
        for story in stories
        for event in story.events
        if event["date"].year in years and event.get("related", story.key) in codes
    ]
    background = _background(companies.index[companies["key"] == ""], years, rng)
    actions = pd.DataFrame(scripted + background.to_dict("records"), columns=_COLUMNS + _FLAGS)
    actions[_FLAGS] = actions[_FLAGS].eq(True)
    actions = actions.astype({"date": "datetime64[us]", "ratio": float, "price": float})
    actions = actions.sort_values(["date", "code"], ignore_index=True)
    actions["related_code"] = actions["related"].map(codes)

    capital = companies["listed"] * companies["price"]
    for row, merger in actions[actions["type"] == "merger"].iterrows():
        actions.loc[row, "size"] = capital[merger["related_code"]] / capital[merger["code"]]
    actions["ffw"] = (actions["code"].map(companies["ffw"]) - actions["size"]).round(2)
    actions["ffw"] = actions["ffw"].where(actions["type"] == "ffw_change")
    return actions.join(_counts(companies, actions))


def _counts(companies: pd.DataFrame, actions: pd.DataFrame) -> pd.DataFrame:
    state = {row.Index: (row.listed, row.unlisted, 1.0) for row in companies.itertuples()}
    rows = []
    for action in actions.itertuples():
        listed, unlisted, units = state[action.code]
        shares = np.round(listed * action.size, -2)
        if action.type == "split" or action.type in ALLOTMENTS:
            factor = action.ratio if action.type == "split" else 1 + action.ratio
            listed, unlisted, units = round(listed * factor), unlisted * factor, units * factor
        elif action.type == "treasury_cancellation":
            listed -= shares
        elif action.type == "government_sale":
            listed, unlisted = listed + shares, unlisted - shares
        elif not np.isnan(shares) and action.type not in _TRANSFERS:
            listed += shares
        state[action.code] = (listed, unlisted, units)
        rows.append((shares, listed, unlisted, units))
    return pd.DataFrame(rows, columns=["shares", "listed", "unlisted", "units"], dtype=float)


def counts_on(
    companies: pd.DataFrame, actions: pd.DataFrame, codes: pd.Series, dates: pd.Series
) -> pd.DataFrame:
    """`listed`, `unlisted` and `units` as a report on each date gives them."""
    # A split counts from the day after its record date, not from its ex-rights day.
    record = calendar.after(actions["date"], settlement_lag(actions["date"]))
    effective = actions["date"].mask(actions["type"] == "split", record + np.timedelta64(1, "D"))
    # Nor can a later action's counts, which hold the split, come into view before it.
    ledger = actions[["code", "listed", "unlisted", "units"]].assign(
        date=effective.groupby(actions["code"]).cummax()
    )
    opening = companies[["listed", "unlisted"]].reset_index()
    opening = opening.assign(units=1.0, date=calendar.day(calendar.FIRST_DAY))
    ledger = pd.concat([opening, ledger]).sort_values("date", kind="stable")
    asked = pd.DataFrame({"code": codes, "date": dates}).astype(ledger[["code", "date"]].dtypes)
    asked = asked.sort_values("date", kind="stable")
    found = pd.merge_asof(asked, ledger, on="date", by="code").set_axis(asked.index)
    return found.reindex(codes.index)


def events_table(actions: pd.DataFrame) -> pd.DataFrame:
    """The input `events`, for those of the actions that are announced."""
    events = actions[(actions["type"] != "unexplained") & ~actions["is_unannounced"]]
    return events.assign(shares=events["shares"].mask(events["type"] == "ffw_change"))


def shares_table(
    companies: pd.DataFrame, actions: pd.DataFrame, start: pd.Timestamp
) -> pd.DataFrame:
    """The input `shares`."""
    opening = companies.assign(date=companies["listed_on"].fillna(start)).reset_index()
    rows = [opening, actions[actions["type"] == "unexplained"]]
    shares = pd.concat([frame[["code", "date", "listed"]] for frame in rows])
    return shares.rename(columns={"listed": "listed_shares"})
