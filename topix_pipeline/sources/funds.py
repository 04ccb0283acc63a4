"""Whether an ETF's basket can stand for TOPIX, by what the file says of the fund."""

import re
from pathlib import Path

from topix_pipeline.errors import InputError, some
from topix_pipeline.rules.parameters import parameter
from topix_pipeline.sources.cells.column import tidy

# Any other word after TOPIX names another index: Core30, Banks, Ex-Financials.
_PLAIN_TOPIX = re.compile(
    r"TOPIX(\W|ETF|INDEX|EXCHANGE|TRADED|FUND|LISTED|連動型?|上場投信|\([^()]*(TYPE|型)\))*$"
)
_GEARED = re.compile(r"LEVERAGE|INVERSE|BULL|BEAR|レバレッジ|インバース|ブル|ベア")
_OTHER_FUTURE = re.compile(
    r"NK ?225|NIKKEI|日経|JPX|CORE ?30|BANK|REIT|MOTHERS|GROWTH|DJIA|TAIEX|FTSE|S&P"
)


def sampling_cause() -> str:
    """Why the basket of a fund that only samples TOPIX is of no use."""
    return f"samples TOPIX, so its basket does not give the index's weights. {_remedy()}"


def check_fund(path: Path, code: str, name: str, futures: list[str]) -> None:
    """Raise an error unless this is a fund that replicates plain TOPIX."""
    funds = parameter("topix_funds")
    if code in funds["sampling"]:
        raise InputError(f"{path}: fund {code} {sampling_cause()}")
    if code not in funds["replicating"] and not _is_plain_topix(name):
        raise InputError(f"{path}: fund {code} ({name}) follows another index. {_remedy()}")
    if futures and all(_OTHER_FUTURE.search(tidy(future).upper()) for future in futures):
        raise InputError(
            f"{path}: fund {code} follows another index, as its futures are {some(futures, 3)}. "
            + _remedy()
        )


def _is_plain_topix(name: str) -> bool:
    return bool(_PLAIN_TOPIX.search(name.upper())) and not _GEARED.search(name.upper())


def _remedy() -> str:
    return f"Remove it, and use one of the funds {some(parameter('topix_funds')['replicating'])}."
