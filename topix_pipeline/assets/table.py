"""`@table` is `@asset` for a table with a contract, and `@audit` is `@asset_check` for one.

A table's function takes its upstream tables as frames, and `work` if it needs the workspace. It
returns a frame, or the `Rows` that it replaces, whole or in parts. The IO manager writes them.
"""

import hashlib
import inspect
import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from importlib.metadata import version
from itertools import chain
from typing import Any, NamedTuple

import dagster as dg
import pandas as pd

from topix_pipeline.assets import partitions
from topix_pipeline.assets.specs import check_specs, table_spec
from topix_pipeline.assets.workspace import Built, Rows, Workspace
from topix_pipeline.contracts.table import Contract, name_of
from topix_pipeline.errors import ContractError, InputError, TopixError
from topix_pipeline.history import restatement

VERSION = version("topix-pipeline")
RESOURCES = {"topix"}
# The group whose assets have a partition a day.
DAILY = "calculation"
# It marks our ops, whose inputs come from the working database.
WRITES = "topix/writes"


class Finding(NamedTuple):
    fault: str | None
    figures: dict[str, Any] = {}  # noqa: RUF012


class Audit(NamedTuple):
    check: Callable[[Workspace], Finding]
    is_blocking: bool

    def run(self, work: Workspace, table: str) -> Finding:
        """A failure is kept with the table, so that no later run publishes it."""
        finding, name = self.check(work), self.check.__name__
        work.built.setdefault(table, Built()).warnings[name] = (
            [finding.fault] if finding.fault else []
        )
        if finding.fault and not self.is_blocking:
            logging.getLogger(__name__).warning(finding.fault)
        return finding


class Parts(NamedTuple):
    """What an asset hands to the IO manager. A long history comes in parts, to bound memory."""

    rows: Iterable[Rows]


@dataclass
class Table:
    names: list[str]
    build: Callable[..., Any]
    queries: Sequence[str]
    # It depends on the days to do, as well as on its sources.
    is_dated: bool
    audits: list[Audit] = field(default_factory=list)

    @cached_property
    def parameters(self) -> list[str]:
        return list(inspect.signature(self.build).parameters)

    @property
    def arguments(self) -> list[str]:
        return [name for name in self.parameters if name != "work"]

    def made_from(self, work: Workspace) -> str:
        versions = [
            work.files.hashes.get(name.removeprefix("files/"))
            if name.startswith("files/")
            else work.built.get(name, Built()).version
            for name in (*self.arguments, *self.queries)
        ]
        return hashlib.sha256(repr([VERSION, versions]).encode()).hexdigest()[:16]

    def is_current(self, work: Workspace) -> bool:
        return work.built.get(self.names[0], Built()).built_from == self.made_from(work)

    def outputs(
        self, work: Workspace, frames: dict[str, pd.DataFrame]
    ) -> Iterator[tuple[str, Parts]]:
        """Write each before taking the next. A table whose sources are unchanged has no parts."""
        if self.is_current(work) and not self.is_dated:
            yield from ((name, Parts(())) for name in self.names)
            return
        built = work.built.setdefault(self.names[0], Built())
        built.built_from, built.warnings = None, {}
        with _warnings_into(built.warnings):
            made = self.build(**frames, **({"work": work} if "work" in self.parameters else {}))
            for name, rows in zip(self.names, made if len(self.names) > 1 else [made], strict=True):
                rows = Rows(rows) if isinstance(rows, pd.DataFrame) else rows
                parts = [rows] if isinstance(rows, Rows) else rows
                if name in restatement.DAILY:
                    # What a refused run left must go, even if this run has no day to put there.
                    where = restatement.unpublished(work.store, work.progress, name)
                    parts = chain([Rows(pd.DataFrame(), *where)], parts)
                yield name, Parts(parts)
        built.built_from = self.made_from(work)


TABLES: dict[str, Table] = {}


def table(
    *contracts: Contract,
    group: str,
    queries: Sequence[str] = (),
    is_dated: bool = False,
    warns: Sequence[str] = (),
) -> Callable[[Callable[..., Any]], dg.AssetsDefinition]:
    """`queries` are the sources that it reads itself.

    `warns` are checks that it makes as it goes.
    """

    def define(build: Callable[..., Any]) -> dg.AssetsDefinition:
        made = Table([name_of(contract) for contract in contracts], build, queries, is_dated)
        TABLES.update(dict.fromkeys(made.names, made))
        sources = [*made.arguments, *queries]

        @dg.multi_asset(
            name=made.names[0],
            specs=[table_spec(contract, group, sources, VERSION) for contract in contracts],
            ins={name: dg.AssetIn(name) for name in made.arguments},
            check_specs=check_specs(made.names, warns),
            required_resource_keys=RESOURCES,
            backfill_policy=dg.BackfillPolicy.single_run(),
            op_tags={WRITES: "true"},
            can_subset=True,  # so that its checks can be run alone
        )
        def asset(context: dg.AssetExecutionContext, **frames: pd.DataFrame) -> Iterator[Any]:
            with as_failure():
                work: Workspace = context.resources.topix.workspace()
            with as_failure(), work.guarded():
                if context.selected_asset_keys:
                    yield from _materialise(context, work, made, frames)
                yield from _own_checks(context, work, made)

        return asset

    return define


def _materialise(
    context: dg.AssetExecutionContext, work: Workspace, made: Table, frames: dict[str, pd.DataFrame]
) -> Iterator[Any]:
    is_daily = DAILY in context.assets_def.group_names_by_key.values()
    if is_daily:
        partitions.fit_to_prices(context, work)
    try:
        for name, parts in made.outputs(work, frames):
            if dg.AssetKey(name) in context.selected_asset_keys:
                yield dg.Output(
                    Parts(partitions.noting_days(context, work, parts.rows)) if is_daily else parts,
                    name,
                )
            else:
                for rows in parts.rows:
                    work.write(name, rows)
    except (InputError, ContractError) as error:
        if (
            dg.AssetCheckKey(key := dg.AssetKey(made.names[0]), "contract")
            in context.selected_asset_check_keys
        ):
            yield dg.AssetCheckResult(
                passed=False, asset_key=key, check_name="contract", description=str(error)
            )
        raise


def _own_checks(context: dg.AssetExecutionContext, work: Workspace, made: Table) -> Iterator[Any]:
    """No row is stored unless it meets the contract, and warnings are kept with the table."""
    warnings = work.built.get(made.names[0], Built()).warnings
    for message in (message for messages in warnings.values() for message in messages):
        context.log.warning(message)
    for check in sorted(context.selected_asset_check_keys):
        messages = warnings.get(check.name, [])
        yield dg.AssetCheckResult(
            passed=not messages,
            asset_key=check.asset_key,
            check_name=check.name,
            severity=dg.AssetCheckSeverity.ERROR
            if check.name == "contract"
            else dg.AssetCheckSeverity.WARN,
            description="\n\n".join(messages) or None,
            metadata={"warnings": len(messages)} if messages else None,
        )


def audit(
    asset: dg.AssetsDefinition, *, blocking: bool, on: str | None = None
) -> Callable[[Callable[[Workspace], Finding]], dg.AssetChecksDefinition]:
    """A check on a stored table, in SQL, apart from the code that filled it."""
    name = on or asset.key.path[0]

    def define(check: Callable[[Workspace], Finding]) -> dg.AssetChecksDefinition:
        TABLES[name].audits.append(own := Audit(check, blocking))

        @dg.asset_check(
            asset=name,
            name=check.__name__,
            description=inspect.getdoc(check),
            blocking=blocking,
            required_resource_keys=RESOURCES,
        )
        def asset_check(context: dg.AssetCheckExecutionContext) -> dg.AssetCheckResult:
            with as_failure():
                fault, figures = own.run(context.resources.topix.workspace(), TABLES[name].names[0])
            severity = dg.AssetCheckSeverity.ERROR if blocking else dg.AssetCheckSeverity.WARN
            return dg.AssetCheckResult(
                passed=not fault, description=fault, metadata=figures, severity=severity
            )

        return asset_check

    return define


@contextmanager
def as_failure() -> Iterator[None]:
    """What a user can mend is a message, and no retry would help."""
    try:
        yield
    except TopixError as error:
        raise dg.Failure(str(error), allow_retries=False) from error


@contextmanager
def _warnings_into(found: dict[str, list[str]]) -> Iterator[None]:
    """The rule code knows no Dagster, and logs its warnings.

    `check` on a record names their check.
    """

    class Collect(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            messages = found.setdefault(getattr(record, "check", "no_warnings"), [])
            messages += [record.getMessage()] * (record.getMessage() not in messages)

    package, handler = logging.getLogger("topix_pipeline"), Collect(logging.WARNING)
    package.addHandler(handler)
    try:
        yield
    finally:
        package.removeHandler(handler)
