"""The table of companies, indexed by code, from which every input is made."""

from collections.abc import Iterator
from itertools import chain

import numpy as np
import pandas as pd

from topix_pipeline.sample import names
from topix_pipeline.sample.stories import LEADERS, Story

MAX_COMPANIES = 15_000
_LETTERS = "ACDFGHJKLMNPRSTUWXY"
_LETTERS_FROM = pd.Timestamp("2024-01-01")
# The market before April 2022, the one after, and how its companies compare in size.
_MARKETS = [
    *[("first", "prime", 1.0)] * 6,
    ("first", "standard", 0.6),
    ("second", "standard", 0.25),
    ("mothers", "growth", 0.2),
    ("jasdaq", "standard", 0.25),
    ("jasdaq", "growth", 0.2),
]
_COMMON_SECTORS = ["2050", "3050", "3200", "3600", "3650", "5250", "6050", "6100", "7050", "9050"]
_SCRIPTED = {"month": 3, "turnover": 1.0, "payout": 0.02, "market": "first", "segment": "prime"}


def make_companies(count: int, stories: list[Story], rng: np.random.Generator) -> pd.DataFrame:
    """A row for each fictional company.

    Scripted companies come first, so their codes do not depend on the seed.
    """
    plain = count - len(stories)
    ranks = np.r_[np.arange(LEADERS), np.zeros(len(stories) - LEADERS), LEADERS + np.arange(plain)]
    markets = [_MARKETS[0]] * len(stories) + [_MARKETS[i % len(_MARKETS)] for i in range(plain)]
    frame = pd.DataFrame(markets, columns=["market", "segment", "value"])
    # A power law in which the largest has about 7% of a small market, and 4,000 have ¥400 tn.
    frame["value"] *= 2e13 * (count / 4000) ** 0.75 * (1 + ranks / 14) ** -1.7
    frame = frame.assign(
        price=np.exp(rng.uniform(np.log(700), np.log(5000), count)).round(),
        turnover=np.exp(rng.normal(0, 0.35, count)),
        payout=rng.choice([0, 0.012, 0.02, 0.03], count, p=[0.1, 0.3, 0.35, 0.25]),
        month=rng.choice([3, 12, 2, 9, 6, 5, 8, 11], count, p=[0.6, 0.14, *[0.05] * 4, 0.03, 0.03]),
        unlisted=0.0,
        is_financial_holding=False,
        **dict.fromkeys(["late_year", "amended_year", "december_from"], np.nan),
        **dict.fromkeys(["sector33", "key", "parent", "predecessor"], ""),
        **dict.fromkeys(["listed_on", "delisted_on"], pd.Series(dtype="datetime64[us]")),
    )
    for row, story in enumerate(stories):
        traits = {**_SCRIPTED, **story.traits, "key": story.key}
        for event in story.events:
            if event["type"] == "listing":
                traits |= {"listed_on": event["date"], "predecessor": event.get("related", "")}
                traits["market"] = event["value"]
                traits["segment"] = event["value"].replace("first", "prime")
            elif event["type"] == "delisting":
                traits["delisted_on"] = event["date"]
        for column, value in traits.items():
            frame.loc[row, column] = value

    is_open = frame["sector33"] == ""
    every_sector = rng.permutation(list(names.TRADES))
    # Filled from the end: the scripted companies are the ones that may leave.
    sectors = np.r_[every_sector, rng.choice([*names.TRADES, *_COMMON_SECTORS * 4], count)]
    frame.loc[is_open, "sector33"] = sectors[: is_open.sum()][::-1]
    frame["name"] = names.company_names(frame["sector33"].tolist(), rng)
    frame.index = pd.Index(list(_codes(frame["listed_on"])), name="code")
    for column in ("parent", "predecessor"):
        frame[column] = frame[column].map(codes_by_key(frame))
    for code, old in frame["predecessor"].dropna().items():
        frame.loc[code, "name"] = names.bare(frame.loc[old, "name"]) + "ホールディングス株式会社"
        frame.loc[code, ["sector33", "price"]] = frame.loc[old, ["sector33", "price"]]
    return frame


def _codes(listed_on: pd.Series) -> Iterator[str]:
    """Digits while they last. Listings from 2024 have a letter, as they do on the exchange."""
    lettered = (f"{number}{letter}" for letter in _LETTERS for number in range(130, 1000))
    any_form = chain(map(str, range(1301, 10_000, 3)), lettered)
    return (next(lettered if day >= _LETTERS_FROM else any_form) for day in listed_on)


def codes_by_key(companies: pd.DataFrame) -> dict[str, str]:
    """Each scripted company's code, by the key of its story."""
    return {key: code for code, key in companies["key"].items() if key}


def with_shares(companies: pd.DataFrame, ffw: pd.Series) -> pd.DataFrame:
    """The companies, with their floats and the opening share counts that give each its value."""
    listed = (companies["value"] / ffw / companies["price"]).round(-3).clip(lower=1e5)
    return companies.assign(ffw=ffw, listed=listed, unlisted=listed * companies["unlisted"] // 1)


def is_listed(companies: pd.DataFrame, day: pd.Timestamp | pd.Series) -> pd.Series:
    """Whether each company is listed on that day."""
    return ~(companies["listed_on"] > day) & ~(companies["delisted_on"] <= day)


def fiscal_years(companies: pd.DataFrame, years: range) -> pd.DataFrame:
    """A row for each company and fiscal year end, with the company's columns."""
    periods = companies.reset_index().merge(pd.DataFrame({"year": years}), how="cross")
    # The year of a change has two year ends: the old one, and December after a short period.
    short = periods[periods["year"] == periods["december_from"]].assign(month=12)
    periods.loc[periods["year"] > periods["december_from"], "month"] = 12
    periods = pd.concat([periods, short], ignore_index=True)
    first_days = pd.to_datetime(periods[["year", "month"]].assign(day=1)).dt.as_unit("us")
    periods["period_end"] = first_days + pd.offsets.MonthEnd(0)
    return periods.sort_values(["code", "period_end"], ignore_index=True)
