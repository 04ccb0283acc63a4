"""JPX's free files. JPX overwrites each of them, so each is kept by its date."""

import os
import re
from html import unescape
from pathlib import Path
from urllib.parse import urljoin, urlsplit

import pandas as pd
import requests

from topix_pipeline.downloads.folder import Folder, filling
from topix_pipeline.downloads.parts import Failures
from topix_pipeline.downloads.service import (
    KEYLESS_ATTEMPTS,
    Busy,
    Service,
    Unreachable,
    host_of,
    is_page,
)
from topix_pipeline.errors import InputError, TopixError

SITE = "https://www.jpx.co.jp"
WEIGHTS = f"{SITE}/automation/markets/indices/topix/files/topixweight_j.csv"
SETTLEMENT_PAGE = f"{SITE}/english/markets/derivatives/settlement-price/index.html"
LISTED_PAGE = f"{SITE}/markets/statistics-equities/misc/01.html"
PER_MINUTE = 30

_LINK = re.compile(r"""<a\s[^<>]*?\bhref\s*=\s*["']([^"'<>]+)["']""", re.I)


def is_configured() -> bool:
    """Whether a plain fetch asks JPX."""
    return os.environ.get("TOPIX_FETCH_JPX") != "0"


def fetch(
    data: Path, first: pd.Timestamp | None = None, last: pd.Timestamp | None = None
) -> list[Path]:
    """The files written, after fetching JPX's latest closes, weights and listed issues."""
    if first or last:
        raise InputError("JPX offers only its latest files. Leave out --from and --to.")
    failures = Failures()
    unreachable: set[str] = set()
    with filling(data, "jpx") as folder:
        for part, name, url, keep in (
            ("the official closes", "JPX settlement", SETTLEMENT_PAGE, _keep_closes),
            ("JPX's weights", "JPX", WEIGHTS, _keep_weights),
            ("the listed issues", "JPX listed", LISTED_PAGE, _keep_listed),
        ):
            try:
                service = Service(name, url, PER_MINUTE, attempts=KEYLESS_ATTEMPTS)
                if host_of(service.url) not in unreachable:
                    keep(service, folder)
            except Unreachable as error:
                unreachable.add(error.host)
                failures.note("JPX's files", error)
            except TopixError as error:
                failures.note(part, error)
        failures.raise_any(folder.written)
        return folder.written


def latest_weights_day(data: Path) -> pd.Timestamp | None:
    """The day of the latest weights file that was fetched."""
    paths = (data / "published_weights").glob(f"topixweight_j_{'[0-9]' * 8}.csv")
    days = pd.to_datetime([path.stem[-8:] for path in paths], format="%Y%m%d", errors="coerce")
    return days.max() if days.notna().any() else None


def _keep_closes(service: Service, folder: Folder) -> None:
    """Of 3.5 MB a day, four indices' closes and some 200 stocks' are of use."""
    content = _file(service, _link(service, (".csv",)))
    for name, key in (("published_levels", "index_id"), ("published_closes", "code")):
        closes = folder.read(name, "settlement_prices.csv", content)
        text = closes[["date", key, "close"]].to_csv(index=False, lineterminator="\n")
        if len(closes):
            folder.renew(name, f"jpx_{_day(closes)}.csv", text.encode())


def _keep_weights(service: Service, folder: Folder) -> None:
    content = _file(service, service.url)
    weights = folder.read("published_weights", "topixweight_j.csv", content)
    folder.renew("published_weights", f"topixweight_j_{_day(weights)}.csv", content)


def _keep_listed(service: Service, folder: Folder) -> None:
    url = _link(service, ("data_j.xlsx", "data_j.xls"))
    content, suffix = _file(service, url), Path(urlsplit(url).path).suffix
    issues = folder.read("securities", f"data_j{suffix}", content)
    folder.renew("securities", f"data_j_{_day(issues)}{suffix}", content)


def _link(service: Service, endings: tuple[str, ...]) -> str:
    """The page's first link to such a file on its own site. The files' paths change."""
    page = service.get(service.url)
    for href in _LINK.findall(page.content.decode(errors="replace")):
        if href.partition("?")[0].lower().endswith(endings):
            url: str = urljoin(page.url, unescape(href))
            if urlsplit(url).netloc == urlsplit(page.url).netloc:
                return url
    raise TopixError(
        f"{service.url} has no link to a {endings[0]} file. Try again later, or, if the page "
        f"has moved, set {service.url_variable}."
    )


def _file(service: Service, url: str) -> bytes:
    return service.get(url, inspect=_expect_file).content


def _expect_file(reply: requests.Response) -> None:
    if is_page(reply):
        raise Busy("a page in place of the file, as during maintenance")


def _day(rows: pd.DataFrame) -> str:
    if rows["date"].isna().all():
        raise TopixError("What was sent has no dated rows, and is not kept. Try again later.")
    return f"{rows['date'].max():%Y%m%d}"
