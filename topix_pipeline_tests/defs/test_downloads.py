import dagster as dg
import pytest

from topix_pipeline.defs.downloads import SOURCES, download_asset
from topix_pipeline.defs.resources import TopixResource


@pytest.mark.parametrize(("off", "on"), [("JPX", "baskets"), ("BASKETS", "jpx")])
def test_the_download_assets_run_unless_switched_off(web, data, monkeypatch, off, on):
    monkeypatch.setenv(f"TOPIX_FETCH_{off}", "0")
    resources = {"topix": TopixResource(data=str(data), database=str(data / "topix.duckdb"))}
    result = dg.materialize([download_asset(source) for source in SOURCES], resources=resources)
    made = [event.materialization for event in result.get_asset_materialization_events()]
    assert [each.asset_key.path[-1] for each in made if "skipped" not in each.metadata] == [on]
