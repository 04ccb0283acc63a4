"""The previous period's dividend as the estimate. Index Calculation Guidebook II.2.2) A)."""

import pandas as pd
import pytest

from topix_pipeline.contracts import inputs, stocks
from topix_pipeline.contracts.table import conform
from topix_pipeline.stocks.dividends import dividend_payments

LAST_YEAR, EVE, EX_DATE = pd.to_datetime(["2024-03-28", "2025-03-27", "2025-03-28"])


@pytest.mark.parametrize(
    ("split_on", "estimate"),
    [(LAST_YEAR, 50), (EVE, 50), (EX_DATE, 100)],
    ids=["with the previous dividend", "on the eve", "with this dividend"],
)
def test_each_dividend_is_on_the_shares_of_the_day_before_its_ex_date(split_on, estimate):
    """¥100 was paid a year ago, and the split is two for one."""
    dividend = {"code": "1001", "ex_date": EX_DATE, "previous": 100, "previous_ex_date": LAST_YEAR}
    split = {"code": "1001", "type": "split", "date": split_on, "adjusted_on": split_on, "ratio": 2}
    payments = dividend_payments(
        conform(inputs.Dividends, pd.DataFrame([dividend])),
        conform(stocks.CorporateActions, pd.DataFrame([split | {"is_late": False}])),
    )
    assert list(payments["per_share"]) == [estimate]
