"""Build a table from its arguments, if it is stale, and check it.

One rule decides what is built: a table is stale if the code, a source or the plan that it was built
from has changed. No table is ever built from a stale source.
"""

import hashlib
import inspect
import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import pandas as pd

from topix_pipeline.assets.table import VALUES, Audit, Finding, Table
from topix_pipeline.assets.workspace import NO_ROWS, Rows, Workspace
from topix_pipeline.contracts.catalogue import DAILY
from topix_pipeline.errors import ContractError, notes, warn_once
from topix_pipeline.storage.database import NOTES
from topix_pipeline.storage.stored import Published, Stored
from topix_pipeline.storage.views import VIEWS
from topix_pipeline.version import code_version

log = logging.getLogger(__name__)
# A record here names the stage that is being built, for a progress bar.
progress_log = logging.getLogger("topix_progress")


class Parts(NamedTuple):
    """One table's new rows. A long history comes in parts, to bound memory."""

    rows: Iterable[pd.DataFrame | Rows]


UNCHANGED = Parts([Rows(pd.DataFrame(), NO_ROWS)])


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


def _sources_digest(work: Workspace, table: Table) -> str:
    versions = [work.entry(name).version for name in table.sources]
    files = [work.files.versions.get(name) for name in table.files]
    start = work.start if table.arguments.keys() & {"start", "plan"} else None
    return _digest([code_version(), versions, files, start])


def _built_from(work: Workspace, table: Table) -> str:
    plan = work.plan.summary if "plan" in table.arguments else None
    watermark = work.watermarks.final_through(table.name)
    return f"{_sources_digest(work, table)} {_digest([plan, watermark])}"


def is_stale(work: Workspace, table: Table) -> bool:
    """Whether the code, a source or the plan has changed since the table was built."""
    return work.entry(table.name).built_from != _built_from(work, table)


def has_current_sources(work: Workspace, table: Table) -> bool:
    """Whether it was built from its sources as they are now, under whichever plan."""
    return (work.entry(table.name).built_from or "").startswith(_sources_digest(work, table))


def arguments(work: Workspace, kinds: dict[str, Any]) -> dict[str, Any]:
    """The value for each argument, by its name and type."""

    def value(name: str, kind: Any) -> Any:
        if name in VALUES:
            return getattr(work, name)
        if kind is pd.DataFrame:
            return work.store.read(name)
        if kind is Stored:
            return work.stored(name)
        if kind is Published:
            return Published(work.stored(name))
        return kind(**arguments(work, kind.__annotations__))

    return {name: value(name, kind) for name, kind in kinds.items()}


def outputs(work: Workspace, table: Table) -> Iterator[tuple[str, Parts]]:
    """Each of its tables' new rows. Write each before taking the next."""
    progress_log.info(table.stage)
    entry = work.entry(table.name)
    entry.warnings = _still_standing(work, table)
    entry.built_from = None
    with _warnings_into(entry.warnings, work.earlier_warnings):
        made = table.make(**arguments(work, table.arguments))
        for name, rows in zip(table.names, made if len(table.names) > 1 else [made], strict=True):
            yield name, Parts([rows] if isinstance(rows, pd.DataFrame | Rows) else rows)
    if table.name in VIEWS:
        # A view stores nothing, and changes when its sources do.
        entry.version = _sources_digest(work, table)
    entry.built_from = _built_from(work, table)
    # A file that has only moved changes no row, but its new place must be published.
    work.copy.is_changed |= bool(table.files)
    entry.planned_through = work.plan.through if "plan" in table.arguments else None


def _still_standing(work: Workspace, table: Table) -> dict[str, list[str]]:
    """What a table said of its last days stands until it has new days, or new facts about them."""
    has_no_new_days = "plan" in table.arguments and not work.plan.windows
    if has_no_new_days and (table.name in DAILY or has_current_sources(work, table)):
        return {check: [*messages] for check, messages in work.entry(table.name).warnings.items()}
    return {}


def findings(work: Workspace, table: Table) -> Iterator[tuple[Audit, Finding]]:
    """Each of a table's audits with what it found, as they are run.

    A table that fails a blocking one is stale, and so is never published.
    """
    entry = work.entry(table.name)
    for audit in table.audits:
        wanted = inspect.signature(audit.check).parameters
        finding = audit.check(**{name: getattr(work, name) for name in wanted})
        entry.warnings[audit.name] = [finding.message] if finding.message else []
        is_refused = bool(finding.message) and audit.is_blocking
        if is_refused:
            entry.built_from = None
        elif finding.message:
            log.warning(finding.message)
        yield audit, finding
        if is_refused:
            raise ContractError(table.name, str(finding.message), audit.name)


def build_one(work: Workspace, table: Table) -> None:
    """Write a table whose sources are current. Its audits are still to be run."""
    for name, parts in outputs(work, table):
        work.replace(name, parts.rows)


@contextmanager
def _warnings_into(found: dict[str, list[str]], earlier_warnings: set[str]) -> Iterator[None]:
    """The rule code logs its warnings. `check` on a record names the check that it belongs to."""

    class Collect(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            check = NOTES if record.name == notes.name else getattr(record, "check", "no_warnings")
            messages = found.setdefault(check, [])
            if record.getMessage() not in messages:
                messages.append(record.getMessage())

    def is_new(record: logging.LogRecord) -> bool:
        return record.getMessage() not in earlier_warnings

    handlers = {logging.getLogger("topix_pipeline"): Collect(logging.WARNING), notes: Collect()}
    warn_once.addFilter(is_new)
    for logger, handler in handlers.items():
        logger.addHandler(handler)
    try:
        yield
    finally:
        warn_once.removeFilter(is_new)
        for logger, handler in handlers.items():
            logger.removeHandler(handler)
