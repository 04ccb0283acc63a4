"""Annual securities reports and their amendments from EDINET's API v2, and its code list."""

import io
import os
import zipfile
import zlib
from pathlib import Path
from typing import Any

import pandas as pd
import requests
from pydantic import TypeAdapter

from topix_pipeline.downloads.connection import Blocked
from topix_pipeline.downloads.folder import Folder, filling, is_over, named_days, span
from topix_pipeline.downloads.parts import Failures
from topix_pipeline.downloads.service import (
    KEYLESS_ATTEMPTS,
    Busy,
    Refused,
    Service,
    Unanswered,
    json_of,
    key_in,
)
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
LISTS_KEPT = pd.DateOffset(years=10)

COMPANIES, ANNUAL_REPORT, AMENDMENT = "010", "120", "130"
WITHDRAWAL, WITHDRAWN = "1", "2"
# A notice that a report is hidden from now, and the hidden report. A notice of 3 lifts that.
HIDDEN = ("1", "2")
EXPIRED = "0"
XBRL, CSV = 1, 5
# The report that each fetched amendment amends, and the lists and reports that failed last time.
PARENTS, FAILING = "parents.json", "failing.json"
_TEXTS = TypeAdapter(dict[str, str])
# So many new failures in a row are EDINET's or the disk's, and not those documents' own.
MOST_FAILURES = 5


def is_configured() -> bool:
    """Whether a key for EDINET is set."""
    return bool(os.environ.get(KEY))


class Api:
    def __init__(self) -> None:
        self._key = key_in(KEY)
        self._service = Service("EDINET", API, PER_MINUTE, self._key, is_own=_is_own)

    def documents(self, day: pd.Timestamp, attempts: int | None) -> list[dict[str, Any]] | None:
        """That day's filings. None if EDINET has no list for it."""

        def inspect(reply: requests.Response) -> None:
            if _status_and_message(reply)[0] == "404":
                return
            self._raise_any(reply)
            if not isinstance(json_of(reply).get("results"), list):
                raise Busy("a page in place of the list, as during maintenance")

        reply = self._get("documents.json", inspect, attempts, date=f"{day:%F}", type=2)
        return None if _status_and_message(reply)[0] == "404" else list(json_of(reply)["results"])

    def document(self, doc_id: str, form: int, attempts: int | None) -> bytes:
        def inspect(reply: requests.Response) -> None:
            if reply.content.startswith(b"%PDF"):
                raise Refused(404, "EDINET sent a PDF notice, as it does for a hidden report.")
            if not reply.content.startswith(b"PK"):
                self._raise_any(reply)
            _expect_zip(reply)

        return self._get(f"documents/{doc_id}", inspect, attempts, type=form).content

    def _get(
        self, path: str, inspect: Any, attempts: int | None, **params: object
    ) -> requests.Response:
        params["Subscription-Key"] = self._key
        try:
            return self._service.get(f"{self._service.url}/{path}", params, None, inspect, attempts)
        except Refused as error:
            if error.status in (401, 403):
                raise TopixError(f"{error} Check {KEY}.") from None
            raise

    def _raise_any(self, reply: requests.Response) -> None:
        status, message = _status_and_message(reply)
        if status != "200":
            self._service.fail(int(status) if status.isdecimal() else 500, message)


def _is_own(body: dict[str, Any]) -> bool:
    return "StatusCode" in body or "metadata" in body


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
    api, failures, named = Api(), Failures(), named_days(first, last)
    with filling(data, "edinet") as folder:
        began = list(filter(None, map(folder.first_done, ("start", "documents"))))
        start, end = span(first, last, min(began, default=calendar.today() - FIRST_FETCH))
        # So that later fetches ask for the first day even if it fails now.
        folder.mark_done("start", min([max(start, calendar.today() - LISTS_KEPT), *began]))
        days = folder.to_ask("documents", pd.date_range(start, end), named)
        with failures.noted("EDINET's filings"):
            Filings(api, folder).fetch(days, failures)
        # The list is made anew each day.
        is_fresh = folder.is_done("codes", calendar.today())
        if len(named) or not (is_fresh and (data / "securities" / "Edinetcode.zip").exists()):
            with failures.noted("EDINET's code list"):
                _keep_codes(folder)
        failures.raise_any(folder.written)
        return folder.written


def _keep_codes(folder: Folder) -> None:
    codes = Service("EDINET codes", CODE_LIST, PER_MINUTE, attempts=KEYLESS_ATTEMPTS)
    content = codes.get(codes.url, inspect=_expect_zip).content
    folder.read("securities", "Edinetcode.zip", content)
    folder.save("securities", "Edinetcode.zip", content)
    folder.mark_done("codes", calendar.today())


class Filings:
    """Each day's reports. A list or a report that fails is named, and holds up no other.

    Each fetch tries it again, but only once, as all the tries of one request take minutes.
    """

    def __init__(self, api: Api, folder: Folder) -> None:
        self.api, self.folder = api, folder
        self._parents = folder.recall(PARENTS, _TEXTS)
        self._failing = folder.recall(FAILING, _TEXTS)
        self._errors: dict[str, TopixError | OSError] = {}
        self._in_a_row = 0

    def fetch(self, days: pd.DatetimeIndex, failures: Failures) -> None:
        unlisted = []
        try:
            for day in days:
                if not self._fetch_day(day):
                    unlisted.append(day)
        finally:
            failures.note_each("EDINET's {}", self._errors)
        # Today's list does not exist until the update after midnight has ended.
        if past := [day for day in unlisted if is_over(day)]:
            say("no_list_of_filings", days=past)

    def _fetch_day(self, day: pd.Timestamp) -> bool:
        """False if EDINET has no list for the day."""
        name = f"list of {day:%F}"
        try:
            documents = self.api.documents(day, self._attempts(name))
        except Unanswered as error:
            self._failed(name, name, error)
            return True
        self._succeeded(name)
        if documents is None:
            return False
        # Pending until its last report is in, so that a plain fetch finishes a named day too.
        self.folder.mark_pending("documents", day)
        if all([self._keep(each, day) for each in documents]) and is_over(day):  # noqa: C419
            self.folder.mark_done("documents", day)
        return True

    def _attempts(self, name: str) -> int | None:
        return 1 if name in self._failing or self._in_a_row else None

    def _succeeded(self, name: str) -> None:
        self._in_a_row = 0
        if self._failing.pop(name, None):
            self.folder.remember(FAILING, self._failing)

    def _failed(self, name: str, description: str, error: TopixError | OSError) -> None:
        self._errors[description] = error
        # Those that failed before do not count, so each fetch gets further than the last.
        self._in_a_row += name not in self._failing
        self._failing[name] = description
        self.folder.remember(FAILING, self._failing)
        if self._in_a_row == MOST_FAILURES:
            raise TopixError(
                f"{MOST_FAILURES} requests in a row failed, so the rest wait for the next fetch."
            )

    def _path(self, doc_id: str) -> Path:
        return self.folder.data / "edinet" / f"{doc_id}.zip"

    def _withdraw(self, doc_id: str) -> None:
        """Withdrawing a report withdraws its amendments."""
        for each in (doc_id, *(one for one, parent in self._parents.items() if parent == doc_id)):
            if self._path(each).exists():
                self.folder.put_away(self._path(each))
                say("filing_withdrawn", doc_id=each, folder=self.folder.notes)

    def _keep(self, document: dict[str, Any], day: pd.Timestamp) -> bool:
        """Fetch a listed company's report, or act on a withdrawal. False if it must be retried."""
        status = document.get("withdrawalStatus")
        doc_id = str(document.get("parentDocID" if status == WITHDRAWAL else "docID"))
        if not DOC_ID.fullmatch(doc_id):
            return True
        filer = document.get("filerName")
        try:
            if status in (WITHDRAWAL, WITHDRAWN):
                self._withdraw(doc_id)
            elif not self._path(doc_id).exists() and _can_be_had(document):
                self._download(doc_id, document)
        except Refused as error:
            say("filing_waits", doc_id=doc_id, filer=filer, error=str(error))
            return False
        except (Unanswered, Blocked, OSError) as error:
            self._failed(doc_id, f"{doc_id} ({filer}, {day:%F})", error)
            return False
        return True

    def _download(self, doc_id: str, document: dict[str, Any]) -> None:
        form = XBRL if document.get("xbrlFlag") == "1" else CSV
        content = self.api.document(doc_id, form, self._attempts(doc_id))
        if parent := document.get("parentDocID"):
            self._parents[doc_id] = str(parent)
            self.folder.remember(PARENTS, self._parents)
        self.folder.save("edinet", self._path(doc_id).name, content)
        self._succeeded(doc_id)
        time, filer = document.get("submitDateTime"), document.get("filerName")
        say("filing_fetched", time=time, doc_id=doc_id, filer=filer)


def _can_be_had(document: dict[str, Any]) -> bool:
    """Whether it is a listed company's report with data. Says why if one cannot be had."""
    is_report = document.get("docTypeCode") in (ANNUAL_REPORT, AMENDMENT)
    is_listed = document.get("ordinanceCode") == COMPANIES and document.get("secCode")
    if not (is_report and is_listed) or document.get("legalStatus") == EXPIRED:
        return False
    doc_id, filer = document["docID"], document.get("filerName")
    if document.get("disclosureStatus") in HIDDEN:
        say("filing_hidden", doc_id=doc_id, filer=filer)
        return False
    if "1" not in (document.get("xbrlFlag"), document.get("csvFlag")):
        # An amendment of the text alone has no XBRL, and changes no table.
        if document["docTypeCode"] == ANNUAL_REPORT:
            say("filing_has_no_data", doc_id=doc_id, filer=filer)
        return False
    return True
