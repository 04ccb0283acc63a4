"""The figures in parameters.toml."""

import tomllib
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from topix_pipeline.errors import TopixError


@cache
def rule_file(name: str) -> dict[str, Any]:
    """The contents of one of the TOML files in this folder."""
    return tomllib.loads(files(__package__).joinpath(name).read_text(encoding="utf-8"))


def parameter(name: str) -> Any:
    """The value of an undated figure in parameters.toml."""
    return rule_file("parameters.toml")[name]["value"]


def in_force(name: str, dates: ArrayLike) -> NDArray[np.float64]:
    """A dated parameter's value on each date. No value is assumed before the first."""
    periods = rule_file("parameters.toml")[name]["dated"]
    starts = np.array([period["from"] for period in periods], dtype="datetime64[D]")
    position = np.searchsorted(starts, np.asarray(dates, dtype="datetime64[D]"), side="right") - 1
    if np.any(position < 0):
        raise TopixError(f"The rule {name} is not in force before {starts[0]}.")
    return np.asarray(np.array([period["value"] for period in periods], dtype=float)[position])
