"""The release, and the version of the code that decides what must be built again."""

import hashlib
from functools import cache
from importlib.metadata import version
from pathlib import Path

RELEASE = version("topix-pipeline")


@cache
def code_version() -> str:
    """The release, with a digest of its code and rule files, so that editing one rebuilds all."""
    return f"{RELEASE}+{_digest('**/*.py', 'rules/*.toml')}"


@cache
def reader_version(folder: str) -> str:
    """A digest of the readers in a folder. Stored rows are read again from files if it changes."""
    return _digest(f"{folder}/**/*.py", "contracts/inputs.py")


def _digest(*patterns: str) -> str:
    package, digest = Path(__file__).parent, hashlib.sha256()
    for path in sorted(path for pattern in patterns for path in package.glob(pattern)):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:8]
