"""Questions to the stored prices, which can be too many to load."""

import pandas as pd

from topix_pipeline.stocks.shares import split_factors
from topix_pipeline.storage.stored import Stored
from topix_pipeline.timeline import stack

PRICE = "coalesce(quote, close, base_price)"


def price_notes(prices: Stored, events: pd.DataFrame) -> pd.DataFrame:
    """The rows of `prices` that tell of a split, or give a new listing's base price."""
    return prices.query(
        """
        SELECT code, date, adj_factor, base_price FROM prices WHERE adj_factor <> 1
        UNION
        SELECT code, date, adj_factor, base_price FROM prices
        WHERE base_price IS NOT NULL AND code IN (FROM listings)
        ORDER BY code, date
        """,
        listings=events.loc[events["type"] == "listing", ["code"]],
    )


def trading(prices: Stored, first: pd.Timestamp, last: pd.Timestamp) -> pd.DataFrame:
    """Each stock's closes and traded value on these days, in order of date."""
    query = "SELECT date, code, close, quote, traded_value FROM prices WHERE date BETWEEN ? AND ?"
    return prices.query(query, [first, last]).sort_values("date", kind="stable")


def last_prices(closes: Stored, listed_shares: pd.DataFrame, wanted: pd.DataFrame) -> pd.DataFrame:
    """For each code and date, the last price on or before it, restated for splits since."""
    wanted = wanted[["code", "date"]]
    found = closes.query(
        f"""
        SELECT code, date, date AS priced_on, {PRICE} AS price
        FROM (SELECT code, date::DATE AS date FROM wanted)
        LEFT JOIN (FROM closes WHERE date BETWEEN ? AND ?) USING (code, date)
        """,
        [wanted["date"].min(), wanted["date"].max()] if len(wanted) else [None, None],
        wanted=wanted,
    )
    # Only the few with no price that day need all of history searched.
    if (is_missing := found["price"].isna()).any():
        earlier = closes.query(
            f"""
            SELECT w.code, w.date, max(c.date) AS priced_on, arg_max({PRICE}, c.date) AS price
            FROM (SELECT code, date::DATE AS date FROM wanted) w
            JOIN closes c ON c.code = w.code AND c.date < w.date
            WHERE {PRICE} IS NOT NULL GROUP BY ALL
            """,
            wanted=found.loc[is_missing, ["code", "date"]],
        )
        found = stack(found[~is_missing], earlier)
    then, now = (
        split_factors(listed_shares, found["code"], found[day]) for day in ("priced_on", "date")
    )
    return found[["code", "date"]].assign(price=found["price"] * (then / now))


def next_priced_days(closes: Stored, wanted: pd.DataFrame) -> pd.DataFrame:
    """For each code and date, the first later day that it is `priced_on`."""
    return closes.query(
        f"""
        SELECT code, w.date, min(p.date) AS priced_on FROM wanted w JOIN closes p USING (code)
        WHERE p.date > w.date AND {PRICE} IS NOT NULL GROUP BY ALL
        """,
        wanted=wanted[["code", "date"]],
    )


def index_prices_on(index_prices: Stored, day: pd.Timestamp) -> pd.Series:
    """The prices used, by code, on the last day by then that has any."""
    query = "SELECT max(date) FROM index_prices WHERE date BETWEEN $1 - 200 AND $1"
    rows = index_prices.rows("date = ?", [index_prices.day(query, [day])])
    return rows.set_index("code")["price"]
