from datetime import datetime
from zoneinfo import ZoneInfo

import dagster as dg
import pytest

from topix_pipeline.api import Topix
from topix_pipeline.defs.build import build_defs
from topix_pipeline.rules import calendar
from topix_pipeline_tests.markets import filings, owned

TERM = ("2025-03-31", "2025-06-25")


def test_a_stored_forecast_stands_whatever_is_learnt_later(market, monkeypatch):
    """JPX gives 0.70 and 0.50, where the reports gave 0.70 and 0.60."""
    stocks = {"1001": (1_000_000, 0.6, 100), "1002": (1_000_000, 0.5, 100)}
    first = ("A", "1001", *TERM, owned(325_000))
    market.stocks("2025-10-01", "2025-10-06", stocks)
    market.write(**filings(first, ("B", "1002", *TERM, owned(425_000)))).run(indices=())

    defs = build_defs(market.data, market.out)
    schedule = defs.resolve_schedule_def("evening_forecast")

    def is_asked_on(day):
        at = datetime(2025, 10, day, 19, 30, tzinfo=ZoneInfo("Asia/Tokyo"))
        context = dg.build_schedule_context(scheduled_execution_time=at)
        return bool(schedule.evaluate_tick(context).run_requests)

    assert [day for day in (1, 2, 3, 6, 7) if is_asked_on(day)] == [3, 6]
    monkeypatch.setattr(calendar, "today", lambda: calendar.day("2025-10-06"))
    job = defs.resolve_job_def("record_forecast")
    job.execute_in_process()
    market.write(**filings(first, ("B", "1002", *TERM, owned(525_000))))
    job.execute_in_process()

    monkeypatch.setattr(calendar, "today", lambda: calendar.day("2025-11-04"))
    market.stocks("2025-10-01", "2025-10-31", stocks)
    market.append("published_ffw", "1001,2025-10-31,0.7\n1002,2025-10-31,0.5")
    market.write(
        published_weights="date,code,weight\n2025-10-31,1001,0.583333\n2025-10-31,1002,0.416667"
    )
    market.run(restate_from="2025-10-01", indices=())
    found = Topix(market.out, market.data).backtest()
    rows = found["reviews"].set_index("kind")
    assert rows["exact"].to_dict() == {"recorded": 0.5, "replayed": 1.0}
    recorded = rows.loc["recorded", ["exact_by_weight", "no_change", "weights_bp", "no_change_bp"]]
    expected = [6 / 11, 0.5, (7 / 12 - 7 / 13) * 1e4, (7 / 12 - 6 / 11) * 1e4]
    assert list(recorded) == pytest.approx(expected, rel=1e-4)
    assert found["calibration"].groupby("kind")["stocks"].sum().tolist() == [2, 2]
