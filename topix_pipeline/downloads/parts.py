"""A fetch of several parts, where one that fails must not lose the others."""

import errno
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from topix_pipeline.errors import TopixError, some


class Incomplete(TopixError):
    """Some parts failed. The files that the others wrote are kept."""

    def __init__(self, message: str, written: list[Path], has_closes: bool) -> None:
        super().__init__(message)
        self.written = written
        # The parts that succeeded give a run the latest closes.
        self.has_closes = has_closes


def explained(error: TopixError | OSError) -> str:
    """An error's cause and remedy. The network's are a TopixError, so an OSError is a file's."""
    if isinstance(error, TopixError):
        return str(error)
    path = error.filename2 or error.filename or "A file in the data folder"
    remedy = (
        "Free some space on that disk"
        if error.errno in (errno.ENOSPC, errno.EDQUOT)
        else "Close any program that has it open, check that you may write there"
    )
    return f"{path} cannot be written ({error.strerror or error}). {remedy}, and fetch again."


class Failures:
    def __init__(self) -> None:
        self.messages: list[str] = []

    def note(self, part: str, error: TopixError | OSError) -> None:
        self.messages.append(f"Could not fetch {part}. {explained(error)}")

    @contextmanager
    def noted(self, part: str) -> Iterator[None]:
        try:
            yield
        except (TopixError, OSError) as error:
            self.note(part, error)

    def note_each(self, part: str, errors: dict[str, TopixError | OSError]) -> None:
        """Items that failed alike share a line. `part` has `{}` for their names."""
        alike = defaultdict(list)
        for name, error in errors.items():
            alike[explained(error)].append(name)
        for cause, names in alike.items():
            self.note(part.format(some(sorted(names))), TopixError(cause))

    def raise_any(self, written: list[Path], has_closes: bool = False) -> None:
        if self.messages:
            raise Incomplete("\n".join(self.messages), written, has_closes)
