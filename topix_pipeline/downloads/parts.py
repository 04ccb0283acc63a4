"""A fetch of several parts, where one that fails must not lose the others."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from topix_pipeline.errors import TopixError


class Incomplete(TopixError):
    """Some parts failed. The files that the others wrote are kept."""

    def __init__(self, message: str, written: list[Path], has_closes: bool) -> None:
        super().__init__(message)
        self.written = written
        # The parts that succeeded give a run the latest closes.
        self.has_closes = has_closes


class Failures:
    def __init__(self) -> None:
        self.messages: list[str] = []

    def note(self, part: str, error: TopixError) -> None:
        self.messages.append(f"Could not fetch {part}. {error}")

    @contextmanager
    def noted(self, part: str) -> Iterator[None]:
        try:
            yield
        except TopixError as error:
            self.note(part, error)

    def raise_any(self, written: list[Path], has_closes: bool = False) -> None:
        if self.messages:
            raise Incomplete("\n".join(self.messages), written, has_closes)
