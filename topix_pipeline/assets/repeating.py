"""A rule that several tables call with the same arguments is worked out once."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import pandas as pd

from topix_pipeline.messages import Message, recording, say


def once_for_same_arguments(rule: Callable[..., pd.DataFrame]) -> Callable[..., pd.DataFrame]:
    """Keep the last call's result, and give it and its messages again if the next is the same."""
    last: list[tuple[Any, pd.DataFrame, list[Message]]] = []

    @wraps(rule)
    def call(*arguments: Any) -> pd.DataFrame:
        for known, result, said in last:
            if _are_same(known, arguments):
                for each in said:
                    say(each.kind, **each.values)
                return result.copy(deep=False)
        last.clear()
        with recording() as said:
            result = rule(*arguments)
        last.append((arguments, result, said))
        return result.copy(deep=False)

    return call


def _are_same(one: Any, other: Any) -> bool:
    if type(one) is not type(other):
        return False
    if isinstance(one, pd.DataFrame | pd.Series | pd.Index):
        return bool(one.equals(other))
    if isinstance(one, tuple | list):
        return len(one) == len(other) and all(map(_are_same, one, other))
    return bool(one == other)
