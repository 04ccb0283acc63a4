import numpy as np
import pandas as pd
import pytest

from topix_pipeline.rules import calendar
from topix_pipeline.sample.funds import Fund, Truth, baskets

CODES = [str(code) for code in range(1001, 1041)]


class Index:
    """A true index of 40 stocks whose prices wander. FFWs run from 0.35 to 0.90."""

    def __init__(self, market, first, last):
        self.market, self.rng = market, np.random.default_rng(7)
        days = calendar.business_days(first, last)

        def grid(values):
            return pd.DataFrame(values, index=days, columns=pd.Index(CODES, name="code"))

        self.listed = pd.Series((400e6 * 0.97 ** np.arange(40)).round(-3), index=CODES)
        self.ffw = pd.Series((7 + np.arange(40) * 5 % 12) / 20, index=CODES)
        walk = np.exp(self.rng.normal(0, 0.01, (len(days), 40)).cumsum(axis=0))
        shares = np.tile(self.listed * self.ffw, (len(days), 1))
        self.truth = Truth(grid(shares), grid((2000 * walk).round()), grid(1.0))

    def change(self, code, day, growth):
        self.truth.index_shares.loc[day:, code] *= growth
        return self

    def split(self, code, day, ratio):
        self.truth.splits.loc[day, code] = ratio
        self.truth.closes.loc[day:, code] /= ratio
        return self.change(code, day, ratio)

    def baskets(self, **fund):
        return baskets(self.truth, Fund(**fund), self.rng)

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

    def level_gap(self):
        ours = pd.Series(self.market.levels(column="level_exact"))
        true = self.truth.levels(1000).rename(lambda day: f"{day:%F}")
        return (ours / true - 1).abs().max() * 10_000

    def moves(self):
        return [(day, code, reason) for day, code, reason, *_ in self.market.ledger()]


@pytest.fixture
def index(market):
    return lambda first="2025-06-16", last="2025-07-04": Index(market, first, last)
