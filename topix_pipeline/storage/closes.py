"""Questions to the stored prices, which can be too many to load."""

import pandas as pd

from topix_pipeline.rules import calendar
from topix_pipeline.storage.store import Store
from topix_pipeline.timeline import look_up, stack


def days_of(store: Store, rows: str) -> pd.Series:
    """The dates in a table. `rows` is SQL from the code."""
    return store.query(f"SELECT DISTINCT date FROM {rows}")["date"]


def last_priced_day(store: Store) -> pd.Timestamp | None:
    own, basket = (store.day(f"SELECT max(date) FROM {table}") for table in ("prices", "baskets"))
    return max(filter(None, (own, basket and calendar.day(calendar.before(basket)))), default=None)


def gaps(store: Store) -> pd.DatetimeIndex:
    """The days with no closes at all, since the first basket. Without baskets they are errors."""
    if (fund_dates := days_of(store, "baskets")).empty:
        return pd.DatetimeIndex([], dtype="datetime64[us]")
    days = calendar.business_days(fund_dates.min(), last_priced_day(store))
    priced = [
        *days_of(store, "prices"),
        *calendar.before(fund_dates),
        *calendar.DAYS_WITHOUT_TRADING,
    ]
    return days.difference(pd.DatetimeIndex(priced))


def price_notes(store: Store) -> pd.DataFrame:
    """The rows of `prices` that tell of a split, or give a new listing's base price."""
    return store.query(
        """
        SELECT code, date, adj_factor, base_price FROM prices WHERE adj_factor <> 1
        UNION
        SELECT code, date, adj_factor, base_price FROM prices
        WHERE base_price IS NOT NULL AND code IN (SELECT code FROM events WHERE type = 'listing')
        ORDER BY code, date
        """
    )


def has_traded_value(store: Store) -> bool:
    return bool(store.execute("SELECT 1 FROM prices WHERE traded_value IS NOT NULL LIMIT 1"))


def trading(store: Store, first: pd.Timestamp, last: pd.Timestamp) -> pd.DataFrame:
    query = "SELECT date, code, close, quote, traded_value FROM prices WHERE date BETWEEN ? AND ?"
    return store.query(query, [first, last]).sort_values("date", kind="stable")


def last_prices(store: Store, wanted: pd.DataFrame) -> pd.DataFrame:
    """For each code and date, the last price on or before it, restated for splits since."""
    price = "coalesce(quote, close, base_price)"
    wanted = wanted[["code", "date"]]
    found = store.query(
        f"""
        SELECT code, date, date AS priced_on, {price} AS price
        FROM (SELECT code, date::DATE AS date FROM wanted)
        LEFT JOIN (FROM closes WHERE date BETWEEN ? AND ?) USING (code, date)
        """,
        [wanted["date"].min(), wanted["date"].max()] if len(wanted) else [None, None],
        wanted=wanted,
    )
    # Only the few with no price that day need all of history searched.
    if (is_missing := found["price"].isna()).any():
        earlier = store.query(
            f"""
            SELECT w.code, w.date, max(c.date) AS priced_on, arg_max({price}, c.date) AS price
            FROM (SELECT code, date::DATE AS date FROM wanted) w
            JOIN closes c ON c.code = w.code AND c.date < w.date
            WHERE {price} IS NOT NULL GROUP BY ALL
            """,
            wanted=found.loc[is_missing, ["code", "date"]],
        )
        found = stack(found[~is_missing], earlier)
    listed = store.read("listed_shares")
    then, now = (
        look_up(listed, "split_factor", found["code"], found[day]).fillna(1.0)
        for day in ("priced_on", "date")
    )
    return found[["code", "date"]].assign(price=found["price"] * (then / now))


def next_priced_days(store: Store, wanted: pd.DataFrame) -> pd.DataFrame:
    return store.query(
        """
        SELECT code, w.date, min(p.date) AS priced_on FROM wanted w JOIN closes p USING (code)
        WHERE p.date > w.date AND coalesce(quote, close, base_price) IS NOT NULL GROUP BY ALL
        """,
        wanted=wanted[["code", "date"]],
    )


def index_prices_on(store: Store, day: pd.Timestamp) -> pd.Series:
    """By code, on the last day by then that has any."""
    query = "SELECT max(date) FROM index_prices WHERE date BETWEEN $1 - 200 AND $1"
    rows = store.read("index_prices", "date = ?", [store.day(query, [day])])
    return rows.set_index("code")["price"]
