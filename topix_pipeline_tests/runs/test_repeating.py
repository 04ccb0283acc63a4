import pandas as pd

from topix_pipeline.assets.repeating import once_for_same_arguments
from topix_pipeline.messages import say


def test_the_same_call_is_made_once_and_its_warning_is_given_each_time(said):
    calls = []

    @once_for_same_arguments
    def doubled(frames):
        calls.append(1)
        say("no_dividend_estimate", stocks=["1001"])
        return frames[0] * 2

    first = doubled([pd.DataFrame({"shares": [1]})])
    first["shares"] = 0
    assert doubled([pd.DataFrame({"shares": [1]})])["shares"][0] == 2
    assert (len(calls), said("no_dividend_estimate")) == (1, [{"stocks": ["1001"]}] * 2)
    assert doubled([pd.DataFrame({"shares": [3]})])["shares"][0] == 6
