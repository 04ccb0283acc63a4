import shutil

import numpy as np
import pandas as pd
import pytest

from topix_pipeline.baskets import tracking
from topix_pipeline.baskets.inputs import context_of
from topix_pipeline.contracts.catalogue import TABLES
from topix_pipeline.contracts.table import conform, empty
from topix_pipeline.rules import calendar
from topix_pipeline.sample.funds import Fund, Truth, baskets

CODES = [str(code) for code in range(1001, 1041)]


class Index:
    """A true index of 40 stocks whose prices wander. FFWs run from 0.35 to 0.90."""

    def __init__(self, market, first="2025-06-16", last="2025-07-04"):
        self.market, self.rng = market, np.random.default_rng(7)
        days = calendar.business_days(first, last)

        def grid(values):
            return pd.DataFrame(values, index=days, columns=pd.Index(CODES, name="code"))

        self.listed = pd.Series((400e6 * 0.97 ** np.arange(40)).round(-3), index=CODES)
        self.ffw = pd.Series((7 + np.arange(40) * 5 % 12) / 20, index=CODES)
        walk = np.exp(self.rng.normal(0, 0.01, (len(days), 40)).cumsum(axis=0))
        shares = np.tile(self.listed * self.ffw, (len(days), 1))
        self.truth = Truth(grid(shares), grid((2000 * walk).round()), grid(1.0), grid(0.0))

    def change(self, code, day, growth):
        self.truth.index_shares.loc[day:, code] *= growth
        return self

    def split(self, code, day, ratio):
        self.truth.splits.loc[day, code] = ratio
        self.truth.closes.loc[day:, code] /= ratio
        return self.change(code, day, ratio)

    def pay(self, day, **dividends):
        """Yen a share, by `_CODE`. The price falls by as much."""
        for code, amount in dividends.items():
            self.truth.dividends.loc[day, code[1:]] = amount
            self.truth.closes.loc[day:, code[1:]] -= amount
        return self

    def baskets(self, **fund):
        return baskets(self.truth, Fund(**fund), self.rng)

    def two_funds(self, **fund):
        other = self.baskets(code="1308", share_of_index=0.02, has_odd_lot=True, **fund)
        return pd.concat([self.baskets(**fund), other], ignore_index=True)

    def official_closes(self):
        return self.truth.levels(1000).round(2).rename("close").reset_index()

    def publish(self, rows=None, **fund):
        """The baskets, and the first official close."""
        closes = f"date,close\n{self.truth.closes.index[0]:%F},1000"
        rows = self.baskets(**fund) if rows is None else rows
        return self.market.write(baskets=rows, published_levels=closes)

    def prices(self):
        return self.truth.closes.stack().rename("close").reset_index()

    def counts(self):
        return (
            self.listed.astype(int)
            .rename_axis("code")
            .rename("listed_shares")
            .reset_index()
            .assign(date="2025-01-06")
        )

    def weights(self, day):
        weights = self.truth.weights().loc[day]
        return weights[weights > 0]

    def file(self, day):
        return self.weights(day).round(6).rename("weight").reset_index().assign(date=day)

    def distance(self, day):
        """Active share in basis points."""
        return (
            self.weights(day).sub(pd.Series(self.market.members(day)), fill_value=0).abs().sum()
            * 5000
        )

    def level_gap(self, variant="price"):
        ours = pd.Series(self.market.levels(variant=variant, column="level_exact"))
        true = self.truth.levels(1000, variant != "price").rename(lambda day: f"{day:%F}")
        return (ours / true - 1).abs().max() * 10_000

    def moves(self):
        return [
            (day, code, reason) for day, code, reason, shares, _ in self.market.ledger() if shares
        ]


@pytest.fixture
def index(market):
    return lambda *days: Index(market, *days)


def copy(source, market):
    """Give a market the inputs and the published history of another."""
    shutil.copytree(source.data.parent, market.data.parent, dirs_exist_ok=True)
    return market


def context(closes=None, true_closes=None, actions=()):
    """The other inputs: TOPIX's closes by day, stocks' by day and code, and corporate actions."""
    levels = [(day, "topix", "price", close) for day, close in (closes or {}).items()]
    stocks = [(*key, close) for key, close in (true_closes or {}).items()]
    given = {
        "published_closes": pd.DataFrame(stocks, columns=["date", "code", "close"]),
        "published_levels": pd.DataFrame(levels, columns=["date", "index_id", "variant", "close"]),
    }
    return context_of(
        conform(TABLES["corporate_actions"], pd.DataFrame(actions)),
        *(empty(TABLES[name]) for name in ("dividend_payments", "published_weights")),
        *(conform(TABLES[name], rows) for name, rows in given.items()),
    )


def track(rows, closes=None, true_closes=None, actions=(), own_close=np.nan, month_end=()):
    """The basket rules alone, from the first basket or from those rows of a month's end."""
    rows = conform(TABLES["baskets"], rows).assign(own_close=own_close)
    codes = pd.Index(rows["code"].unique()).sort_values()
    if len(month_end):
        rows = rows[rows["date"] >= month_end["date"].max()]
    known = context(closes, true_closes, actions)
    return tracking.track([rows], codes, known, month_end, is_real=False)


def closes(found, day):
    return found.prices[found.prices["date"] == day].set_index("code")["close"].to_dict()


def changes(found):
    """(day, code, cause) of each change after the first basket."""
    rows = found.changes[found.changes["cause"] != "baskets"]
    return [(f"{row.date:%F}", row.code, row.cause) for row in rows.itertuples()]


class Four:
    """Four stocks at ¥1,000, of which a fund holds a million each, written out basket by basket."""

    def __init__(self, market):
        self.market, self.rows = market, []

    def basket(self, day, fund="1306", cash=0, units=1_000_000, futures=0, **stocks):
        """A stock, as `_CODE`, is a price, or (quantity, price), or None for no row.

        Fund 1308 holds half of the quantities given.
        """
        size = 0.5 if fund == "1308" else 1
        held = dict.fromkeys(("_1001", "_1002", "_1003", "_1004"), 1000) | stocks
        for code, row in held.items():
            if row is not None:
                quantity, price = row if isinstance(row, tuple) else (1_000_000, row)
                self.rows.append(
                    (day, fund, code[1:], quantity * size, price, cash * size, units, futures)
                )
        return self

    def both(self, day, **basket):
        return self.basket(day, **basket).basket(day, "1308", **basket)

    def frame(self):
        columns = ["date", "fund", "code", "quantity", "price", "cash", "units", "futures"]
        return pd.DataFrame(self.rows, columns=columns)

    def track(self, *known, **more):
        return track(self.frame(), *known, **more)

    def write(self, closes=None, **inputs):
        """The official closes default to 1000 on the first day."""
        rows = self.frame()
        if closes is None:
            closes = {f"{calendar.previous_day(rows['date'].min()):%F}": 1000}
        levels = "date,close\n" + "\n".join(f"{day},{close}" for day, close in closes.items())
        return self.market.write(baskets=rows, published_levels=levels, **inputs)

    def run(self, closes=None, **inputs):
        return self.write(closes, **inputs).run()


@pytest.fixture
def four(market):
    return Four(market)
