"""Clients that fill a data folder. Each has `is_configured()` and `fetch(data, first, last)`."""

from importlib import import_module
from typing import Any


def client(source: str) -> Any:
    """The module that fetches a source. It is imported late, as it needs the HTTP libraries."""
    return import_module(f"{__name__}.{source}")
