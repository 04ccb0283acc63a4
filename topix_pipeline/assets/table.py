"""`@table` declares how a table is made, and `@audit` declares a check on it.

A table's function can read only its arguments, so they are its whole lineage:

| Argument | Gets |
|---|---|
| `NAME: DataFrame` | The whole table of that name |
| `NAME: Stored` | A handle on it, for a large table or for the function's own |
| `NAME: Published` | The published rows of a table that comes later in the chain |
| Any name, typed as a `NamedTuple` of these | Several tables that are used together |
| `settings`, `start`, `plan` | The settings, where the index opens, and the run's whole plan |
| `files` | An input's files |

It returns its rows as a frame, or yields them in parts. `defs/assets.py` makes it a Dagster asset.
"""

import inspect
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from topix_pipeline.contracts.catalogue import TABLES as CONTRACTS
from topix_pipeline.contracts.table import Contract, name_of
from topix_pipeline.storage.stored import Published, Stored

VALUES = ("settings", "start", "plan", "files")


class Finding(NamedTuple):
    """What a check found: None if all is well."""

    message: str | None
    figures: dict[str, Any] = {}  # noqa: RUF012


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
        """The other tables that it reads."""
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


TABLES: dict[str, Table] = {}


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
    """A check on the stored rows, apart from the code that made them. It changes nothing."""

    def declare(check: Callable[..., Finding]) -> Callable[..., Finding]:
        made.audits.append(Audit(check, blocking, on or made.name))
        return check

    return declare
