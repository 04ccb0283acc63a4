from datetime import datetime
from zoneinfo import ZoneInfo

import dagster as dg
import pytest

from topix_pipeline.defs.build import build_defs


def last_offered(market, now):
    graph = build_defs(market.data, market.out).resolve_asset_graph()
    at = datetime.fromisoformat(now).replace(tzinfo=ZoneInfo("Asia/Tokyo"))
    return graph.get(dg.AssetKey("index_levels")).partitions_def.get_partition_keys(at)[-1]


@pytest.mark.parametrize(
    ("now", "last"),
    [("2025-02-09 12:00", "07"), ("2025-02-11 20:00", "10"), ("2025-02-12 19:00", "12")],
)
def test_a_day_is_offered_only_once_its_market_has_closed(market, now, last):
    market.write(prices="date,code,close\n2025-02-03,1001,100")
    assert last_offered(market, now) == f"2025-02-{last}"


@pytest.mark.parametrize(
    ("now", "last"),
    [
        ("2025-02-09 12:00", "06"),
        ("2025-02-10 07:59", "06"),
        ("2025-02-10 08:01", "07"),
        ("2025-02-11 20:00", "07"),
        ("2025-02-12 19:00", "10"),
    ],
)
def test_with_no_key_a_day_is_offered_only_with_the_next_mornings_basket(market, now, last):
    market.write(baskets="date,fund,code,quantity,price\n2025-02-04,1306,1001,100,100")
    assert last_offered(market, now) == f"2025-02-{last}"
