"""The release, and the version of the code that decides what must be built again."""

import hashlib
from functools import cache
from importlib.metadata import version
from pathlib import Path

RELEASE = version("topix-pipeline")


@cache
def code_version() -> str:
    """The release, with a digest of its code and rule files, so that editing one rebuilds all."""
    package, digest = Path(__file__).parent, hashlib.sha256()
    for path in sorted([*package.rglob("*.py"), *package.glob("rules/*.toml")]):
        digest.update(path.read_bytes())
    return f"{RELEASE}+{digest.hexdigest()[:8]}"
