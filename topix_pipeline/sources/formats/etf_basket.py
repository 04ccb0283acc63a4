"""An ETF's portfolio composition file, in ICE's layout or IHS Markit's."""

import re
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from topix_pipeline.contracts.table import CODE_PATTERN, Table, column, optional
from topix_pipeline.errors import InputError, some
from topix_pipeline.messages import say
from topix_pipeline.rules import calendar
from topix_pipeline.rules.parameters import parameter
from topix_pipeline.sources import limits
from topix_pipeline.sources.cells import dates, labels, numbers
from topix_pipeline.sources.cells.column import tidy
from topix_pipeline.sources.files.opening import Members
from topix_pipeline.sources.formats.format import Format
from topix_pipeline.sources.funds import check_fund
from topix_pipeline.sources.tables.header import key
from topix_pipeline.sources.tables.problems import Problems, Unreadable

T = TypeVar("T")

STOCK_EXCHANGES = ("TSE", "XTKS")
FUTURES_EXCHANGES = ("OSE", "XOSE")
_CASH = re.compile(r"(cash|margin|jpy)\b", re.I)
_FUND_TITLES = ("ETF Code", "ETF Name", "Fund Date")
# The other fund, or a stock's last values, can stand in for this many rows that cannot be read.
MOST_STRAY_ROWS = 3


class Positions(Table):
    """Any cell can be empty in a row of futures or cash."""

    code: str = column("Securities code, or a provider's own label.", nullable=True)
    name: str = column("The stock or contract.", nullable=True)
    exchange: str = column("Where it trades.", nullable=True)
    quantity: float = column("Shares or contracts.", nullable=True)
    price: float = column("The previous close.", nullable=True)
    value: float = optional("Yen.")


class Fund(NamedTuple):
    code: str
    name: str
    date: pd.Timestamp
    # Unknown if the file does not give them.
    cash: float
    units: float
    # IHS Markit takes the futures' value out of "Cash & Others".
    cash_is_net_of_futures: bool


def fund_of_member(name: str) -> str | None:
    """The fund's code in a name such as 1306tsepcf_Dec042025.csv or 1305_20250321.csv, or None."""
    found = re.fullmatch(r"(\d[0-9A-Z]{3})(?!\d).*\.(?i:csv)", PurePosixPath(name).name)
    return found[1] if found else None


def members() -> Members:
    """Which files of a provider's ZIP to read, and how large they may be."""
    funds = parameter("topix_funds")["replicating"]
    return Members(
        lambda name: fund_of_member(name) in funds,
        f"basket of a fund that replicates TOPIX ({some(funds)})",
        limits.MAX_BASKET_BYTES,
        limits.MAX_BASKET_ARCHIVE_BYTES,
    )


def _convert(above: list[list[str]], rows: pd.DataFrame, problems: Problems) -> pd.DataFrame:
    fund = _fund(problems.path, above)
    has_code = rows["code"].str.fullmatch(CODE_PATTERN).to_numpy(bool)
    others = rows[~has_code]
    futures = others[others["exchange"].isin(FUTURES_EXCHANGES)]
    check_fund(problems.path, fund.code, fund.name, futures["name"].dropna().tolist())

    codes = rows["code"].array.copy()
    codes[~has_code] = [_odd_code(row, problems) for row in others.to_dict("records")]
    quantity, price, row = (rows[name].to_numpy() for name in ("quantity", "price", "row"))
    is_stock = pd.notna(codes) & (quantity != 0)
    for name, values in (("quantity", quantity), ("price", price)):
        for number in row[is_stock & (values < 0)]:
            problems.add(number, name, "is below 0. Correct it.")
    is_stock &= ~(quantity < 0) & ~(price < 0)
    _leave_out_stray_rows(problems, last_row=row.max(initial=0))
    if not (price[is_stock] > 0).any():
        raise InputError(f"{problems.path} holds no stocks: it seems cut short. Download it again.")

    cash = fund.cash
    if fund.cash_is_net_of_futures and "value" in futures:
        cash += futures["value"].sum()
    return pd.DataFrame(
        {
            "date": np.full(is_stock.sum(), fund.date.to_datetime64()),
            "fund": fund.code,
            "code": codes[is_stock],
            "quantity": quantity[is_stock],
            "price": price[is_stock],
            "cash": cash,
            "units": fund.units,
            "futures": futures["quantity"].sum(),
            "name": rows["name"].array[is_stock],
            "row": row[is_stock],
        }
    )


def _leave_out_stray_rows(problems: Problems, last_row: int) -> None:
    """One bad row must not stop the market, but a file with many is damaged."""
    for line in problems.only_stray_rows(MOST_STRAY_ROWS, last_row):
        say("basket_row_unreadable", path=problems.path, problem=line)
    problems.raise_any()


def _odd_code(row: dict[str, Any], problems: Problems) -> str | None:
    """None for futures and cash. A stock whose code is damaged must not pass for one of them."""
    code, name = ("" if pd.isna(row[cell]) else tidy(row[cell]) for cell in ("code", "name"))
    if row["exchange"] in FUTURES_EXCHANGES or row["quantity"] == 0 or _CASH.match(code or name):
        return None
    if row["exchange"] not in STOCK_EXCHANGES and not code[:1].isdecimal():
        return None
    try:
        return labels.code(code)
    except Unreadable as error:
        problems.add(row["row"], "Code", str(error), code)
        return None


def _fund(path: Path, above: list[list[str]]) -> Fund:
    """The one-row table above the holdings."""
    for titles, values in pairwise(above):
        cells = dict(zip(map(key, titles), map(tidy, values), strict=False))
        if all(key(title) in cells for title in _FUND_TITLES):
            is_net = key("Cash & Others") in cells
            units = _amount(path, cells, "Shares Outstanding")
            return Fund(
                code=_parsed(path, cells, "ETF Code", labels.code),
                name=cells[key("ETF Name")],
                date=_parsed(path, cells, "Fund Date", _fund_date),
                cash=_amount(path, cells, "Cash & Others" if is_net else "Fund Cash Component"),
                units=units if units > 0 else np.nan,
                cash_is_net_of_futures=is_net,
            )
    raise InputError(
        f"{path} lacks the rows above its holdings that give {some(_FUND_TITLES)}. "
        "Use the file as it was published."
    )


def _parsed(path: Path, cells: dict[str, str], title: str, parser: Callable[[str], T]) -> T:
    try:
        return parser(cells[key(title)])
    except Unreadable as error:
        raise InputError(f"{path}, {title}: {cells[key(title)][:40]!r} {error}") from None


def _amount(path: Path, cells: dict[str, str], title: str) -> float:
    """A figure of the whole fund. Its stocks are still of use without it."""
    try:
        return _parsed(path, cells, title, numbers.real) if cells.get(key(title)) else np.nan
    except InputError as error:
        say("basket_amount_unreadable", error=str(error))
        return np.nan


def _fund_date(text: str) -> pd.Timestamp:
    day = calendar.day(dates.day(text, dates.is_day_first([text])))
    if not calendar.is_business_day(day):
        raise Unreadable("is a day when the TSE was closed. Correct it, or remove the file.")
    return day


FORMAT = Format(
    Positions,
    {
        "quantity": ("Shares Amount", "Shares"),
        "price": ("Stock Price",),
        "value": ("Market Value",),
    },
    convert_whole=_convert,
    first_title="ETF Code",
    max_bytes=limits.MAX_BASKET_BYTES,
)
