"""The one loop that builds and checks tables, and the one test of whether a table needs it."""

import hashlib
import inspect
import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import pandas as pd

from topix_pipeline import messages
from topix_pipeline.contracts.catalogue import DAILY
from topix_pipeline.errors import ContractError, InputError
from topix_pipeline.messages import Message, kinds
from topix_pipeline.runs import failures, restatement
from topix_pipeline.runs.table import VALUES, Table, warnings_in
from topix_pipeline.runs.workspace import Rows, Workspace
from topix_pipeline.storage.stored import Published, Stored
from topix_pipeline.storage.views import VIEWS
from topix_pipeline.version import code_version

# A record here names the stage that is being built, for a progress bar.
progress_log = logging.getLogger("topix_progress")


class Check(NamedTuple):
    """The result of one check on a table."""

    table: str
    name: str
    # Empty if the check passed.
    description: str
    is_blocking: bool
    # The result or the table's rows differ from those of the last build.
    is_new: bool
    figures: dict[str, Any] = {}  # noqa: RUF012


class Outcome(NamedTuple):
    table: Table
    # Those of the function's tables whose rows are new. None if the build failed.
    changed: list[str] | None
    checks: list[Check]


# It hears of each table that was built, or that failed. Dagster's events come from one.
Listener = Callable[[Outcome], None]


def build(work: Workspace, tables: Sequence[Table], listener: Listener | None = None) -> None:
    """Build and check each of `tables` that is stale. Each must come after its sources.

    An error ends the loop, and stands as that table's failure until a later loop gets past it.
    """
    revised_from = work.watermarks.revised_from
    for table in tables:
        with work.guarded(table.name):
            if is_stale(work, table):
                _build(work, table, listener or (lambda _: None))
        failures.record(work.out, table.name, None)
    # A late input, found part of the way through, reopens the decisions that were built before it.
    if work.watermarks.revised_from != revised_from:
        build(work, tables, listener)


def is_stale(work: Workspace, table: Table) -> bool:
    """Whether the code, a source or the plan has changed since the table was built."""
    return work.entry(table.name).built_from != _built_from(work, table)


def _built_from(work: Workspace, table: Table) -> str:
    """A digest of the table's code and sources, then one of its part in the plan."""
    versions = [work.entry(name).version for name in table.sources]
    files = [work.files.versions.get(name) for name in table.files]
    start = work.start if table.arguments.keys() & {"start", "plan"} else None
    plan = work.plan.summary if "plan" in table.arguments else None
    parts = (
        [code_version(), versions, files, start],
        [plan, work.watermarks.final_through(table.name)],
    )
    return " ".join(hashlib.sha256(repr(part).encode()).hexdigest()[:16] for part in parts)


def _build(work: Workspace, table: Table, listener: Listener) -> None:
    progress_log.info(table.stage)
    entry, built_from = work.entry(table.name), _built_from(work, table)
    versions = {name: entry.built_from and work.entry(name).version for name in table.names}
    earlier = entry.messages
    entry.messages = _kept_messages(work, table, built_from)
    entry.built_from = None
    try:
        with _collecting(entry.messages, work):
            _write(work, table)
    except (InputError, ContractError) as error:
        refusal = Check(table.name, "contract", str(error), is_blocking=True, is_new=True)
        listener(Outcome(table, None, [refusal] if table.files else []))
        raise
    if table.name in VIEWS:
        entry.version = built_from.split()[0]  # a view changes when its sources do
    entry.built_from = built_from
    # A file that has only moved changes no row, but its new place must be published.
    work.copy.is_changed |= bool(table.files)
    changed = [name for name in table.names if work.entry(name).version != versions[name]]
    check(work, table, listener, changed, earlier)


def _kept_messages(work: Workspace, table: Table, built_from: str) -> dict[str, list[Message]]:
    """The table's earlier messages if this build adds no day, as they are about its last days.

    A decision that has new sources is made again, and so are its messages.
    """
    entry = work.entry(table.name)
    has_same_sources = (entry.built_from or "").startswith(built_from.split()[0])
    adds_no_day = "plan" in table.arguments and not work.plan.windows
    if adds_no_day and (table.name in DAILY or has_same_sources):
        return {name: [*said] for name, said in entry.messages.items()}
    return {}


def _write(work: Workspace, table: Table) -> None:
    made = table.make(**arguments(work, table.arguments))
    for name, rows in zip(table.names, made if len(table.names) > 1 else [made], strict=True):
        work.replace(name, [rows] if isinstance(rows, pd.DataFrame | Rows) else rows)
    if table.name == "index_levels":
        restatement.move_to_official_scale(work)


def arguments(work: Workspace, types: dict[str, Any]) -> dict[str, Any]:
    """The value for each of a function's arguments, by its name and type."""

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

    return {name: value(name, kind) for name, kind in types.items()}


def check(
    work: Workspace,
    table: Table,
    listener: Listener,
    changed: list[str],
    earlier: dict[str, list[Message]],
) -> None:
    """Run the audits on a table's stored rows, and give the listener all its checks' results.

    `changed` and `earlier` are the tables with new rows and the last build's messages, to tell
    which results are new. A blocking audit that fails raises an error, and makes the table stale,
    so that its rows are never published.
    """
    entry = work.entry(table.name)
    is_new = bool(changed) or table.name in failures.standing(work.out)
    checks = [Check(table.name, "contract", "", True, is_new)] if table.files else []
    for name in table.warns:
        now, was = (warnings_in(said.get(name, [])) for said in (entry.messages, earlier))
        checks.append(Check(table.name, name, _text(now), False, now != was))
    for audit in table.audits:
        wanted = inspect.signature(audit.check).parameters
        said, figures = audit.check(**{name: getattr(work, name) for name in wanted})
        text, differs = _text(warnings_in(said)), said != earlier.get(audit.name, [])
        checks.append(
            Check(audit.table, audit.name, text, audit.is_blocking, is_new or differs, figures)
        )
        if text and audit.is_blocking:
            entry.built_from = None
            listener(Outcome(table, None, checks))
            raise ContractError(table.name, text, audit.name)
        entry.messages[audit.name] = said
        for each in said:
            messages.say(each.kind, **each.values)
    listener(Outcome(table, changed, checks))


def _text(warnings: list[Message]) -> str:
    return "\n\n".join(dict.fromkeys(map(str, warnings)))


@contextmanager
def _collecting(found: dict[str, list[Message]], work: Workspace) -> Iterator[None]:
    """Put the warnings and notes that the rules log meanwhile into `found`, by their check."""

    def collect(record: Any) -> bool:
        kind = kinds()[record.msg.kind]
        if kind.once and record.msg in work.published_warnings:
            return False
        if kind.level != "info" and record.msg not in found.setdefault(kind.check, []):
            found[kind.check].append(record.msg)
        return True

    for logger in (messages.log, messages.notes):
        logger.addFilter(collect)
    try:
        yield
    finally:
        for logger in (messages.log, messages.notes):
            logger.removeFilter(collect)
