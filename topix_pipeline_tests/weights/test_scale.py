"""Observations give index shares in proportion, until one puts them on their true scale."""

import numpy as np
import pandas as pd
import pytest

from topix_pipeline.rules.order import Order
from topix_pipeline.weights.evidence import _carry_observations


def test_later_baskets_follow_a_weights_file_to_the_true_scale():
    """The file makes a basket's 100 and 200 ten times as many. So a later 150 is 1,500."""
    rows = pd.DataFrame(
        [
            ("1001", "2025-05-29", Order.OPENING, 100.0, True, True, False),
            ("1001", "2025-05-30", Order.WEIGHTS_FILE, 1000.0, True, False, True),
            ("1001", "2025-06-03", Order.BASKET, 150.0, False, True, False),
            ("1002", "2025-05-29", Order.OPENING, 200.0, True, True, False),
            ("1002", "2025-05-30", Order.WEIGHTS_FILE, 2000.0, True, False, True),
        ],
        columns=["code", "date", "step", "observed", "is_whole", "is_basket", "is_true_scale"],
    ).assign(period=range(5), margin=0.01, from_parts=np.nan)
    shares = _carry_observations(rows, growth=np.ones(5), uses_parts=np.zeros(5, bool))
    assert list(shares) == pytest.approx([100, 1000, 1500, 200, 2000])
