"""What must be remembered between runs, though a run that fails publishes nothing."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock

from topix_pipeline.storage.export import replacing

FOLDER = ".unattended"


def recall(out: Path, name: str) -> dict[str, Any]:
    """What was last remembered under that name. If it is lost, work is only done again."""
    try:
        return dict(json.loads((out / FOLDER / f"{name}.json").read_text("utf-8")))
    except (FileNotFoundError, ValueError, TypeError):
        return {}


@contextmanager
def remembering(out: Path, name: str) -> Iterator[dict[str, Any]]:
    """The same, to change. One process has it at a time, and it is saved even after an error."""
    (out / FOLDER).mkdir(parents=True, exist_ok=True)
    with FileLock(out / FOLDER / f"{name}.lock"):
        found = recall(out, name)
        before = json.dumps(found)
        try:
            yield found
        finally:
            if (text := json.dumps(found)) != before:
                with replacing(out / FOLDER / f"{name}.json") as file:
                    file.write_text(text, "utf-8")


def run_lock(out: Path, run_id: str) -> Path:
    """The file that a run locks while it lives, and deletes unless it is killed."""
    return out / FOLDER / f"run_{run_id}"


def has_unfinished_runs(out: Path) -> bool:
    """Whether a run is under way, or was killed. Dagster is slow to import, and is not asked."""
    return any((out / FOLDER).glob("run_*"))
