"""What the exchange would publish: listed issues, first FFWs, tradable values and lists."""

import numpy as np
import pandas as pd

from topix_pipeline.rules import calendar
from topix_pipeline.rules.classification import SIZES
from topix_pipeline.sample.actions import counts_on
from topix_pipeline.sample.companies import fiscal_years, is_listed
from topix_pipeline.sample.stories import BN, RESTRUCTURING

TRADABLE_YEARS = range(2021, 2024)
_FIRST_DECISION = pd.Timestamp("2021-06-30")
_TOP_MARKETS = ("first", "prime")
_LIQUIDITY_FACTOR = 0.75
# Where each size class ends, as a rank and, for a small market, as a fraction of constituents.
_SIZE_RANKS = np.array([30, 100, 500, 1000])
_SIZE_FRACTIONS = np.array([0.1, 0.25, 0.55, 0.75])


def _issues_on(companies: pd.DataFrame, actions: pd.DataFrame, day: pd.Timestamp) -> pd.DataFrame:
    """The listed companies as they stand on a day, largest first."""
    issues = companies.copy()
    for action in actions[(actions["date"] <= day) & actions["size"].isna()].itertuples():
        if action.type == "market_transfer":
            issues.loc[action.code, ["market", "segment"]] = [action.value, "prime"]
        elif action.type == "sector_change":
            issues.loc[action.code, "sector33"] = action.value
        elif action.type.startswith("financial_holding"):
            issues.loc[action.code, "is_financial_holding"] = action.type.endswith("start")
    issues = issues[is_listed(issues, day)].sort_values("value", ascending=False, kind="stable")
    issues["is_member"] = issues["market"].isin(_TOP_MARKETS)
    if day >= RESTRUCTURING:
        issues["market"] = issues["segment"]
    return issues.reset_index()


def _sized(issues: pd.DataFrame, is_member: pd.Series) -> pd.DataFrame:
    ends = np.minimum(_SIZE_RANKS, np.ceil(_SIZE_FRACTIONS * is_member.sum()))
    sizes = np.array(list(SIZES))[np.searchsorted(ends, is_member.cumsum())]
    return issues.assign(size=pd.Series(sizes).where(is_member))


def _enters_topix(companies: pd.DataFrame) -> pd.Series:
    """Of a new listing: the scripted ones are either large or tiny."""
    return companies["listed_on"].notna() & (companies["value"] > 50 * BN)


def securities(companies: pd.DataFrame, actions: pd.DataFrame, days: pd.Index) -> pd.DataFrame:
    """The input `securities`: the opening list, October's size classes, and each new listing."""
    opening = _issues_on(companies, actions, days[0]).assign(date=pd.NaT)
    frames = [_sized(opening, opening["market"].isin(_TOP_MARKETS))]
    if RESTRUCTURING in days:
        issues = _issues_on(companies, actions, RESTRUCTURING)
        frames.append(_sized(issues, issues["is_member"]).assign(date=RESTRUCTURING))
    for year in range(days[0].year, days[-1].year + 1):
        # October's review of size classes. Any stock that joins later is among the smallest.
        issues = _issues_on(companies, actions, day := calendar.last_business_day(year, 10))
        issues = _sized(issues, issues["is_member"] | _enters_topix(issues))
        frames.append(issues.assign(date=day, size=issues["size"].fillna("small2")))
    for code, day in companies["listed_on"].dropna().items():
        issues = _issues_on(companies, actions, day)
        issues = _sized(issues, issues["is_member"] | _enters_topix(issues))
        frames.append(issues[issues["code"] == code].assign(date=day))
    return pd.concat(frames).sort_values(["date", "code"], na_position="first")


def published_ffw(companies: pd.DataFrame) -> pd.DataFrame:
    """The official FFW of each new listing.

    New listings have no report yet. An entrant has the liquidity factor; a successor not.
    """
    new = companies[companies["listed_on"].notna()].reset_index()
    factor = np.where(_enters_topix(new) & new["predecessor"].isna(), _LIQUIDITY_FACTOR, 1)
    return new.assign(date=new["listed_on"], ffw=(np.ceil(new["ffw"] * 20) / 20 * factor).round(5))


def liquidity_list(
    companies: pd.DataFrame, actions: pd.DataFrame, start: pd.Timestamp
) -> pd.DataFrame:
    """The least traded 8% of the opening constituents."""
    members = _issues_on(companies, actions, start).query("market in @_TOP_MARKETS")
    listed = members.nsmallest(max(1, round(0.08 * len(members))), "turnover").sort_values("code")
    return listed.assign(date=calendar.last_business_day(start.year, 4))


def index_members(companies: pd.DataFrame, actions: pd.DataFrame, days: pd.Index) -> pd.DataFrame:
    """The input `index_members`, for the three indices that take a list."""
    day = max(days[0], RESTRUCTURING)
    issues = _issues_on(companies, actions, day).assign(date=day)
    # The lists are never revised, so they take no stock that leaves its market.
    leavers = actions.loc[actions["type"].isin(["market_transfer", "delisting"]), "code"]
    issues = issues[~issues["code"].isin(leavers) & (day in days)]
    growth, standard = (issues[issues["market"] == market] for market in ("growth", "standard"))
    lists = {
        "growth_250": growth.head(250),
        "growth_core": growth.head(min(20, (len(growth) + 1) // 2)),
        "standard_top20": standard.head(min(20, (len(standard) + 1) // 2)),
    }
    return pd.concat(rows.assign(index_id=name) for name, rows in lists.items())


def tradable_values(
    companies: pd.DataFrame, actions: pd.DataFrame, prices: pd.DataFrame
) -> pd.DataFrame:
    """The values of First Section stocks on the base dates in one year's prices."""
    year = prices["date"].iloc[0].year
    issues = _issues_on(companies, actions, RESTRUCTURING - pd.Timedelta(days=1))
    first = companies.loc[issues.loc[issues["is_member"], "code"]]
    ends = fiscal_years(first, range(year, year + 1)).rename(columns={"period_end": "date"})
    rows = pd.concat([first.reset_index().assign(date=_FIRST_DECISION), ends], ignore_index=True)
    rows = rows[(rows["date"] >= _FIRST_DECISION) & (rows["date"].dt.year == year)]
    rows = rows[is_listed(rows, rows["date"])].drop_duplicates(["code", "date"])
    rows = rows.sort_values(["date", "code"], ignore_index=True)
    closes = prices[["date", "code", "close"]].dropna()
    close = pd.merge_asof(rows[["code", "date"]], closes, on="date", by="code")
    listed = counts_on(companies, actions, rows["code"], rows["date"])["listed"]
    rows["tradable_value"] = (close["close"] * listed * rows["ffw"]).round(-6)
    return rows[["code", "date", "tradable_value"]].dropna()
