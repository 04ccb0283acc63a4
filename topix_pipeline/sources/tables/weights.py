"""Whether each date's published weights can stand for the whole index."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from topix_pipeline.errors import InputError, some
from topix_pipeline.sources import limits

SUM_TOLERANCE = 0.0005
# JPX's own four decimals of a percentage misplace about 0.05% of the index.
MAX_MISPLACED = 0.001
# Short weights that sum to exactly 1 are taken as exact, unless this many are 0.
MANY_ZEROS = 10


def check_weights(rows: pd.DataFrame, paths: Sequence[Path]) -> None:
    """Raise an error if a day's weights are not those of a whole index."""
    errors = [
        f"{some(paths[file] for file in day['file'].unique())}, rows {day['row'].min()} to "
        f"{day['row'].max()}, column weight: the {len(day):,} weights of {date:%F} {cause}"
        for date, day in rows.groupby("date")
        if (cause := _cause(day["weight"].to_numpy()))
    ]
    if errors:
        more = len(errors) - limits.SHOWN_PROBLEMS
        last = [f"and {more:,} more dates."] if more > 0 else []
        raise InputError("\n".join(errors[: limits.SHOWN_PROBLEMS] + last))


def _cause(weights: NDArray[np.float64]) -> str | None:
    total, zeros, step = weights.sum(), int((weights == 0).sum()), _step(weights)
    gap = abs(total - 1)
    if abs(total - 100) < 5:
        return f"sum to {total:.2f}: they seem to be percentages without a % sign. Divide by 100."
    if gap < 1e-9 and zeros < MANY_ZEROS:
        return None
    # Rounding moves a weight by a quarter of a step on average, and by half a step at most.
    misplaced = len(weights) * step / 4
    is_coarse = misplaced > MAX_MISPLACED or (zeros > 0 and step >= 1e-4)
    if is_coarse and gap <= 2 * misplaced:
        return (
            f"are too coarse to open an index: they are rounded to {step * 100:g}%, {zeros:,} "
            f"are 0, and they sum to {total:.2%}. Saving in Excel does this. Use the file as "
            "it was published, or give every stock with more decimals."
        )
    if gap <= SUM_TOLERANCE:
        return None
    if total < 1:
        return f"sum to only {total:.2%}: the list seems truncated. Give every constituent."
    return f"sum to {total:.2%}, not 100%. Give each constituent's share of the whole index."


def _step(weights: NDArray[np.float64]) -> float:
    """The last decimal place that any weight uses."""
    for decimals in range(1, 9):
        if np.allclose(weights, weights.round(decimals), rtol=0, atol=1e-13):
            return 10.0**-decimals
    return 0.0
