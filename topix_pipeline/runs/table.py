"""`@table` declares how a table is made, and `@audit` declares a check on it.

A table's function can read only its arguments, so they are its whole lineage:

| Argument | Gets |
|---|---|
| `NAME: DataFrame` | The whole table of that name |
| `NAME: Stored` | A handle on it, for a large table or for the function's own |
| `NAME: Published` | Read-only access to a later table's published rows |
| Any name, typed as a `NamedTuple` of these | Several tables that are used together |
| `settings`, `start`, `plan` | The settings, where the index opens, and the run's whole plan |
| `files` | An input's files |

It returns its rows as a frame, or yields them in parts. `defs/assets.py` makes it a Dagster asset.
"""

import inspect
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any, NamedTuple

import pandas as pd

from topix_pipeline.contracts.catalogue import DAILY
from topix_pipeline.contracts.catalogue import TABLES as CONTRACTS
from topix_pipeline.contracts.table import Contract, name_of
from topix_pipeline.messages import Message, kinds
from topix_pipeline.runs.plan import PLAN_SOURCES, START_SOURCES
from topix_pipeline.storage.stored import Published, Stored

VALUES = ("settings", "start", "plan", "files")


class Finding(NamedTuple):
    """An audit's warnings and notes, and figures for the UI. With no warning the check passes."""

    messages: list[Message] = []  # noqa: RUF012
    figures: dict[str, Any] = {}  # noqa: RUF012


def warnings_in(said: Iterable[Message]) -> list[Message]:
    """The messages that are warnings, and not notes."""
    return [each for each in said if kinds()[each.kind].level == "warning"]


class Audit(NamedTuple):
    # It takes the `store`, to read, and the `settings` or `plan` if it needs them.
    check: Callable[..., Finding]
    is_blocking: bool
    table: str

    @property
    def name(self) -> str:
        return self.check.__name__


@dataclass(eq=False)
class Table:
    """One function, and the tables that it makes."""

    names: list[str]
    make: Callable[..., Any]
    # The stage of the product, which is its group in the UI.
    stage: str
    # The inputs whose files it reads.
    files: Sequence[str]
    # The checks that the warnings which it logs belong to.
    warns: Sequence[str]
    is_in_main_chain: bool
    audits: list[Audit] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.names[0]

    @cached_property
    def arguments(self) -> dict[str, Any]:
        """Each argument's type."""
        parameters = inspect.signature(self.make).parameters
        return {name: parameter.annotation for name, parameter in parameters.items()}

    @cached_property
    def sources(self) -> list[str]:
        """The other tables that the function reads."""
        return [name for name in dict.fromkeys(_read(self.arguments)) if name not in self.names]


def _read(arguments: dict[str, Any]) -> Iterator[str]:
    for name, kind in arguments.items():
        if name in VALUES or kind is Published:
            continue
        if kind not in (pd.DataFrame, Stored):
            yield from _read(kind.__annotations__)
        elif name in CONTRACTS:
            yield name
        else:
            raise TypeError(f"The argument {name} names no table.")


# Importing `assets/graph.py` fills this.
TABLES: dict[str, Table] = {}


def in_order(names: Iterable[str]) -> tuple[Table, ...]:
    """The named tables with all their ancestors, each after its own sources."""
    tables = (TABLES[name] for name in names)
    return tuple(dict.fromkeys(each for table in tables for each in (*ancestors(table), table)))


@cache
def ancestors(table: Table) -> tuple[Table, ...]:
    """The tables behind one: its sources, those of its `start` or `plan`, and theirs."""
    of_plan = PLAN_SOURCES if "plan" in table.arguments else ()
    of_start = START_SOURCES if "start" in table.arguments else ()
    return in_order([*table.sources, *of_plan, *of_start])


def without_days() -> list[str]:
    """The tables that need no daily table, which a run of the reviews alone can build."""
    return [name for name in TABLES if not any(each.name in DAILY for each in in_order([name]))]


def table(
    *contracts: Contract,
    stage: str,
    files: Sequence[str] = (),
    warns: Sequence[str] = (),
    is_in_main_chain: bool = False,
) -> Callable[[Callable[..., Any]], Table]:
    """A decorator that declares a function as the maker of these tables."""

    def declare(make: Callable[..., Any]) -> Table:
        names = [name_of(contract) for contract in contracts]
        made = Table(names, make, stage, files, warns, is_in_main_chain)
        TABLES.update(dict.fromkeys(names, made))
        return made

    return declare


def audit(
    made: Table, *, blocking: bool, on: str | None = None
) -> Callable[[Callable[..., Finding]], Callable[..., Finding]]:
    """A decorator that declares a function as a read-only check on a table's stored rows."""

    def declare(check: Callable[..., Finding]) -> Callable[..., Finding]:
        made.audits.append(Audit(check, blocking, on or made.name))
        return check

    return declare
