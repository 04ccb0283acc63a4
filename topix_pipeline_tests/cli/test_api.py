import shutil
from contextlib import chdir

import pytest

from topix_pipeline.api import Topix


@pytest.fixture(scope="module")
def forecasts(published, topix, tmp_path_factory):
    """Python's rows and the command's messages, in a folder that has only a copy of the output."""
    with chdir(tmp_path_factory.mktemp("away")), pytest.MonkeyPatch.context() as patch:
        patch.delenv("TOPIX_DATA", raising=False)
        shutil.copytree(published.out, "output")
        return Topix().forecast(), topix("forecast").stderr


def test_commands_and_python_find_the_data_of_a_database(forecasts):
    rows, said = forecasts
    assert "The review of 2025-04" in said
    assert "forecast_ffw" in rows


def test_a_forecast_has_the_caveats_that_the_command_prints(forecasts):
    rows, said = forecasts
    caveats = rows.attrs["caveats"]
    assert any("no annual reports" in caveat for caveat in caveats)
    assert set(caveats) <= {line.removeprefix("Warning: ") for line in said.splitlines()}
