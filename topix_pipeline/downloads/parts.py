"""A fetch of several parts, where one that fails must not lose the others."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from topix_pipeline.errors import TopixError


class Incomplete(TopixError):
    """Some parts failed. The files that the others wrote are kept."""

    def __init__(self, message: str, written: list[Path]) -> None:
        super().__init__(message)
        self.written = written


class Failures:
    def __init__(self) -> None:
        self.messages: list[str] = []

    @contextmanager
    def noted(self, part: str) -> Iterator[None]:
        try:
            yield
        except TopixError as error:
            self.messages.append(f"Could not fetch {part}. {error}")

    def raise_any(self, written: list[Path]) -> None:
        if self.messages:
            raise Incomplete("\n".join(self.messages), written)
