"""A rule written as a list of cases, of which the first that fits a holding decides."""

from collections.abc import Sequence

import pandas as pd

# The rows that it fits, whether they are taken out of the float, and the reason.
Case = tuple[pd.Series, bool, str | pd.Series]


def first_case(
    cases: Sequence[Case], otherwise: tuple[bool, pd.Series]
) -> tuple[pd.Series, pd.Series]:
    """Whether each row is taken out of the float, and why."""
    by_default, reason = otherwise
    is_out = pd.Series(by_default, index=reason.index)
    for fits, takes_out, text in reversed(cases):
        is_out, reason = is_out.mask(fits, takes_out), reason.mask(fits, text)
    return is_out, reason
