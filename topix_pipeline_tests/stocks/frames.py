"""A few rows of text, as the frames that the rules take."""

from io import StringIO

import pandas as pd

from topix_pipeline.contracts import inputs, stocks
from topix_pipeline.contracts.table import conform, empty
from topix_pipeline.rules.settings import Assumptions
from topix_pipeline.stocks.actions import corporate_actions
from topix_pipeline.stocks.counts import share_counts
from topix_pipeline.stocks.shares import listed_shares
from topix_pipeline_tests.markets import EVENT_COLUMNS

COUNTS = "code,date,listed_shares,as_of"


def frame(contract, header, *lines):
    text = "\n".join([header, *lines])
    return conform(contract, pd.read_csv(StringIO(text), dtype={"code": str, "related_code": str}))


def dated(*events):
    """The corporate actions of these events."""
    given = frame(inputs.Events, EVENT_COLUMNS, *events)
    actions = corporate_actions(given, empty(inputs.Prices), pd.DataFrame(), Assumptions())
    return conform(stocks.CorporateActions, actions)


def listed(*counts, events=(), summaries=()):
    """The timeline of listed shares. A summary is code, disclosure, period end and shares."""
    known = share_counts(
        frame(inputs.Shares, COUNTS, *counts),
        frame(inputs.Summaries, "code,disclosed_on,period_end,issued_shares", *summaries),
        empty(inputs.Reports),
    )
    rows = listed_shares(conform(stocks.ShareCounts, known), dated(*events))
    return conform(stocks.ListedShares, rows)
