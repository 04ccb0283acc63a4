import numpy as np
import pandas as pd
import pytest

from topix_pipeline.api import Topix

pytestmark = pytest.mark.real


def read(path):
    return pd.read_csv(path, dtype={"code": "str", "Code": "str"})


def test_october_2025_from_julys_official_values(real, market):
    earlier, later = (read(real / f"answers/implied_ffw{end}.csv") for end in ("_earlier", ""))
    july, december = earlier.query("date == '2025-07-31'"), later.query("date == '2025-12-30'")
    market.link(real, "ownership").write(published_ffw=july)
    rows = Topix(market.out, market.data).forecast("2025-10").merge(december)
    rows = rows[rows["is_due"] & rows["code"].isin(july["code"])].dropna(subset="probability")
    exact = np.isclose(rows["forecast_ffw"], rows["ffw"])
    brier = ((rows["probability"] - exact) ** 2).mean()
    print(f"{len(rows)} stocks: {exact.mean():.1%}, Brier {brier:.3f} against {exact.var():.3f}")
    assert exact.mean() >= 0.76
    assert brier < exact.var()


def test_october_2026_from_junes_weights(real, market):
    parts = ("prices.parquet", "published_levels.csv", "summaries.csv.gz")
    market.link(real, "ownership", *(f"history/{part}" for part in parts))
    (market.data / "securities/listed.xls").symlink_to(real / "formats/data_j_20260531.xls")
    (market.data / "published_weights.csv").symlink_to(
        real / "answers/topixweight_j_20260630_retyped.csv"
    )
    yahoo = read(real / "formats/yahoo_shares_outstanding_2026-07.csv").dropna()
    yahoo = yahoo[~yahoo["code"].isin(read(real / "history/summaries.csv.gz")["Code"].str[:4])]
    counts = (yahoo["shares_outstanding_million"] * 1e6).round().astype(int)
    market.write(shares=yahoo[["code"]].assign(date="2026-06-30", listed_shares=counts)[counts > 0])

    rows = Topix(market.out, market.data).forecast("2026-10").set_index("code")
    reduced, added = (set(rows.index[rows["selection"] == kind]) for kind in ("reduced", "added"))
    listed, additions = (
        set(read(real / f"answers/{name}_20261030.csv")["code"])
        for name in ("transition_list", "additions")
    )
    print(f"{len(reduced ^ listed)} wrong; {len(added & additions)} found in {len(added)} calls")
    assert len(reduced ^ listed) <= 50
    assert len(added & additions) >= 25
    assert len(added) <= 40
