import pytest

from topix_pipeline.api import Topix


@pytest.mark.slow
def test_a_forecast_has_the_caveats_that_the_command_prints(pair, topix):
    caveats = Topix(pair.run().out, pair.data).forecast().attrs["caveats"]
    said = topix("forecast", "--data", pair.data, "--out", pair.out).stderr.splitlines()
    assert any("no annual reports" in caveat for caveat in caveats)
    assert set(caveats) <= {line.removeprefix("Warning: ") for line in said}
