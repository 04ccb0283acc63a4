"""The size of a proposal for an extraordinary review."""

import pandas as pd

from topix_pipeline.contracts import inputs, stocks
from topix_pipeline.contracts.table import conform, empty
from topix_pipeline.free_float.extraordinary import proposals
from topix_pipeline.rules.settings import Settings

EVE, DAY = pd.to_datetime(["2025-01-14", "2025-01-15"])


def test_an_allotment_on_the_day_of_a_split_is_set_against_the_split_shares():
    allotment = {"code": "1001", "type": "third_party_allotment", "shares": 50, "is_late": False}
    actions = conform(
        stocks.CorporateActions, pd.DataFrame([allotment | {"date": DAY, "adjusted_on": DAY}])
    )
    listed = pd.DataFrame(
        {"code": "1001", "date": [EVE, DAY], "listed_shares": [100, 250], "split_factor": [1, 2]}
    )
    history = pd.DataFrame({"code": "1001", "date": [EVE], "base_ffw": 0.5, "source": "review"})
    found = proposals(actions, listed, empty(inputs.Reports), history, Settings())
    # Half of the 200 split shares float, and none of the 50 new ones: 100 ÷ 250.
    assert list(found["proposed_ffw"]) == [0.4]
