"""Annual securities reports and their amendments from EDINET's API v2, and its code list."""

import io
import json
import os
import zipfile
import zlib
from pathlib import Path
from typing import Any

import pandas as pd
import requests

from topix_pipeline.downloads.folder import Folder, filling, span
from topix_pipeline.downloads.service import Busy, Refused, Service, json_of, key_in
from topix_pipeline.errors import TopixError
from topix_pipeline.messages import say
from topix_pipeline.rules import calendar
from topix_pipeline.sources.edinet.facts import DOC_ID

KEY = "EDINET_API_KEY"
API = "https://api.edinet-fsa.go.jp/api/v2"
CODE_LIST = "https://disclosure2dl.edinet-fsa.go.jp/searchdocument/codelist/Edinetcode.zip"
PER_MINUTE = 30
# Far enough back for the report behind every company's last review.
FIRST_FETCH = pd.Timedelta(days=550)

COMPANIES, ANNUAL_REPORT, AMENDMENT = "010", "120", "130"
WITHDRAWAL, WITHDRAWN = "1", "2"
# A notice that a report is hidden from now, and the hidden report. A notice of 3 lifts that.
HIDDEN = ("1", "2")
EXPIRED = "0"
XBRL, CSV = 1, 5
PARENTS = "parents.json"


def is_configured() -> bool:
    """Whether a key for EDINET is set."""
    return bool(os.environ.get(KEY))


class Api:
    def __init__(self) -> None:
        self._key = key_in(KEY)
        self._service = Service("EDINET", API, PER_MINUTE, self._key)

    def documents(self, day: pd.Timestamp) -> list[dict[str, Any]] | None:
        """That day's filings. None if EDINET has no list for it."""

        def inspect(reply: requests.Response) -> None:
            if _status_and_message(reply)[0] == "404":
                return
            self._raise_any(reply)
            if not isinstance(json_of(reply).get("results"), list):
                raise Busy("a page in place of the list, as during maintenance")

        reply = self._get("documents.json", inspect, date=f"{day:%F}", type=2)
        return None if _status_and_message(reply)[0] == "404" else list(json_of(reply)["results"])

    def document(self, doc_id: str, form: int) -> bytes:
        def inspect(reply: requests.Response) -> None:
            if reply.content.startswith(b"%PDF"):
                raise Refused(404, "EDINET sent a PDF notice, as it does for a hidden report.")
            if not reply.content.startswith(b"PK"):
                self._raise_any(reply)
            _expect_zip(reply)

        return self._get(f"documents/{doc_id}", inspect, type=form).content

    def _get(self, path: str, inspect: Any, **params: object) -> requests.Response:
        params["Subscription-Key"] = self._key
        try:
            return self._service.get(f"{self._service.url}/{path}", params, inspect=inspect)
        except Refused as error:
            if error.status in (401, 403):
                raise TopixError(f"{error} Check {KEY}.") from None
            raise

    def _raise_any(self, reply: requests.Response) -> None:
        status, message = _status_and_message(reply)
        if status != "200":
            self._service.fail(int(status) if status.isdecimal() else 500, message)


def _status_and_message(reply: requests.Response) -> tuple[str, str]:
    """The status and message in a reply's body. Errors come with HTTP 200, in two shapes."""
    body = json_of(reply)
    metadata = body.get("metadata", body)
    return str(metadata.get("status") or metadata.get("StatusCode") or "200"), metadata.get(
        "message", ""
    )


def _expect_zip(reply: requests.Response) -> None:
    try:
        zipfile.ZipFile(io.BytesIO(reply.content))
    except (zipfile.BadZipFile, zlib.error):
        raise Busy("a page or part of a file in place of the ZIP") from None


def fetch(
    data: Path, first: pd.Timestamp | None = None, last: pd.Timestamp | None = None
) -> list[Path]:
    """The files written, after fetching those days' annual reports and the code list."""
    api = Api()
    with filling(data, "edinet") as folder:
        usual = folder.first_done("documents") or calendar.today() - FIRST_FETCH
        unlisted = []
        for day in folder.pending("documents", pd.date_range(*span(first, last, usual))):
            if (documents := api.documents(day)) is None:
                unlisted.append(day)
                continue
            is_whole = all([_keep(api, folder, each) for each in documents])  # noqa: C419
            # More is filed until the evening.
            if is_whole and day < calendar.today():
                folder.mark_done("documents", day)
        # Today's list does not exist until the update after midnight has ended.
        if past := [day for day in unlisted if day < calendar.today()]:
            say("no_list_of_filings", days=past)
        codes = Service("EDINET codes", CODE_LIST, PER_MINUTE)
        content = codes.get(codes.url, inspect=_expect_zip).content
        folder.read("securities", "Edinetcode.zip", content)
        folder.save("securities", "Edinetcode.zip", content)
        return folder.written


def _parents(folder: Folder) -> dict[str, str]:
    """The report that each fetched amendment amends."""
    record = folder.notes / PARENTS
    return dict(json.loads(record.read_text())) if record.exists() else {}


def _withdraw(folder: Folder, doc_id: str) -> None:
    """Withdrawing a report withdraws its amendments."""
    for each in (doc_id, *(one for one, parent in _parents(folder).items() if parent == doc_id)):
        if (path := folder.data / "edinet" / f"{each}.zip").exists():
            say("filing_withdrawn", doc_id=each, folder=folder.notes)
            folder.put_away(path)


def _keep(api: Api, folder: Folder, document: dict[str, Any]) -> bool:
    """Fetch a listed company's report. False if it must be tried again."""
    status = document.get("withdrawalStatus")
    doc_id = str(document.get("parentDocID" if status == WITHDRAWAL else "docID"))
    if not DOC_ID.fullmatch(doc_id):
        return True
    path = folder.data / "edinet" / f"{doc_id}.zip"
    if status in (WITHDRAWAL, WITHDRAWN):
        _withdraw(folder, doc_id)
        return True
    is_report = document.get("docTypeCode") in (ANNUAL_REPORT, AMENDMENT)
    is_listed = document.get("ordinanceCode") == COMPANIES and document.get("secCode")
    if not (is_report and is_listed) or path.exists() or document.get("legalStatus") == EXPIRED:
        return True
    filer = document.get("filerName")
    if document.get("disclosureStatus") in HIDDEN:
        say("filing_hidden", doc_id=doc_id, filer=filer)
        return True
    if "1" not in (document.get("xbrlFlag"), document.get("csvFlag")):
        # An amendment of the text alone has no XBRL, and changes no table.
        if document["docTypeCode"] == ANNUAL_REPORT:
            say("filing_has_no_data", doc_id=doc_id, filer=filer)
        return True
    try:
        content = api.document(doc_id, XBRL if document.get("xbrlFlag") == "1" else CSV)
    except Refused as error:
        say("filing_waits", doc_id=doc_id, filer=filer, error=str(error))
        return False
    if parent := document.get("parentDocID"):
        folder.note(PARENTS, json.dumps(_parents(folder) | {doc_id: parent}).encode())
    folder.save("edinet", path.name, content)
    say("filing_fetched", time=document.get("submitDateTime"), doc_id=doc_id, filer=filer)
    return True
