from datetime import date, datetime

import numpy as np
import pandas as pd
import pytest

from topix_pipeline.api import Topix, TopixError
from topix_pipeline.rules.dates import parse_day


@pytest.mark.parametrize(
    "given",
    [
        *("2026-12-07", "2026/12/7", "20261207", 20261207, date(2026, 12, 7)),
        *(datetime(2026, 12, 7, 15, 30), np.datetime64("2026-12-07T00:00:00.000000000")),
        pd.Timestamp("2026-12-07", tz="Asia/Tokyo"),
    ],
)
def test_each_way_to_give_a_day(given):
    assert parse_day(given, "first") == date(2026, 12, 7)


@pytest.mark.parametrize(
    "given",
    ["01/12/2026", "2026-12", "202612", "2026127", 2026, "2026-02-30", "", pd.NaT, "latest"],
)
def test_what_is_not_one_day_is_refused(given):
    with pytest.raises(TopixError, match=r"first is .* not a date"):
        parse_day(given, "first")


def test_the_api_and_the_commands_take_the_same_days(published, topix):
    api = Topix(published.out)

    def days(**given):
        return list(api.table("market_values", index="topix", **given)["date"].dt.strftime("%F"))

    assert days(first=20250227) == ["2025-02-27", "2025-02-28"]
    assert days(first="latest") == days(day="latest") == ["2025-02-28"]
    assert api.explain_day("latest")["date"] == date(2025, 2, 28)
    with pytest.raises(TopixError, match="The last before it is 2025-02-21"):
        days(day="2025-02-22")
    with pytest.raises(TopixError, match="day is for one day"):
        days(day="latest", first=20250227)

    options = "--index", "topix", "--out", published.out
    rows = topix("export", "market_values", "--from", "latest", *options).stdout.splitlines()
    assert [row[:10] for row in rows[1:]] == ["2025-02-28"]
    assert "topix on 2025-02-28" in topix("explain", "--date", "latest", *options).stdout
    assert "'202502'" in topix("report", "--date", "202502", *options, fails=True).stderr
