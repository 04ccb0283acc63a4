"""A review's record is what a run of its announcement day would have given."""

import pandas as pd
import pytest

from topix_pipeline.free_float.review import with_official_values
from topix_pipeline.rules.calendar import day
from topix_pipeline.rules.settings import Assumptions


@pytest.mark.parametrize(
    ("source", "dated", "is_used"),
    [
        ("published_weights", "2025-08-29", True),  # August's file, out on 30 September
        ("published_weights", "2025-09-30", False),  # September's, out on 31 October
        ("baskets", "2025-10-01", True),
    ],
)
def test_a_weights_file_counts_only_once_it_is_out(source, dated, is_used):
    def days(*texts):
        return [day(text) for text in texts]

    reviews = pd.DataFrame(
        {
            "code": "1001",
            "announced_on": days("2024-10-07", "2025-10-07"),
            "effective_on": days("2024-10-31", "2025-10-31"),
            "period_end": days("2024-03-31", "2025-03-31"),
            "raw_float": 0.68,
            "raw_ffw": 0.7,
            "adjusted_float": float("nan"),
            "allowance_shares": 0,
            "uncounted_strategic_shares": 0,
            "listed_shares": 1000,
        }
    )
    official = pd.DataFrame(
        {"code": ["1001"], "date": days(dated), "source": source, "base_ffw": 0.35}
    ).assign(may_hide_factor=False)
    overrides = official.assign(type="holder", reason="")
    found = with_official_values(reviews, official, overrides, Assumptions(), as_announced=True)
    assert list(found["base_ffw"]) == [0.7, 0.35 if is_used else 0.7]
