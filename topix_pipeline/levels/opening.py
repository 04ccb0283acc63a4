"""The level at which each series opens."""

import pandas as pd

from topix_pipeline.errors import InputError
from topix_pipeline.levels.levels import Opening, OpeningRule
from topix_pipeline.rules.indices import TOPIX
from topix_pipeline.rules.settings import Settings


def opening_rule(
    settings: Settings, published_levels: pd.DataFrame, has_baskets: bool
) -> OpeningRule:
    """A series opens at its official close of that day. With none it opens rebased."""
    official = published_levels.set_index(["index_id", "variant", "date"])["close"].to_dict()

    def opening(index_id: str, variant: str, day: pd.Timestamp) -> Opening:
        definition = settings.all_indices[index_id]
        close = official.get((index_id, variant, day))
        if (index_id, variant) == (TOPIX, "price"):
            if settings.start:
                return Opening(settings.start.level, settings.start.level != close)
            if close is None and not has_baskets:
                raise InputError(
                    f"published_levels has no TOPIX close for {day:%F}, the date of the earliest "
                    "weights file. Add that close: the index opens from it."
                )
        if close is not None:
            return Opening(close, is_rebased=False)
        if definition.base_date and day.date() == definition.base_date:
            return Opening(definition.base_value, is_rebased=False)
        if variant == "price":
            return Opening(definition.base_value, is_rebased=True)
        return Opening(opening(index_id, "price", day).level, is_rebased=True)

    return opening
