import numpy as np
import pandas as pd
import pytest

from topix_pipeline.sample.funds import Fund, Truth, baskets
from topix_pipeline.sources.inputs import read_input

pytestmark = pytest.mark.real


def test_one_basket_opens_the_index_and_follows_the_official_closes(real, market):
    market.link(real, "baskets", "history/prices.parquet", "history/summaries.csv.gz").run(
        "2025-12-29"
    )
    assert next(iter(market.levels().items())) == ("2025-12-03", 3334.32)
    assert len(market.members("2025-12-03")) == 1667
    gap = level_gaps(real, market)["2025-12-19":]
    answers = pd.read_csv(real / "answers/implied_ffw.csv", dtype={"code": "str"}).query(
        "date == '2025-12-30'"
    )
    found = pd.Series(dict(market.rows("SELECT code, ffw FROM implied_ffw")), dtype=float)
    error = (found - answers.set_index("code")["ffw"]).dropna()
    print(
        f"{gap.max():.3f} bp; {found.count():,} FFWs, {(error.abs() < 1e-6).sum()} of "
        f"{len(error)} agree"
    )
    assert (len(gap), gap.max() < 0.1) == (7, True)
    assert (error.abs() < 1e-6).mean() > 0.98


def level_gaps(real, market):
    official = pd.read_csv(real / "answers/topix_closes.csv", index_col="date")["close"]
    return ((pd.Series(market.levels(column="level_exact")) / official - 1).abs() * 10_000).dropna()


def test_the_grid_finds_jpxs_list_in_a_basket_with_no_history(real, market):
    """The real basket, a year on, with JPX's list of October 2026 cut to 0.875."""
    listed = set(pd.read_csv(real / "answers/transition_list_20261030.csv", dtype="str")["code"])
    basket = read_input("baskets", [*(real / "baskets/baskets").iterdir()])
    cut = (basket["quantity"] * np.where(basket["code"].isin(listed), 0.875, 1)).round(-2)
    counts = pd.read_csv(real / "market/shares.csv")
    market.write(baskets=basket.assign(date="2026-12-04", quantity=cut), shares=counts).run()
    found = {code for (code,) in market.rows("SELECT code FROM transition_lists")}
    wrong = found ^ (listed & set(basket["code"]))
    print(f"{len(found)} found, {len(wrong)} wrong")
    assert len(wrong) < 70


@pytest.fixture(scope="module")
def december(real):
    """The real basket's shares, which become those of JPX's file on 30 December."""
    prices = read_input("prices", [real / "history/prices.parquet"])
    prices = prices[prices["date"].between("2025-12-19", "2025-12-30")]
    grids = prices.pivot(index="date", columns="code")
    basket = read_input("baskets", [*(real / "baskets/baskets").iterdir()]).set_index("code")
    file = read_input("published_weights", [*(real / "market/published_weights").iterdir()])
    official = file.set_index("code")["weight"]
    codes = basket.index.union(official.index).intersection(grids["close"].columns)
    closes = grids["close"][codes].ffill().bfill()
    splits = (1 / grids["adj_factor"][codes]).fillna(1.0).round(3)
    shares = splits.cumprod() * basket["quantity"].reindex(codes).fillna(0) / 0.044
    value = shares.iloc[-1] * closes.iloc[-1]
    total = (value / official).reindex(official.nlargest(100).index).median()
    wanted = official.reindex(codes).fillna(0)
    has_changed = (value / total - wanted).abs() > 1e-6 + 5e-4 * wanted
    shares.iloc[-1] = shares.iloc[-1].mask(has_changed, wanted * total / closes.iloc[-1])
    assert (splits != 1).sum().sum() >= 27
    return Truth(shares, closes, splits, closes * 0), official


@pytest.mark.parametrize(
    "fund", [Fund(), Fund(lags=True, splits_late=True)], ids=["prompt", "lagging"]
)
def test_simulated_daily_baskets_cross_the_splits_and_the_months_end(real, december, market, fund):
    truth, official = december
    opening = pd.read_csv(real / "answers/topix_closes.csv").query("date == '2025-12-19'")
    market.write(
        baskets=baskets(truth, fund, np.random.default_rng(1)), published_levels=opening
    ).run()
    gap = level_gaps(real, market).max()
    distance = (
        official.sub(pd.Series(market.members("2025-12-30")), fill_value=0).abs().sum() * 5000
    )
    quiet = [row for row in market.ledger() if row[0] < "2025-12-29"]
    print(f"level {gap:.3f} bp, weights {distance:.2f} bp, {len(quiet)} adjustments on quiet days")
    assert (gap < 0.3, distance < 5, quiet) == (True, True, [])


def test_annual_reports_alone_give_the_counts_for_official_ffws(real, market):
    market.link(real, "baskets", "ownership/reports.csv", "ownership/holdings.csv.gz").run()
    ours = pd.Series(dict(market.rows("SELECT code, ffw FROM official_ffw")))
    answers = pd.read_csv(real / "answers/implied_ffw.csv", dtype={"code": str})
    gaps = (answers.query("date == '2025-12-30'").set_index("code")["ffw"] - ours).dropna()
    print(f"{(gaps.abs() < 1e-6).sum()} of {len(gaps)} agree")
    assert len(gaps) > 550
    assert (gaps.abs() < 1e-6).mean() > 0.97


def test_the_two_real_funds_agree(real, market, said):
    market.link(real, "baskets")
    (market.data / "baskets" / "1308.csv").symlink_to(real / "funds/1308_20251204.csv")
    [(role, gap)] = market.run().rows("SELECT role, gap_bp FROM basket_days WHERE fund = '1308'")
    assert (role, gap < 0.2, market.rows("FROM basket_faults")) == ("compared", True, [])
    assert said("basket_refused", "funds_disagree", "other_fund_stands_in") == []


@pytest.mark.parametrize(
    ("days", "expected"),
    [(("0626", "0629"), [13]), (("0928", "0929", "0930"), [64 / 0.96, 0])],
)
def test_a_real_funds_cash_shows_its_dividends(real, market, days, expected):
    """Fund 2083 does not track TOPIX, so it stands in under the code of one that does.

    Its true dividends were 13 bp in June. In September its value gained 64 bp on its stocks, which
    were 96% of it.
    """
    (market.data / "baskets").mkdir()
    for day in days:
        text = (
            (real / f"funds/2083_2026{day}.csv").read_text().replace("\n2083,NEXT", "\n1306,NEXT")
        )
        (market.data / "baskets" / f"{day}.csv").write_text(text)
    found = market.run().rows("SELECT coalesce(dividend_bp, 0) FROM basket_days ORDER BY date")
    assert [bp for (bp,) in found[1:]] == pytest.approx(expected, abs=1.5)
