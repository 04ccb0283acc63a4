"""JPX's month-end TOPIX weights. JPX overwrites the file, so each one is kept by its date."""

import logging
import os
from pathlib import Path

import pandas as pd
import requests

from topix_pipeline.downloads.folder import filling
from topix_pipeline.downloads.service import Busy, Service
from topix_pipeline.errors import InputError

log = logging.getLogger(__name__)

WEIGHTS = "https://www.jpx.co.jp/automation/markets/indices/topix/files/topixweight_j.csv"


def is_configured() -> bool:
    """The file needs no key, so a schedule fetches it only when told to."""
    return os.environ.get("TOPIX_FETCH_JPX") == "1"


def fetch(
    data: Path, first: pd.Timestamp | None = None, last: pd.Timestamp | None = None
) -> list[Path]:
    if first or last:
        raise InputError("JPX offers only its latest weights. Leave out --from and --to.")
    service = Service("JPX", WEIGHTS, per_minute=30)
    with filling(data, "jpx") as folder:
        content = service.get(service.url, inspect=_expect_csv).content
        day = folder.read("published_weights", "topixweight_j.csv", content)["date"].max()
        path = data / "published_weights" / f"topixweight_j_{day:%Y%m%d}.csv"
        if path.exists() and path.read_bytes() != content:
            log.warning(
                f"JPX has changed its weights of {day:%F}. The old file is in {folder.notes}."
            )
            folder.put_away(path)
        folder.save("published_weights", path.name, content)
        return folder.written


def _expect_csv(reply: requests.Response) -> None:
    if not reply.content.strip() or reply.content.lstrip().startswith(b"<"):
        raise Busy("a page in place of the weights, as during maintenance")
