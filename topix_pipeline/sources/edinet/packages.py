"""A download is a report with schemas, pages, images and audit reports. This tells them apart."""

import re
from collections.abc import Callable, Collection
from pathlib import PurePath
from typing import TypeVar

P = TypeVar("P", bound=PurePath)

# The website's list of what was downloaded.
_INDEX = "xbrlsearchdlinfo"
_INNER_FOLDERS = ("xbrl_to_csv", "publicdoc", "auditdoc", "attachdoc")
_SUBMISSION = re.compile(r"E\d{5}-\d{3}_\d{4}-\d\d-\d\d_\d\d")
_COMPANION = re.compile(
    rf"^(jpaud-|ifrs-|manifest|{_INDEX})|_(cal|def|pre|gla|ref|lab(-en)?)\.xml$"
    r"|\.(xsd|html?|gif|jpe?g|png|css)$",
    re.IGNORECASE,
)


def is_companion(path: PurePath) -> bool:
    """Whether a file only accompanies a filing, and has none of its facts."""
    return bool(_COMPANION.search(path.name))


def _unpacked_into(path: PurePath) -> PurePath | None:
    """The folder that holds a download's own folders, for a file in one of those."""
    for folder in path.parents[:2]:
        if folder.name.lower() in _INNER_FOLDERS:
            return folder.parent.parent if folder.parent.name.lower() == "xbrl" else folder.parent
    return None


def _submission(path: PurePath) -> str | None:
    named = _SUBMISSION.search(path.name)
    return named[0] if named and not path.name.startswith("jpaud-") else None


def without_report(paths: Collection[P], is_report: Callable[[P], bool]) -> list[P]:
    """One file of each download that lacks its report, and each file that is of no download."""
    reports = set(filter(is_report, paths))
    submissions = set(map(_submission, reports))
    unpacked = set(map(_unpacked_into, reports))
    renamed = {_unpacked_into(path) for path in reports if not _submission(path)}
    # Folders into which a download was put without its own folders.
    flat: set[PurePath] = {path.parent for path in paths if _submission(path)}
    left: dict[object, P] = {}
    for path in sorted(set(paths) - reports, key=lambda path: (not _submission(path), path)):
        folder, submission = _unpacked_into(path), _submission(path)
        if folder is not None:
            has_report = submission in submissions or folder in renamed
            if not (has_report if submission else folder in unpacked):
                left.setdefault(folder, path)
        elif submission and is_companion(path):
            if submission not in submissions:
                left.setdefault(submission, path)
        elif not _is_loose_part(path, flat) and not (reports and _INDEX in path.name.lower()):
            left[path] = path
    return list(left.values())


def _is_loose_part(path: PurePath, flat: set[PurePath]) -> bool:
    if path.parent.name in ("images", "fuzoku"):
        return path.parent.parent in flat
    return path.name.startswith(("manifest", "jpaud-")) and path.parent in flat
