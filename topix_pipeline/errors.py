"""What the user is told. A failure is shown as a message, never as a traceback."""

from collections.abc import Collection, Iterable
from difflib import get_close_matches

MOST_SUGGESTED = 4
OUT_OF_MEMORY = (
    "There is not enough memory. Close other programs, and check the data folder for a file that "
    "is far larger than it should be."
)
FIRST_STEPS = (
    "To begin, `topix fetch` downloads real data with no key and `topix run` calculates from them, "
    "or `topix demo` runs a fictional market."
)


class TopixError(Exception):
    """The run cannot go on. The message gives the cause and the remedy."""


class InputError(TopixError):
    """An input is wrong or lacks something."""


class ContractError(TopixError):
    """A table broke its contract or a blocking check, and was not stored."""

    def __init__(self, table: str, message: str, check: str = "contract") -> None:
        super().__init__(message)
        self.table = table
        self.check = check


def some(items: Iterable[object], limit: int = 10) -> str:
    """The first few items, for a message that must stay readable."""
    texts = [str(item) for item in items]
    more = f" and {len(texts) - limit:,} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + more


def counted(count: int, thing: str, things: str | None = None) -> str:
    """A count with its noun, such as "1 index" or "1,200 stocks"."""
    return f"{count:,} {thing if count == 1 else things or thing + 's'}"


def nearest(word: str, known: Iterable[str]) -> str | None:
    """The known word that this one may be a misspelling of."""
    return next(iter(get_close_matches(word.lower(), list(known), n=1, cutoff=0.7)), None)


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence that suggests the nearest known word, or nothing."""
    return f" Did you mean '{close}'?" if (close := nearest(word, known)) else ""


def did_you_mean_one_of(word: str, *groups: Collection[str]) -> str:
    """As `did_you_mean`, for long names that people shorten, such as core30 for topix_core30.

    The names that hold the word are suggested, from the first group that has any.
    """

    def plain(text: str) -> str:
        return "".join(filter(str.isalnum, text.lower()))

    known = [name for group in groups for name in group]
    same = [name for name in known if plain(name) == plain(word)]
    holding = ([name for name in group if plain(word) in plain(name)] for group in groups)
    found = list(dict.fromkeys(same or next(filter(None, holding), [])))
    if not 0 < len(found) <= MOST_SUGGESTED:
        return did_you_mean(word, known)
    return f" Did you mean {' or '.join(map(repr, found))}?"
