"""JPX's free files. JPX overwrites each of them, so each is kept by its date."""

import os
import re
from collections.abc import Callable
from html import unescape
from pathlib import Path
from urllib.parse import urljoin, urlsplit

import pandas as pd
import requests
from pydantic import TypeAdapter

from topix_pipeline.downloads.connection import Unreachable, ask_to_allow, host_of
from topix_pipeline.downloads.folder import Folder, filling
from topix_pipeline.downloads.parts import Failures
from topix_pipeline.downloads.service import KEYLESS_ATTEMPTS, Busy, Service, is_page
from topix_pipeline.errors import InputError, TopixError

SITE = "https://www.jpx.co.jp"
WEIGHTS = f"{SITE}/automation/markets/indices/topix/files/topixweight_j.csv"
SETTLEMENT_PAGE = f"{SITE}/english/markets/derivatives/settlement-price/index.html"
LISTED_PAGE = f"{SITE}/markets/statistics-equities/misc/01.html"
PER_MINUTE = 30

# Each file's address, the request header that names our copy, its value, and what was kept of it.
COPIES = "copies.json"
_COPIES = TypeAdapter(dict[str, tuple[str, str, str, dict[str, int]]])
_VALIDATORS = {"ETag": "If-None-Match", "Last-Modified": "If-Modified-Since"}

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
            except (TopixError, OSError) as error:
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

    def keep(content: bytes) -> list[Path]:
        paths = []
        for name, key in (("published_levels", "index_id"), ("published_closes", "code")):
            closes = folder.read(name, "settlement_prices.csv", content)
            text = closes[["date", key, "close"]].to_csv(index=False, lineterminator="\n")
            if len(closes) or name == "published_levels":
                paths.append(folder.renew(name, f"jpx_{_day(closes)}.csv", text.encode()))
        return paths

    _if_changed(service, folder, _link(service, (".csv",)), keep)


def _keep_weights(service: Service, folder: Folder) -> None:
    def keep(content: bytes) -> list[Path]:
        weights = folder.read("published_weights", "topixweight_j.csv", content)
        return [folder.renew("published_weights", f"topixweight_j_{_day(weights)}.csv", content)]

    _if_changed(service, folder, service.url, keep)


def _keep_listed(service: Service, folder: Folder) -> None:
    url = _link(service, ("data_j.xlsx", "data_j.xls"))
    suffix = Path(urlsplit(url).path).suffix

    def keep(content: bytes) -> list[Path]:
        issues = folder.read("securities", f"data_j{suffix}", content)
        return [folder.renew("securities", f"data_j_{_day(issues)}{suffix}", content)]

    _if_changed(service, folder, url, keep)


def _if_changed(
    service: Service, folder: Folder, url: str, keep: Callable[[bytes], list[Path]]
) -> None:
    """Download a file and keep it, unless JPX says that it is the one that we have kept."""
    copies, headers = folder.recall(COPIES, _COPIES), {}
    address = host_of(url) + urlsplit(url).path
    if copy := copies.get(service.name):
        copied_from, header, value, kept = copy
        if copied_from == address and kept == _stamps(folder, [folder.data / n for n in kept]):
            headers[header] = value
    reply = service.get(url, headers=headers, inspect=_expect_file)
    if reply.status_code == 304:
        return
    kept = _stamps(folder, keep(reply.content))
    if validator := next((name for name in _VALIDATORS if name in reply.headers), None):
        copies[service.name] = address, _VALIDATORS[validator], reply.headers[validator], kept
        folder.remember(COPIES, copies)


def _stamps(folder: Folder, paths: list[Path]) -> dict[str, int]:
    """When each file was last written, so that one that is deleted or edited is fetched again."""
    return {
        path.relative_to(folder.data).as_posix(): path.stat().st_mtime_ns
        for path in paths
        if path.exists()
    }


def _link(service: Service, endings: tuple[str, ...]) -> str:
    """The page's first link to such a file on its own site. The files' paths change."""
    page = service.get(service.url)
    for href in _LINK.findall(page.content.decode(errors="replace")):
        if href.partition("?")[0].lower().endswith(endings):
            url: str = urljoin(page.url, unescape(href))
            if urlsplit(url).netloc == urlsplit(page.url).netloc:
                return url
    service.refuse_redirect(page)
    host = host_of(service.url)
    raise TopixError(
        f"{host}{urlsplit(service.url).path} has no link to a {endings[0]} file. Try again later, "
        f"or, if the page has moved, set {service.url_variable}. {ask_to_allow(host)}"
    )


def _expect_file(reply: requests.Response) -> None:
    if reply.status_code == 200 and is_page(reply):
        raise Busy("a page in place of the file, as during maintenance")


def _day(rows: pd.DataFrame) -> str:
    if rows["date"].isna().all():
        raise TopixError("What was sent has no dated rows, and is not kept. Try again later.")
    return f"{rows['date'].max():%Y%m%d}"
