"""Questions to the stored baskets, which can be too many to load."""

from collections.abc import Iterator

import pandas as pd

from topix_pipeline.rules import calendar
from topix_pipeline.storage.stored import Stored

# Baskets are read so many days at a time, which bounds memory.
DAYS_AT_ONCE = 120
OWN_CLOSE = "coalesce(quote, close, base_price, 0)"


def codes(baskets: Stored) -> pd.Index:
    """Every code that a basket has had, in order."""
    return pd.Index(baskets.query("SELECT DISTINCT code FROM baskets ORDER BY 1")["code"])


def with_own_closes(
    baskets: Stored, prices: Stored, days: pd.DatetimeIndex
) -> Iterator[pd.DataFrame]:
    """The baskets of these Fund Dates in batches, with the user's close of the day before."""
    for first in range(0, len(days), DAYS_AT_ONCE):
        batch = days[first : first + DAYS_AT_ONCE]
        priced_on = pd.DatetimeIndex(calendar.before(batch))
        yield baskets.query(
            f"""
            SELECT b.* EXCLUDE (name), own_close FROM (FROM baskets WHERE date BETWEEN $1 AND $2) b
            LEFT JOIN (
                SELECT fund_date::DATE AS date, code, {OWN_CLOSE} AS own_close
                FROM prices p JOIN days ON p.date = priced_on::DATE WHERE p.date BETWEEN $3 AND $4
            ) USING (date, code)
            """,
            [batch[0], batch[-1], priced_on[0], priced_on[-1]],
            prices=prices,
            days=pd.DataFrame({"fund_date": batch, "priced_on": priced_on}),
        )


def daily_hashes(baskets: Stored, prices: Stored, first: pd.Timestamp) -> pd.DataFrame:
    """A `hash` of each `date`'s baskets, and one of its own closes, from the day before `first`."""
    return baskets.query(
        f"""
        SELECT date, bit_xor(hash(date, fund, code, quantity, price, cash, units, futures)) AS hash
        FROM baskets GROUP BY date
        UNION ALL
        SELECT date + 1, bit_xor(hash(date, code, {OWN_CLOSE})) FROM prices WHERE date >= ?
        GROUP BY date
        """,
        [calendar.previous_day(first)],
        prices=prices,
    )


def held_before(baskets: Stored, basket_days: Stored, days: pd.DataFrame) -> pd.DataFrame:
    """For each `date`, the lead fund's `quantity` of each code in the last baskets before it.

    The `price` is the lowest that a fund gives, so that no slip inflates it.
    """
    return baskets.query(
        """
        WITH used AS (
            SELECT wanted.date, b.date AS fund_date, fund, role FROM (
                SELECT d.date::DATE AS date, max(b.date) AS fund_date FROM days d
                JOIN basket_days b ON b.date < d.date AND role = 'lead' GROUP BY ALL
            ) wanted JOIN basket_days b ON b.date = wanted.fund_date
            WHERE role IN ('lead', 'compared')
        )
        SELECT used.date, code, max(quantity) FILTER (role = 'lead') AS quantity,
            min(price) AS price
        FROM used JOIN baskets b ON (b.date, b.fund) = (used.fund_date, used.fund)
        WHERE price > 0 GROUP BY ALL ORDER BY ALL
        """,
        basket_days=basket_days,
        days=days[["date"]],
    )
