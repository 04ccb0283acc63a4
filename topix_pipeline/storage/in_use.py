"""Files that another program has open. Windows refuses to replace, move or delete one."""

import time
from collections.abc import Callable
from pathlib import Path

from topix_pipeline.errors import TopixError

# Seconds between tries. A virus scanner, or one of our own commands, soon lets go of a file.
PAUSES = (0.1, 0.2, 0.5, 1, 2, 3, 4, 4)


class FileInUse(TopixError):
    """A file stayed open in another program. Nothing was changed."""


def when_free(path: Path, action: Callable[[], object]) -> None:
    """Do `action`, and try it again for a while if the system refuses access to `path`."""
    for pause in (*PAUSES, None):
        try:
            action()
            return
        except PermissionError:
            if pause is not None:
                time.sleep(pause)
    raise FileInUse(
        f"{path} is open in another program, such as Excel or a database viewer, or is protected. "
        "Close it there, or check its permissions, and run again."
    )


def rename_over(source: Path, target: Path) -> None:
    """Put `source` in the place of `target`, once no program has that open."""
    when_free(target, lambda: source.replace(target))
