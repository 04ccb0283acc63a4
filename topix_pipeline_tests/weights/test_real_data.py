import pandas as pd
import pytest

from topix_pipeline.sources.inputs import read_input

pytestmark = pytest.mark.real


def test_july_and_the_reports_come_near_decembers_weights(real, market):
    market.link(real, "history", "ownership").run("2025-12-30")
    file = real / "market/published_weights/topixweight_j_20251230.csv"
    official = read_input("published_weights", [file]).set_index("code")["weight"]
    both = pd.DataFrame({"ours": pd.Series(market.members("2025-12-30")), "official": official})
    both = both[both.index.isin(list(market.members("2025-07-31")))].dropna()
    distance = (both / both.sum()).diff(axis=1)["official"].abs().sum() / 2 * 10_000
    print(f"{len(both):,} stocks: {distance:.1f} bp")
    assert distance < 95


def test_no_summary_repeats_what_the_weights_hold(real, market):
    parts = ("prices", "published_weights", "published_levels.csv", "events.csv")
    market.link(real, *(f"market/{part}" for part in parts), "history/summaries.csv.gz").run()
    moved = {code for _, code, reason, *_ in market.ledger() if reason == "other_adjustment"}
    assert len(moved) > 10
    assert moved.isdisjoint({"3391", "8306", "8725", "1801"})
    [(counted,)] = market.rows(
        "SELECT count(DISTINCT code) FROM listed_shares WHERE listed_shares > 0"
    )
    assert counted > 2000


def test_the_weights_on_a_files_own_day_are_the_files(real, market):
    files = [
        real / "market/published_weights/topixweight_j_20251230.csv",
        real / "answers/topixweight_j_20260529_retyped.csv",
        real / "answers/topixweight_j_20260630_retyped.csv",
    ]
    market.link(real, "history")
    for file in files:
        (market.data / "published_weights" / file.name).symlink_to(file)
    market.run("2026-06-30")
    before = dict(market.rows("SELECT date, sum(abs(gap_bp)) / 2 FROM weight_gaps GROUP BY date"))
    assert len(before) == len(files)
    for date, official in read_input("published_weights", files).groupby("date"):
        ours, day = pd.Series(market.members(f"{date:%F}")), f"{date:%F}"
        gaps = ours.sub(official.set_index("code")["weight"], fill_value=0)
        distance = gaps.abs().sum() / 2 * 10_000
        print(f"{day}: {distance:.2f} bp, and {before[day]:.1f} bp before the file")
        assert distance < 3 < before[day]
