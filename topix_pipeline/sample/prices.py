"""Daily prices, a year at a time."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from topix_pipeline.rules import calendar
from topix_pipeline.rules.event_types import ALLOTMENTS
from topix_pipeline.sample.companies import codes_by_key
from topix_pipeline.sample.stories import Story

_DAYS_A_YEAR = 245
_TREND = 0.035 / _DAYS_A_YEAR
# Daily volatility, and the days that a gap takes to close. The walks are pulled back, scripted
# ones hardest, so that no seed carries a company across a threshold that its story depends on.
_MARKET, _SECTOR, _PLAIN, _SCRIPTED = (0.009, 200), (0.005, 100), (0.014, 500), (0.011, 60)


def yearly_prices(
    companies: pd.DataFrame,
    stories: list[Story],
    actions: pd.DataFrame,
    dividends: pd.DataFrame,
    years: range,
    rng: np.random.Generator,
) -> Iterator[pd.DataFrame]:
    """Each year's rows. Arrays have a row for each day and a column for each company."""
    count = len(companies)
    sector = pd.factorize(companies["sector33"])[0]
    # One walk for each company, then one for each sector, then the market's.
    walks = [_SCRIPTED if key else _PLAIN for key in companies["key"]]
    volatility, memory = np.array([*walks, *[_SECTOR] * (sector.max() + 1), _MARKET]).T
    gap = np.zeros(len(memory))
    price = companies["price"].to_numpy(copy=True)
    floating = (companies["listed"] * companies["ffw"]).to_numpy(copy=True)
    predecessor = companies.index.get_indexer(companies["predecessor"].astype("str"))
    splits = actions[actions["type"] == "split"]
    rights = actions[actions["type"].isin(ALLOTMENTS)]
    payments = dividends.rename(columns={"ex_date": "date"})

    for year in years:
        days = calendar.business_days(f"{year}-01-01", f"{year}-12-31")
        shape = (len(days), count)
        dates = days.to_numpy()[:, None]
        is_new = dates == companies["listed_on"].to_numpy()
        is_listed = ~(dates < companies["listed_on"].to_numpy())
        is_listed &= ~(dates >= companies["delisted_on"].to_numpy())
        split = _grid(splits, "ratio", days, companies, 1)
        allotted = _grid(rights, "ratio", days, companies)
        paid = _grid(rights, "price", days, companies)
        dividend = _grid(payments, "expected", days, companies)
        drift, turnover = _scripts(companies, stories, days)

        level, base, value = np.empty(shape), np.empty(shape), np.empty(shape)
        for i in range(len(days)):
            price = np.where(is_new[i] & (predecessor >= 0), price[predecessor].round(), price)
            base[i] = price
            step = volatility * rng.standard_normal(len(gap)) - gap / memory
            gap += step
            kept = np.maximum(1 - dividend[i] / price, 0.5)
            gap[:count] += np.log(kept)  # so the price earns the dividend back
            factor = (1 + allotted[i]) * split[i]
            theoretical = (price * kept + allotted[i] * paid[i]) / factor
            change = step[:count] + step[count + sector] + step[-1] + drift[i]
            price = np.where(is_listed[i], theoretical * np.exp(change), price)
            floating *= factor
            level[i], value[i] = price, price * floating

        is_idle = rng.random(shape) < np.where(turnover < 0.1, 0.03, 0.0005)
        is_idle |= _grid(actions, "is_idle", days, companies) > 0
        is_idle &= ~is_new
        is_idle[0] &= year != years[0]  # the index opens on closes
        is_idle[days.isin(calendar.DAYS_WITHOUT_TRADING)] = True
        # A special quote is the day's price, and the last trade lags behind it.
        is_quoted = (rng.random(shape) < 0.0002) & ~is_idle
        traded = value * turnover / _DAYS_A_YEAR * np.exp(rng.normal(0, 0.4, shape))
        step_size = 10 ** np.floor(np.log10(traded) - 1).clip(min=2)  # two digits compress well
        columns = {
            "close": np.where(is_idle, np.nan, _yen(level * np.where(is_quoted, 0.985, 1))),
            "quote": np.where(is_quoted, _yen(level), np.nan),
            "base_price": np.where(is_new, _yen(base), np.nan),
            "traded_value": np.where(is_idle, 0, np.ceil(traded / step_size) * step_size),
            "adj_factor": np.where(split != 1, 1 / split, np.nan),
        }
        day, company = np.nonzero(is_listed)
        yield pd.DataFrame(
            {"date": days[day], "code": companies.index[company]}
            | {name: values[is_listed] for name, values in columns.items()}
        )


def _yen(prices: np.ndarray) -> np.ndarray:
    return np.asarray(np.maximum(prices.round(), 1))


def _grid(
    rows: pd.DataFrame, column: str, days: pd.Index, companies: pd.DataFrame, fill: float = 0
) -> np.ndarray:
    rows = rows[rows["date"].between(days[0], days[-1])]
    grid = np.full((len(days), len(companies)), float(fill))
    grid[days.get_indexer(rows["date"]), companies.index.get_indexer(rows["code"])] = rows[column]
    return grid


def _scripts(
    companies: pd.DataFrame, stories: list[Story], days: pd.DatetimeIndex
) -> tuple[np.ndarray, np.ndarray]:
    """Each day's expected log return and annual traded value ratio."""
    drift = np.full((len(days), len(companies)), _TREND)
    turnover = np.tile(companies["turnover"].to_numpy(), (len(days), 1))
    codes = codes_by_key(companies)
    for story in stories:
        column = companies.index.get_loc(codes[story.key])
        for first, last, factor in story.moves:
            span = calendar.business_days(first, last)
            drift[days.isin(span), column] += np.log(factor) / len(span)
        for first, ratio in story.turnovers:
            turnover[days >= first, column] = ratio
    return drift, turnover
