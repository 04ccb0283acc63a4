"""The TSE calendar, for queries."""

from functools import cache

import pyarrow as pa

from topix_pipeline.rules import calendar
from topix_pipeline.storage.database import Connection


@cache
def _business_days() -> pa.Table:
    days = calendar.business_days(calendar.FIRST_DAY, calendar.LAST_DAY).date
    return pa.table({"business_day": days[1:], "day_before": days[:-1]})


def add_calendar(connection: Connection) -> None:
    """Give this connection `business_day_before(day)` and `end_of_next_month(day)`."""
    connection.register("tse_days", _business_days())
    connection.execute(
        """
        CREATE TEMP TABLE IF NOT EXISTS business_days AS FROM tse_days;
        CREATE TEMP TABLE IF NOT EXISTS month_ends AS
        SELECT last_day(business_day) AS month, max(business_day) AS month_end
        FROM tse_days GROUP BY ALL;
        CREATE OR REPLACE TEMP MACRO business_day_before(d) AS (
            SELECT day_before FROM business_days WHERE business_day = d
        );
        CREATE OR REPLACE TEMP MACRO end_of_next_month(d) AS (
            SELECT month_end FROM month_ends WHERE month = last_day(last_day(d) + 1)
        );
        """
    )
    connection.unregister("tse_days")
