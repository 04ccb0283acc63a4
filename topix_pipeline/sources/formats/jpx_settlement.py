"""JPX's derivatives settlement prices, whose rows give the closes of indices and stocks."""

from contextlib import suppress
from pathlib import Path

import pandas as pd

from topix_pipeline.contracts.table import Table, column
from topix_pipeline.errors import InputError, some
from topix_pipeline.rules import calendar
from topix_pipeline.sources import limits
from topix_pipeline.sources.formats.format import Format
from topix_pipeline.sources.tables.problems import Problems

INDEX_IDS = {
    "TOPIX": "topix",
    "TOPIX Core30": "topix_core30",
    "TOPIX Banks Index": "sector33_7050",
    "TSE Growth Market 250 Index": "growth_250",
}
_LONGEST_MATURITY = 20 * 366
_REMEDY = "Use the file as it was published."


class Settlements(Table):
    issue: str = column("A future's name ends with its last trading day.", nullable=True)
    close: float = column("The underlying's close.", nullable=True)
    days: float = column("Calendar days to the business day after that.", nullable=True)
    underlying: str = column("The underlying's name.", nullable=True)


def is_settlement_file(path: Path) -> bool:
    """Whether a file is one as JPX published it, to judge by its header."""
    with suppress(OSError), path.open("rb") as file:
        return b"Underlying Price" in file.read(2000)
    return False


def _index_futures(rows: pd.DataFrame, problems: Problems) -> pd.DataFrame:
    problems.raise_any()
    futures = rows[rows["issue"].str.startswith("FUT_") & rows["underlying"].isin(INDEX_IDS)]
    if futures.empty:
        raise InputError(
            f"{problems.path} has no futures on {some(INDEX_IDS)}: it may be cut short. {_REMEDY}"
        )
    return futures


def _stock_closes(_: list[list[str]], rows: pd.DataFrame, problems: Problems) -> pd.DataFrame:
    """Options that differ on a stock's close give none. `225M` is a Nikkei option, and no code."""
    day = _day(_index_futures(rows, problems), problems)
    codes = rows["issue"].str.extract(r"^(?:CAL|PUT)_(\d[0-9A-Z]{3})_", expand=False)
    options = rows.assign(date=day, code=codes)[
        codes.notna() & ~rows["underlying"].str.contains("Nikkei") & (rows["close"] > 0)
    ]
    return options.drop_duplicates(["code", "close"]).drop_duplicates("code", keep=False)


def _index_closes(_: list[list[str]], rows: pd.DataFrame, problems: Problems) -> pd.DataFrame:
    futures = _index_futures(rows, problems)
    closes = futures.assign(
        date=_day(futures, problems), index_id=futures["underlying"].map(INDEX_IDS)
    )
    differs = closes["close"] != closes.groupby("index_id")["close"].transform("first")
    cause = f"is missing, or differs between the futures of one index. {_REMEDY}"
    problems.add_where(closes, differs | (closes["close"] <= 0), "Underlying Price", cause)
    return closes.drop_duplicates("index_id")


def _day(futures: pd.DataFrame, problems: Problems) -> pd.Timestamp:
    """The file holds no date, but each future's time to maturity gives it."""
    last_days = pd.to_datetime("20" + futures["issue"].str[-6:], format="%Y%m%d", errors="coerce")
    is_dated = last_days.notna() & futures["days"].between(0, _LONGEST_MATURITY)
    cause = f"lacks a last trading day in its Issue Name, or its Days until Maturity. {_REMEDY}"
    problems.add_where(futures, ~is_dated, "", cause)
    problems.raise_any()

    days = calendar.after(last_days) - pd.to_timedelta(futures["days"], unit="D")
    day = calendar.day(days.mode().iloc[0])
    cause = f"does not lead to {day:%F}, the date that other rows give. {_REMEDY}"
    problems.add_where(futures, days != day, "Days until Maturity", cause)
    if not calendar.is_business_day(day):
        cause = f"leads to {day:%F}, when the TSE was closed. Remove the file."
        problems.add(futures["row"].iloc[0], "Days until Maturity", cause)
    return day


FORMAT = Format(
    Settlements,
    {
        "issue": ("Issue Name",),
        "close": ("Underlying Price",),
        "days": ("Days until Maturity",),
        "underlying": ("Underlying Name",),
    },
    convert_whole=_index_closes,
    max_bytes=limits.MAX_JPX_FILE_BYTES,
)
STOCKS_FORMAT = FORMAT._replace(convert_whole=_stock_closes)
