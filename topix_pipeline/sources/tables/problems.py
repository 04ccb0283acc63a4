"""What is wrong with one file, gathered so that the user can fix it all at once."""

from collections import defaultdict
from pathlib import Path

import pandas as pd

from topix_pipeline.errors import InputError, counted
from topix_pipeline.sources import limits


class Unreadable(ValueError):
    """A cell cannot be used. The message follows the value, and gives cause and remedy."""


class Problems:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.count = 0
        self._lines: dict[tuple[str, str], list[tuple[int, str]]] = defaultdict(list)

    def add(self, row: int, column: str, cause: str, value: str = "") -> None:
        self.count += 1
        place = f"row {row}, column {column}" if column else f"row {row}"
        shortened = value[:40] + "…" if value and len(value) > 40 else value
        shown = f"{shortened!r} " if value else ""
        self._lines[column, cause].append((row, f"  {place}: {shown}{cause}"))

    def add_where(self, frame: pd.DataFrame, is_wrong: pd.Series, column: str, cause: str) -> None:
        rows = frame["row"][is_wrong.fillna(False).astype(bool)]
        for row in rows.head(limits.SHOWN_PROBLEMS):
            self.add(row, column, cause)
        self.count += max(len(rows) - limits.SHOWN_PROBLEMS, 0)

    @property
    def is_full(self) -> bool:
        return self.count >= limits.STOP_AFTER_PROBLEMS

    def only_stray_rows(self, most: int, last_row: int) -> list[str]:
        """The problems, which are then forgotten, if they are in at most so many rows.

        A bad row below the `last_row` that could be read means that the file is cut short.
        """
        lines = sorted(line for lines in self._lines.values() for line in lines)
        rows = {row for row, _ in lines}
        if len(lines) < self.count or len(rows) > most or max(rows, default=0) > last_row:
            return []
        self.count = 0
        self._lines.clear()
        return [text.strip() for _, text in lines]

    def raise_any(self) -> None:
        if not self.count:
            return
        # Each cause takes its turn, so that a common one cannot hide the others.
        turns = sorted(turn for lines in self._lines.values() for turn in enumerate(lines))
        shown = [text for _, text in sorted(line for _, line in turns[: limits.SHOWN_PROBLEMS])]
        if self.count > len(shown):
            shown.append(f"  and {self.count - len(shown):,} more.")
        amount = counted(self.count, "problem")
        if self.is_full:
            amount = f"at least {amount}"
        raise InputError("\n".join([f"{self.path} has {amount}:", *shown]))
