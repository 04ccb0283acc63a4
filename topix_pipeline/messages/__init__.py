"""Warnings and notes. Each has a kind and its values, and gets its words only when it is shown.

The TOML files in this folder have a table for each kind:

| Key | Meaning |
|---|---|
| `en`, `ja` | The words, with `{name}` for each value |
| `level` | `warning` by default. A `note` is a line of the summary, and `info` is only printed |
| `once` | It is about past days, so it is not repeated once a run has published it |
| `check` | The Dagster check that it fails, if that is not `no_warnings` |

A value is a number, text, a day, another message, or a list of those. `{count:stock|stocks}` gives
a count with its noun. A list shows its first ten items, or with `{days:3}` its first three.
`{changes:lines}` puts each item on a line of its own, and `{hints:sentences}` adds each to the
sentence before it. A kind can be a mere phrase, for use as a value.
"""

import json
import logging
import string
import tomllib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

log = logging.getLogger(__name__)
# Notes are for the summary, so only the run that collects them hears of them.
notes = logging.getLogger("topix_notes")
notes.setLevel(logging.INFO)
notes.propagate = False

SHOWN_ITEMS = 10
SEPARATOR = {"en": ", ", "ja": "、"}
SPACE = {"en": " ", "ja": ""}
MORE = {"en": " and {:,} more", "ja": " ほか{:,}件"}


class Kind(NamedTuple):
    en: str
    ja: str
    level: str = "warning"
    once: bool = False
    check: str = "no_warnings"


@cache
def kinds() -> dict[str, Kind]:
    """Every kind of message, by name."""
    files = sorted(Path(__file__).parent.glob("*.toml"))
    return {
        name: Kind(**entry)
        for file in files
        for name, entry in tomllib.loads(file.read_text("utf-8")).items()
    }


@dataclass(frozen=True)
class Message:
    """Two messages are the same if their kinds and values are. The values are plain JSON."""

    kind: str
    values: dict[str, Any]

    def text(self, language: str = "en") -> str:
        """The message in `en` or `ja`."""
        words = getattr(kinds()[self.kind], language)
        return _Formatter(language).vformat(words, (), self.values)

    def __str__(self) -> str:
        return self.text()

    def __hash__(self) -> int:
        return hash((self.kind, json.dumps(self.values, sort_keys=True)))


def message(kind: str, /, **values: object) -> Message:
    """A message of that kind, with its values in the form that is stored."""
    return Message(kind, {name: _plain(value) for name, value in values.items()})


def say(kind: str, /, **values: object) -> None:
    """Log a message at its kind's level. A run keeps the warnings and notes of each table."""
    level, said = kinds()[kind].level, message(kind, **values)
    for recorded in _recordings:
        recorded.append(said)
    logger = notes if level == "note" else log
    logger.log(logging.WARNING if level == "warning" else logging.INFO, said)


_recordings: list[list[Message]] = []


@contextmanager
def recording() -> Iterator[list[Message]]:
    """A list of every message that is said meanwhile."""
    recorded: list[Message] = []
    _recordings.append(recorded)
    try:
        yield recorded
    finally:
        _recordings.pop()


def stocks_on(codes: Iterable[str], days: Iterable[date]) -> list[Message]:
    """Stocks that are each named with a day, as a value for a message."""
    return [message("code_on_day", code=c, day=d) for c, d in zip(codes, days, strict=True)]


def _plain(value: Any) -> Any:
    if isinstance(value, Message):
        return vars(value)
    if isinstance(value, dict):  # a message that is already in that form
        return value
    if isinstance(value, date):
        return f"{value:%Y-%m-%d}"
    if isinstance(value, str | Path):
        return str(value)
    if isinstance(value, Iterable):
        return [_plain(item) for item in value]
    return value.item() if hasattr(value, "item") else value  # NumPy's numbers


class _Formatter(string.Formatter):
    def __init__(self, language: str) -> None:
        self.language = language

    def format_field(self, value: Any, format_spec: str) -> str:
        if isinstance(value, dict):
            return Message(**value).text(self.language)
        if isinstance(value, list):
            return self._listed([self.format_field(item, "") for item in value], format_spec)
        if "|" in format_spec:
            return f"{value:,} {format_spec.split('|')[value != 1]}"
        return format(value, format_spec)

    def _listed(self, items: list[str], format_spec: str) -> str:
        if format_spec == "lines":
            return "".join(f"\n  {item}" for item in items)
        if format_spec == "sentences":
            return "".join(SPACE[self.language] + item for item in items)
        limit = int(format_spec or SHOWN_ITEMS)
        more = MORE[self.language].format(len(items) - limit) if len(items) > limit else ""
        return SEPARATOR[self.language].join(items[:limit]) + more
