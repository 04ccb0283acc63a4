"""A dividend stays the share of the index that it was on its own day."""

import pandas as pd
import pytest

from topix_pipeline.levels.dividend_entries import in_todays_yen

EVE, EX_DATE, LATER, TODAY = pd.date_range("2025-01-27", "2025-01-30")


@pytest.mark.parametrize(
    ("due_on", "change", "value", "expected"),
    [(EX_DATE, 1.0, 1100.0, [220, 186.307]), (TODAY, 10.0, 10_000.0, [2000, 1693.7])],
    ids=["late, and the index has risen 10%", "on time, and the scale has grown tenfold"],
)
def test_gross_and_net_dividends_are_restated_alike(due_on, change, value, expected):
    """The index was worth 1,000. The dividend was 200, or 169.37 after tax of 15.315%."""
    topix = {"index_id": "topix"}
    days = {"date": [TODAY], "ex_date": EX_DATE, "due_on": due_on}
    found = in_todays_yen(
        pd.DataFrame(topix | days | {"dividend": 200.0, "net_dividend": 169.37}),
        scales=pd.DataFrame(topix | {"date": [LATER], "change": change}),
        values=pd.DataFrame(topix | {"date": [EVE, LATER], "market_value": [1000.0, value]}),
    )
    assert list(found.loc[0, ["dividend", "net_dividend"]]) == pytest.approx(expected)
