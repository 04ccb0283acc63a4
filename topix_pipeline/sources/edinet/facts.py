"""A file → the facts of each annual report in it, whichever form it has."""

import codecs
import csv
import io
import re
import unicodedata
import zipfile
import zlib
from dataclasses import dataclass, field
from fractions import Fraction
from lzma import LZMAError
from pathlib import Path, PurePosixPath

from lxml import etree

from topix_pipeline.sources import limits
from topix_pipeline.sources.edinet import packages

DOC_ID = re.compile(r"(?<![0-9A-Z])S[0-9][0-9A-Z]{6}(?![0-9A-Z])")
# Audit reports sit beside the annual report, and sort before it.
_MEMBER = re.compile(r"(^|/)jpcrp030000-asr-[^/]*\.(xbrl|xml|csv)$")
_FILED_ON = re.compile(r"jpcrp030000-asr-.*_(\d{4}-\d\d-\d\d)(_htm)?\.\w+$")
_WANTED = re.compile(
    r".*(DEI|CoverPage)$|Name|(Total)?NumberOf(SharesHeld|Issue|VotingRightsHeld)"
    r"|ShareholdingRatio|(IssuedSharesTotal|TreasurySharesEtc|InformationAboutOfficers|Shareholdings"
    r"|EquitySecuritiesHeld|ExplanationAboutCorporateGovernance|Footnotes(Directors|Executive))"
    r".*TextBlock$"
)
_SPLIT = re.compile(
    r"([1-9]\d{0,3})株(?:につき|を|に対して?|当たり)、?(?:普通株式)?([1-9]\d{0,3}(?:\.\d{1,3})?)株"
    r".{0,20}?(?:分割|併合)"
)
_LITTER = re.compile(r"(^|/)(__MACOSX/|\.DS_Store$|Thumbs\.db$)")
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, LZMAError, EOFError, RuntimeError, ValueError)
_NIL = ("", "－")


class Unreadable(Exception):
    """A filing, or one table of it, cannot be used. The message says why."""


@dataclass
class Facts:
    """Values by element and context. Namespaces change every year, so they are left out."""

    values: dict[str, dict[str, str]]
    # The CSV form has the text of its HTML tables, but not their cells.
    has_html: bool
    filed_on: str | None = None
    doc_id: str | None = None
    # The sections that mention a split or consolidation, of any kind.
    on_splits: list[str] = field(default_factory=list)

    def of(self, element: str) -> dict[str, str]:
        """An element's value in each context."""
        return self.values.get(element, {})

    def get(self, element: str, context: str = "FilingDateInstant") -> str | None:
        """An element's value in one context, or None."""
        return self.of(element).get(context)

    def splits(self) -> set[Fraction]:
        """New shares for one old, in each split or consolidation that any section tells of."""
        text = unicodedata.normalize("NFKC", re.sub("<[^<>]*>", "", "".join(self.on_splits)))
        return {Fraction(new) / int(old) for old, new in _SPLIT.findall("".join(text.split()))}


def read_facts(path: Path) -> list[Facts | Unreadable]:
    """A ZIP can hold many downloads, and one that is unreadable does not spoil the others."""
    _check_size("the file", path.stat().st_size, limits.MAX_FILING_ZIP_BYTES)
    if path.name.lower().startswith("edinetcode"):
        raise Unreadable("it is EDINET's code list; move it to securities/")
    if packages.is_companion(path):
        raise Unreadable(
            "no annual report comes with it as an XBRL instance or CSV, and inline XBRL and pages "
            "are not read; use EDINET's whole ZIP"
        )
    found: list[Facts | Unreadable]
    if not zipfile.is_zipfile(path):
        _check_size("the file", path.stat().st_size, limits.MAX_FILING_BYTES)
        found = [_facts(path.read_bytes(), path.name)]
    else:
        try:
            with zipfile.ZipFile(path) as archive:
                found = _zipped(archive)
        except _ZIP_ERRORS as error:
            raise Unreadable(f"the ZIP is damaged ({error}); download it again") from None
    reports = [each for each in found if isinstance(each, Facts)]
    if len(reports) == 1 and (named := DOC_ID.search(path.name)):
        reports[0].doc_id = reports[0].doc_id or named[0]
    return found


def _check_size(what: str, size: int, limit: int) -> None:
    if size > limit:
        raise Unreadable(f"{what} is over the limit of {limit // limits.MIB:,} MiB")


def _zipped(archive: zipfile.ZipFile) -> list[Facts | Unreadable]:
    """Members are only ever read into memory, so their names reach nothing on disk."""
    if len(archive.infolist()) > limits.MAX_ZIP_MEMBERS:
        raise Unreadable(f"the ZIP has over {limits.MAX_ZIP_MEMBERS:,} members")
    files = {
        PurePosixPath(each.filename): each
        for each in archive.infolist()
        if not each.filename.endswith("/") and not _LITTER.search(each.filename)
    }
    members = [each for path, each in files.items() if _is_report(path)]
    if not members:
        raise Unreadable("the ZIP holds no annual report (jpcrp030000-asr) as XBRL or CSV")
    _check_size("its unpacked size", sum(m.file_size for m in members), limits.MAX_FILING_ZIP_BYTES)
    found: list[Facts | Unreadable] = []
    for member in members:
        try:
            found.append(_member(archive, member))
        except Unreadable as error:
            found.append(Unreadable(f"{member.filename}: {error}") if len(members) > 1 else error)
    return found + [
        Unreadable(f"{path} in it is no part of an annual report (jpcrp030000-asr) as XBRL or CSV")
        for path in packages.without_report(files, _is_report)
    ]


def _is_report(member: PurePosixPath) -> bool:
    return bool(_MEMBER.search(member.name)) and not packages.is_companion(member)


def _member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Facts:
    _check_size("the report, unpacked,", member.file_size, limits.MAX_FILING_BYTES)
    with archive.open(member) as file:
        facts = _facts(file.read(member.file_size + 1), member.filename)
    folder = DOC_ID.search(member.filename)
    facts.doc_id = folder[0] if folder else None
    return facts


def _facts(content: bytes, name: str) -> Facts:
    start = content[:200].removeprefix(codecs.BOM_UTF8).lstrip()
    if start.startswith(b"PK"):
        raise Unreadable("the ZIP is damaged or truncated; download it again")
    if start.startswith(b"{"):
        raise Unreadable("it is a JSON reply, not a filing; download it again")
    facts = _from_xbrl(content) if start.startswith(b"<") else _from_csv(content)
    if not facts.filed_on and (dated := _FILED_ON.search(name)):
        facts.filed_on = dated[1]
    return facts


def _keep(facts: Facts, element: str, context: str, value: str) -> None:
    # A fact repeats wherever the report prints it, and a repeat can be nil.
    if _WANTED.match(element) and (value := value.strip()) not in _NIL:
        facts.values.setdefault(element, {}).setdefault(context, value)
    if "分割" in value or "併合" in value:
        facts.on_splits.append(value)


def _from_xbrl(content: bytes) -> Facts:
    if content.count(b"<") > limits.MAX_XML_TAGS:
        raise Unreadable(f"it has over {limits.MAX_XML_TAGS:,} XML tags")
    # libxml2 refuses a depth over limits.MAX_XML_DEPTH unless it is told to take huge trees.
    parser = etree.XMLParser(resolve_entities=False, no_network=True, load_dtd=False)
    try:
        root = etree.fromstring(content, parser)
    except etree.XMLSyntaxError as error:
        why = "is nested too deeply" if "depth" in str(error) else "is damaged or truncated"
        raise Unreadable(f"the XML {why} at line {error.lineno}; download it again") from None
    if root.getroottree().docinfo.doctype or str(root.tag).rpartition("}")[2] != "xbrl":
        raise Unreadable("it is not an XBRL instance, which has no DOCTYPE and the root `xbrl`")
    facts = Facts({}, has_html=True)
    for node in root.iterchildren(etree.Element):
        element, context = str(node.tag).rpartition("}")[2], node.get("contextRef")
        if context:
            _keep(facts, element, context, node.text or "")
        elif element == "schemaRef":
            dated = _FILED_ON.search(node.get("{http://www.w3.org/1999/xlink}href", ""))
            facts.filed_on = dated[1] if dated else None
    return facts


def _from_csv(content: bytes) -> Facts:
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    for encoding in ["utf-16"] if is_wide else ["utf-8-sig", "cp932"]:
        try:
            text = content.decode(encoding)
            break
        except UnicodeDecodeError:
            text = ""
    if "要素ID" not in text[:20]:
        raise Unreadable("it is damaged, or is neither XBRL, a ZIP nor EDINET's CSV")
    if not text.endswith(("\n", "\r", '"')):
        raise Unreadable("the CSV is truncated; download it again")
    delimiter = "\t" if "\t" in text[:20] else ","
    rows = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, strict=True)
    facts = Facts({}, has_html=False)
    try:
        width = len(next(rows))
        for row in filter(None, rows):
            if len(row) != width or width < 4:
                raise csv.Error(f"{len(row)} cells")
            _keep(facts, row[0].rpartition(":")[2], row[2], row[-1])
    except csv.Error as error:
        raise Unreadable(f"the CSV is damaged at row {rows.line_num} ({error})") from None
    return facts
