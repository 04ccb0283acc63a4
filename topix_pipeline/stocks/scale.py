"""An observation gives index shares only up to a common multiple."""

import numpy as np
from numpy.typing import NDArray

Numbers = NDArray[np.float64]

# The most precise stocks propose a multiple, and a wider circle votes on it.
PROPOSERS, VOTERS = 30, 200


def common_scale(ours: Numbers, observed: Numbers, margin: Numbers) -> float:
    """The multiple of an observation that leaves the most stocks as they are.

    1 if none is in both.
    """
    at = np.flatnonzero((ours > 0) & (observed > 0))
    if not len(at):
        return 1.0
    at = at[_smallest(margin[at] / observed[at], VOTERS)]
    ratio, error = ours[at] / observed[at], margin[at] / observed[at]
    tried = ratio[:PROPOSERS][np.argsort(np.abs(np.log(ratio[:PROPOSERS])), kind="stable")]
    agree = np.abs(ratio / tried[:, None] - 1) <= 2 * error
    most = agree[agree.sum(axis=1).argmax()]
    return float(np.average(ratio[most], weights=error[most] ** -2))


def _smallest(values: Numbers, count: int) -> NDArray[np.intp]:
    """The positions of so many smallest values, in order, without sorting all the others."""
    last = min(count, len(values)) - 1
    at = np.flatnonzero(~(values > np.partition(values, last)[last]))
    return at[np.argsort(values[at], kind="stable")[:count]]
