"""A few rows for the rules' own functions, with no data folder and no database."""

import io

import pandas as pd

from topix_pipeline.contracts import baskets, daily, inputs, reviews, stocks
from topix_pipeline.contracts.table import conform, dtypes_of, empty
from topix_pipeline.rules import calendar
from topix_pipeline.rules.order import Order
from topix_pipeline.rules.settings import Assumptions
from topix_pipeline.rules.start import Start
from topix_pipeline.stocks.actions import corporate_actions, with_predecessors
from topix_pipeline.timeline import as_of
from topix_pipeline.universe import decision, trading
from topix_pipeline.universe.membership import membership
from topix_pipeline.universe.opening import from_opening, listed_stocks
from topix_pipeline.universe.profiles import stock_profiles
from topix_pipeline.universe.selection import selections
from topix_pipeline.weights.entrants import with_entrant_ffws
from topix_pipeline.weights.index_shares import index_shares
from topix_pipeline.weights.rebalance import Span, with_rebalances
from topix_pipeline.weights.stock_log import Observed, priced_from, stock_log
from topix_pipeline_tests.markets import EVENT_COLUMNS


def frame(contract, *lines):
    """A table from lines of CSV, the first of which is the header."""
    texts = {name: "str" for name, dtype in dtypes_of(contract).items() if dtype == "str"}
    return conform(contract, pd.read_csv(io.StringIO("\n".join(lines)), dtype=texts))


def actions_of(*events):
    """These events with their adjustment dates. No listing may have two predecessors."""
    given = frame(inputs.Events, EVENT_COLUMNS, *events)
    dated = corporate_actions(given, empty(inputs.Prices), pd.DataFrame(), Assumptions())
    return conform(stocks.CorporateActions, with_predecessors(dated, sizes=None))


def changes(timeline, code, values):
    """The days on which a stock closed with another of these `values`. None: it has none."""
    rows = timeline.assign(value=values)[timeline["code"] == code]
    found, last = {}, None
    for row in rows.drop_duplicates("date", keep="last").itertuples():
        if (value := None if pd.isna(row.value) else row.value) != last:
            found[f"{row.date:%F}"] = last = value
    return found


def members_on(timeline, day):
    """The rows, by code, of those that are members at that day's close."""
    return as_of(timeline, calendar.day(day)).query("is_member")


class Universe:
    """The stocks in `securities`, which is CSV, for a TOPIX that opens from its parts."""

    def __init__(self, securities, opened_on, *events):
        securities, self.weights = (
            frame(inputs.Securities, securities),
            empty(inputs.PublishedWeights),
        )
        self.start = Start(calendar.day(opened_on), is_from_weights=False)
        self.actions, self.listed = actions_of(*events), listed_stocks(securities)
        profiles = stock_profiles(
            securities, self.weights, self.actions, empty(baskets.BasketChanges), self.start
        )
        self.profiles = conform(stocks.StockProfiles, profiles)

    def history(self, decided=None):
        """The membership timeline, from before the opening."""
        decided = empty(reviews.Selections) if decided is None else decided
        known = self.listed, self.profiles, self.actions, self.weights
        return membership(*known, decided, self.start, Assumptions(), baskets=None)

    def membership(self, decided=None):
        return from_opening(self.history(decided), self.start.day)

    def selections(self, market, tradable_values="code", transition_list="code"):
        """The decisions up to the market's last day. The two inputs are CSV."""
        facts = decision.Facts(
            market,
            self.profiles,
            self.actions,
            frame(inputs.TradableValues, tradable_values),
            frame(inputs.TransitionList, transition_list).assign(evidence="given"),
            self.history,
            self.start,
            Assumptions(),
        )
        none = empty(reviews.Selections)
        return selections(facts, none, calendar.FIRST_DAY, market.last_priced_day)


def steady_trading(first, last, ratios):
    """Stocks of 1,000 float shares at ¥100. Each trades about its ratio in a year of 245 days."""
    days = calendar.business_days(first, last)
    each = pd.DataFrame({"code": list(ratios), "ratio": list(ratios.values())})
    prices = days.to_frame(name="date").merge(each, how="cross")
    prices = prices.assign(
        close=100.0, quote=float("nan"), traded_value=prices["ratio"] * 1e5 / 245
    )
    parts = each.assign(date=days[0], listed_shares=1000.0, split_factor=1.0, base_ffw=1.0)
    return trading.Market(
        lambda since, until: prices[prices["date"].between(since, until)], days[-1], parts, parts
    )


def constituents(day, listed_shares, **columns):
    """Rows of the stock log: from that day these are in TOPIX, as Prime stocks with an FFW of 1."""
    rows = {"code": list(listed_shares), "listed_shares": list(map(float, listed_shares.values()))}
    rows |= {"date": calendar.day(day), "step": Order.INCLUSION, "reason": "opening"}
    rows |= {"base_ffw": 1.0, "is_topix": True, "is_listed": True, "market": "prime"}
    return pd.DataFrame(rows | {"sector33": "3650"} | columns)


def shares_in(index_ids, settings, timeline, closes, entrant_ffws=None):
    """The indices' `index_shares` on the days of `closes`. A day that it lacks has no basket."""
    days = calendar.business_days(closes.index[0], closes.index[-1])
    start, actions = Start(days[0], is_from_weights=False), empty(stocks.CorporateActions)
    priced = priced_from(pd.DataFrame({"code": closes.columns, "date": days[0]}), actions, start)
    log = stock_log([timeline, priced], Observed(empty(stocks.Anchors)), start)
    ffws = empty(reviews.EntrantFfws) if entrant_ffws is None else entrant_ffws
    log = with_entrant_ffws(log, ffws, start)
    indices = {key: settings.all_indices[key] for key in index_ids}
    span, lists = Span(days[0], days[-1], days.difference(closes.index)), empty(inputs.IndexMembers)

    def rebalance(key, rows):
        return with_rebalances(rows, key, indices[key], lists, actions, closes.asof, span)

    return index_shares(log, indices, rebalance, empty(daily.IndexShares), days, start, settings)


def steady_closes(first, last, codes, close=100.0):
    return pd.DataFrame(close, index=calendar.business_days(first, last), columns=list(codes))


def weights_on(shares, closes, day):
    values = (members_on(shares, day)["index_shares"] * closes.loc[day]).dropna()
    return (values / values.sum()).to_dict()
