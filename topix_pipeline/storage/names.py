"""File names that are not Unicode, as when a ZIP made on Japanese Windows is unpacked on Linux.

Python can open such a file, but neither DuckDB nor Arrow can hold its name.
"""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from topix_pipeline.errors import InputError, some

_UNDECODED = re.compile("[\ud800-\udfff]")


def shown(path: Path) -> str:
    """The path as text that can be stored, with a name that is not Unicode read as cp932."""
    parts = (
        os.fsencode(part).decode("cp932", "replace") if _UNDECODED.search(part) else part
        for part in path.parts
    )
    return str(Path(*parts))


def check_names(paths: Iterable[Path]) -> None:
    """Raise an error that names each path that is not Unicode."""
    if bad := [shown(path) for path in paths if _UNDECODED.search(str(path))]:
        raise InputError(
            f"{some(bad, 3)}: the name is not in UTF-8, and may be in cp932. Rename it. "
            "`convmv -r -f cp932 -t utf8 --notest FOLDER` does so for a whole folder."
        )
