"""Dividends from earnings summaries, in the form of the `dividends` input.

Each figure rests only on the summaries and splits known before the day that it is taken, so a new
summary never changes an earlier day.
"""

import numpy as np
import pandas as pd

from topix_pipeline.stocks import fiscal_terms
from topix_pipeline.stocks.dividends import KEY, dividend_payments
from topix_pipeline.timeline import look_up, stack

A_DAY = pd.Timedelta(days=1)
# A given dividend this near to a derived one is the same dividend: under half a quarter.
SAME_TERM = pd.Timedelta(days=45)
# A smaller split cannot be told from a change in the dividend.
CLEAR_SPLIT = 1.5
# An amount was restated if undoing the split brings it within this factor of what we expected.
RESTATED = 1.25
# Issued shares that grow by a whole multiple, within this share, show a split.
WHOLE = 0.1


def with_derived(
    dividends: pd.DataFrame, summaries: pd.DataFrame, actions: pd.DataFrame
) -> pd.DataFrame:
    """The payments of the given dividends, and of those that only `summaries` show."""
    given = dividend_payments(dividends, actions).assign(is_derived=False, source="dividends")
    if (derived := derived_dividends(summaries, actions)).empty:
        return given
    known = dividends[KEY].assign(date=dividends["ex_date"]).sort_values("date")
    nearest = look_up(known, "ex_date", derived["code"], derived["ex_date"] + SAME_TERM)
    derived = derived[~(nearest >= derived["ex_date"] - SAME_TERM)]
    rows = stack(dividends.iloc[:0], derived)
    payments = dividend_payments(rows, actions).assign(is_derived=True, source="summaries")
    return stack(given, payments).sort_values([*KEY, "date"], ignore_index=True)


def with_basket_dividends(payments: pd.DataFrame, from_baskets: pd.DataFrame) -> pd.DataFrame:
    """These payments, and those of the `basket_dividends` that are not among them.

    A summary can misdate a dividend that a true close shows. An estimate from the funds' cash is
    only what the payments of its own day leave, so no later one can repeat it.
    """
    if from_baskets.empty:
        return payments
    known = payments[KEY].assign(date=payments["ex_date"]).sort_values("date")
    nearest = look_up(known, "ex_date", from_baskets["code"], from_baskets["ex_date"] + SAME_TERM)
    is_known = (nearest >= from_baskets["ex_date"] - SAME_TERM) & (
        from_baskets["source"] == "closes"
    )
    is_known |= (
        look_up(known, "ex_date", from_baskets["code"], from_baskets["ex_date"])
        == from_baskets["ex_date"]
    )
    rows = from_baskets[~is_known].assign(
        date=from_baskets["ex_date"], reason="dividend", is_derived=True
    )
    return stack(payments, rows).sort_values([*KEY, "date"], ignore_index=True)


def derived_dividends(summaries: pd.DataFrame, actions: pd.DataFrame) -> pd.DataFrame:
    """Yen for a share of the day before the ex-date: the estimate, and each amount paid."""
    if summaries.empty:
        return pd.DataFrame()
    summaries = fiscal_terms.in_order(summaries)
    if (statements := fiscal_terms.statements(summaries)).empty:
        return pd.DataFrame()
    results = fiscal_terms.results(summaries)
    splits = actions[actions["type"] == "split"].sort_values("adjusted_on", kind="stable")
    splits = splits.assign(
        date=splits["adjusted_on"], factor=splits.groupby("code")["ratio"].cumprod()
    )
    # A year at a time, as each is read against the one before.
    years, found, last_year = statements["month"] // 12, [], statements.iloc[:0]
    for year in range(years.min(), years.max() + 2):
        stated = statements[years == year]
        previous = _previous(last_year, results, splits)
        forecasts = _forecasts(stated, previous, results, splits)
        estimated = _amounts(stack(previous, forecasts)).rename("estimated")
        paid = _paid(stated, estimated, splits)
        actual = paid[KEY].assign(actual=paid["amount"], announced_on=paid["disclosed_on"])
        found.append(stack(estimated.reset_index(), actual.join(estimated, on=KEY)))
        last_year = stack(forecasts, paid)
    rows = stack(*found).fillna({"estimated": 0.0})
    return rows.drop_duplicates([*KEY, "announced_on"], keep="last", ignore_index=True)


def _amounts(rows: pd.DataFrame) -> pd.Series:
    return rows.groupby(KEY)["amount"].last()


def _growth(splits: pd.DataFrame, codes: pd.Series, after: pd.Series, to: pd.Series) -> pd.Series:
    then, now = (look_up(splits, "factor", codes, days).fillna(1.0) for days in (after, to))
    return now / then


def _last_statements(rows: pd.DataFrame, results: pd.DataFrame) -> pd.DataFrame:
    """The last before each ex-date. A term lapses when the company moves its year end."""
    year, turn = (look_up(results, c, rows["code"], rows["ex_date"]) for c in ("year", "turn"))
    has_lapsed = (turn > rows["turn"]) & ((year - rows["year"]) % 12 != 0)
    stands = (rows["disclosed_on"] < rows["ex_date"]) & ~has_lapsed
    return rows[stands].drop_duplicates(KEY, keep="last")


def _previous(last_year: pd.DataFrame, results: pd.DataFrame, splits: pd.DataFrame) -> pd.DataFrame:
    """The same term's dividend of the year before, restated for the splits since."""
    rows = last_year.assign(month=last_year["month"] + 12, paid_on=last_year["ex_date"])
    rows = _last_statements(rows.assign(ex_date=fiscal_terms.ex_dates(rows)), results)
    codes, then, now = rows["code"], rows["paid_on"], rows["ex_date"]
    growth = _growth(splits, codes, then - A_DAY, now - A_DAY)

    # A split from before our prices and events shows only in the issued shares.
    counts = results[results["issued_shares"].fillna(0) > 0].astype({"issued_shares": float})
    old, new = (look_up(counts, "issued_shares", codes, days) for days in (then, now))
    multiple = np.maximum(new / old, old / new)
    is_split = (multiple / multiple.round() - 1).abs() < WHOLE
    counted_on = look_up(counts, "period_end", codes, then) - pd.Timedelta(days=7)
    is_split &= _growth(splits, codes, counted_on, now) == 1
    growth = growth.mask(is_split, multiple.round() ** np.sign(new - old))
    return rows.assign(amount=rows["amount"] / growth)


def _forecasts(
    stated: pd.DataFrame, previous: pd.DataFrame, results: pd.DataFrame, splits: pd.DataFrame
) -> pd.DataFrame:
    """A forecast from before a split can be for old or new shares. Last year's dividend tells."""
    rows = _last_statements(stated, results)
    codes, amount, day_before = rows["code"], rows["amount"], rows["ex_date"] - A_DAY
    expected = rows[KEY].join(_amounts(previous), on=KEY)["amount"]
    since = _growth(splits, codes, rows["disclosed_on"], day_before)
    is_old = _is_clear(since) & (_apart(amount / since, expected) < _apart(amount, expected))
    on_ex_date = _growth(splits, codes, day_before, rows["ex_date"])
    return rows.assign(
        amount=_unrestated(amount.mask(is_old, amount / since), on_ex_date, expected)
    )


def _paid(stated: pd.DataFrame, estimated: pd.Series, splits: pd.DataFrame) -> pd.DataFrame:
    """The first word is read against the estimate, and any later one against the first."""
    rows = stated[stated["is_paid"] & (stated["disclosed_on"] >= stated["ex_date"])]
    since = _growth(splits, rows["code"], rows["ex_date"] - A_DAY, rows["disclosed_on"])
    expected = rows[KEY].join(estimated, on=KEY)["estimated"]
    read = rows.assign(amount=_unrestated(rows["amount"], since, expected))
    first = read.groupby(KEY)["amount"].transform("first")
    return rows.assign(amount=_unrestated(rows["amount"], since, first))


def _unrestated(amount: pd.Series, growth: pd.Series, expected: pd.Series) -> pd.Series:
    """Some filers restate a dividend for a split that came after its record date."""
    undone = _apart(amount * growth, expected)
    is_restated = _is_clear(growth) & (undone <= RESTATED) & (undone < _apart(amount, expected))
    # Restating rounds to a hundredth of a yen, which is no change.
    is_same = (amount - expected / growth).abs() < 0.01
    is_restated |= is_same & (growth != 1) & (amount != expected)
    return amount.mask(is_restated, expected.where(is_same, amount * growth))


def _is_clear(growth: pd.Series) -> pd.Series:
    return (growth >= CLEAR_SPLIT) | (growth <= 1 / CLEAR_SPLIT)


def _apart(one: pd.Series, other: pd.Series) -> pd.Series:
    """The larger ÷ the smaller."""
    return (one / other).where(one > other, other / one)
