"""A whole fictional market, as a data folder."""

from pathlib import Path

import numpy as np
import pandas as pd

from topix_pipeline.errors import InputError
from topix_pipeline.rules import calendar
from topix_pipeline.sample import exchange
from topix_pipeline.sample.actions import events_table, make_actions, shares_table
from topix_pipeline.sample.companies import MAX_COMPANIES, make_companies, with_shares
from topix_pipeline.sample.dividends import make_dividends
from topix_pipeline.sample.folder import TITLE, clear, write_table
from topix_pipeline.sample.prices import yearly_prices
from topix_pipeline.sample.published import published
from topix_pipeline.sample.reports import make_holdings, make_reports
from topix_pipeline.sample.rulings import rulings
from topix_pipeline.sample.stakes import free_float, make_stakes
from topix_pipeline.sample.stories import LEADERS, Story, cast

# Reports start two years earlier and stories run for eight, all within the calendar.
_EARLIEST_YEAR, _LATEST_YEAR = 1995, 2090
# Baskets follow the calculated index, which would make a large sample slow to write.
MOST_WITH_BASKETS = 100

_README = """{title}

All of this is fictional: every company, person, holder, price, report and list. A name or code
that matches a real one does so by chance, and nothing here comes from JPX or EDINET.

`topix sample` wrote it, with {companies} companies, the years {first} to {last} and seed {seed}.
Writing a sample here again replaces these files. A sample of up to 100 companies has ETF baskets,
weights files and official closes for its last two months.

## Scripted companies

These make the rules happen; the other companies are random. The outcomes are those of the default
market. In a shorter one a story stops at the last day, and in one of another size a company's rank
can differ.

| Code | Story |
|---|---|
{stories}
"""


def write_sample(
    folder: Path, companies: int = 80, years: int = 8, seed: int = 1, first_year: int | None = None
) -> None:
    """Writes every input of a fictional market. The same arguments give the same bytes."""
    first_year = min(2021, 2029 - years) if first_year is None else first_year
    span = range(first_year, first_year + years)
    _check(companies, span, seed)
    clear(folder)
    rng = np.random.default_rng(seed)
    days = calendar.business_days(f"{span[0]}-01-01", f"{span[-1]}-12-31")
    stories = cast(companies, span)
    firms = make_companies(companies, stories, rng)
    stakes = make_stakes(firms, rng)
    firms = with_shares(firms, free_float(stakes))
    actions = make_actions(firms, stories, span, rng)
    dividends = make_dividends(firms, actions, span, rng)
    reports = make_reports(firms, actions, span, rng)

    texts = {
        "README.md": _readme(firms, stories, span, seed),
        "topix.toml": f"fictional = true\n\n[start]\ndate = {days[0]:%Y-%m-%d}\nlevel = 1000.0\n",
    }
    for name, text in texts.items():
        (folder / name).write_bytes(text.encode())
    tables = {
        "securities": exchange.securities(firms, actions, days),
        "shares": shares_table(firms, actions, days[0]),
        "events": events_table(actions),
        "dividends": dividends,
        "reports": reports,
        "published_ffw": exchange.published_ffw(firms),
        "liquidity_list": exchange.liquidity_list(firms, actions, days[0]),
        "index_members": exchange.index_members(firms, actions, days),
        **rulings(firms.index, days[0]),
    }
    for name, table in tables.items():
        write_table(folder, name, table)
    for year, filed in reports.groupby("year"):
        holdings = make_holdings(firms, actions, stakes, filed, span, rng)
        write_table(folder, "holdings", holdings, year)

    tradable = []
    all_prices = yearly_prices(firms, stories, actions, dividends, span, rng)
    for year, prices in zip(span, all_prices, strict=True):
        write_table(folder, "prices", prices, year)
        # The later values mean nothing without the first decision's.
        if year in exchange.TRADABLE_YEARS and exchange.TRADABLE_YEARS[0] in span:
            tradable.append(exchange.tradable_values(firms, actions, prices))
    if tradable:
        write_table(folder, "tradable_values", pd.concat(tradable))
    if companies <= MOST_WITH_BASKETS:
        for name, table in published(folder, days[-1], rng).items():
            write_table(folder, name, table, span[-1] if name == "baskets" else None)


def _check(companies: int, span: range, seed: int) -> None:
    if not LEADERS <= companies <= MAX_COMPANIES:
        raise InputError(f"A sample has {LEADERS} to {MAX_COMPANIES:,} companies, not {companies}.")
    if not span:
        raise InputError("A sample needs at least one year.")
    if span[0] < _EARLIEST_YEAR or span[-1] > _LATEST_YEAR:
        raise InputError(
            f"A sample lies between {_EARLIEST_YEAR} and {_LATEST_YEAR}, and this one would run "
            f"from {span[0]} to {span[-1]}. Ask for fewer years, or another first year."
        )
    if seed < 0:
        raise InputError(f"The seed must be 0 or more, not {seed}.")


def _readme(companies: pd.DataFrame, stories: list[Story], span: range, seed: int) -> str:
    rows = zip(companies.index, stories, strict=False)
    return _README.format(
        title=TITLE,
        companies=len(companies),
        first=span[0],
        last=span[-1],
        seed=seed,
        stories="\n".join(f"| {code} | {story.text} |" for code, story in rows),
    )
