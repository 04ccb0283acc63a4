import io

import pandas as pd
import pytest

from topix_pipeline.analysis.reconcile import weight_gaps
from topix_pipeline.api import Topix
from topix_pipeline.report.page import write_report
from topix_pipeline_tests.markets import ROOT, Market


def test_levels_against_the_official_closes(reviewed, topix):
    [row] = Topix(reviewed.out).reconcile()["levels"].to_dict("records")
    assert row["largest_gap_bp"] == pytest.approx((1040 / 1039.90 - 1) * 10_000)
    assert "0.96  2025-09-02" in topix("reconcile", "--out", reviewed.out).stdout


def test_a_gap_has_its_likely_cause_even_if_the_weights_imply_no_ffw():
    day, codes = pd.Timestamp("2025-01-31"), [str(code) for code in range(1001, 1009)]
    ours = pd.DataFrame({"date": day, "code": codes, "weight": 1 / 8})
    official = ours.head(7).assign(weight=pd.Series([1, 1, 1, 1, 1, 0.75, 2]) / 7.75)
    gaps = weight_gaps(
        ours.assign(ffw=1.0, cap_ratio=1.0, transition_factor=1.0),
        official,
        official.assign(implied_ffw=float("nan")),
    ).set_index("code")
    assert gaps["likely_cause"].dropna().to_dict() == {
        "1006": "the liquidity factor",
        "1007": "a split that we lack or misdate",
        "1008": "JPX has removed it, and we have not",
    }
    assert gaps.loc["1008", "gap_bp"] == pytest.approx(10_000 / 8)


@pytest.fixture(scope="module")
def apart(tmp_path_factory):
    """24 stocks with an FFW of 0.5. JPX's weights differ for three of them, and lack 1024."""
    codes = [str(code) for code in range(1001, 1025)]
    market = Market(tmp_path_factory.mktemp("apart"))
    market.stocks("2025-01-30", "2025-02-03", dict.fromkeys(codes, (1000, 0.5, 100)))
    ffws = pd.Series([0.5] * 4 + [0.375, 1, 0.6] + [0.5] * 16)
    weights = pd.DataFrame({"date": "2025-01-31", "code": codes[:23], "weight": ffws / ffws.sum()})
    return market.write(published_weights=weights).run(indices=())


def test_weights_are_compared_before_they_reanchor(apart):
    gaps = Topix(apart.out).reconcile()["largest_weight_gaps"].set_index("code")
    assert gaps["likely_cause"].to_dict() == {
        "1005": "the liquidity factor",
        "1006": "a split that we lack or misdate",
        "1007": "FFW: ours is 0.5, and JPX's seems to be 0.6",
        "1024": "JPX has removed it, and we have not",
    }
    assert gaps.loc["1024", "gap_bp"] == pytest.approx(10_000 / 24)
    warning = "Weights were more than 5 bp from JPX's on 2025-01-31"
    assert apart.rows("FROM meta.warnings WHERE contains(message, ?)", warning)


def test_the_report_gives_the_likely_causes_in_japanese(apart, tmp_path):
    # The causes need no forecast, and the fictional market's folder gives none of a real index.
    file = write_report(apart.out, tmp_path / "report.html", data=ROOT / "data", language="ja")
    page = file.read_text("utf-8")
    assert "only one is fictional" in page
    assert "浮動株比率：本算出は0.5、JPXは推定0.6" in page
    assert "JPXは除外済み、本算出は未除外" in page


@pytest.fixture(scope="module")
def december(real):
    answers = pd.read_csv(real / "answers" / "implied_ffw.csv", dtype={"code": "str"})
    return answers[answers["date"] == "2025-12-30"].set_index("code")


@pytest.mark.real
def test_real_ffws_are_backed_out_of_the_weights(real_market, december):
    found = pd.Series(dict(real_market.rows("SELECT code, ffw FROM implied_ffw")), dtype=float)
    agree = ((found.reindex(december.index) - december["ffw"]).abs() < 1e-6).mean()
    print(f"{len(december)} stocks: {agree:.1%} agree")
    assert agree >= 0.98


@pytest.mark.real
def test_real_estimates_beat_the_prototype(real, december, topix, tmp_path):
    done = topix("ffw", "--data", real / "ownership", "--out", tmp_path, "--through", "2025-12-30")
    ours = pd.read_csv(io.StringIO(done.stdout), dtype={"code": "str"}, index_col="code")
    estimate, official = ours["base_ffw"].reindex(december.index), december["ffw"]
    # No report shows the liquidity factor. A stock without an estimate is a miss.
    error = pd.concat([estimate - official, estimate - official / 0.75], axis=1).abs().min(axis=1)
    exact, near = error < 1e-6, error < 0.05 + 1e-6
    by_weight = december["weight"][exact].sum() / december["weight"].sum()
    print(
        f"{len(december)} stocks: {exact.mean():.1%}, {near.mean():.1%}, {by_weight:.1%} by weight"
    )
    assert (exact.mean() > 0.71, near.mean() > 0.97, by_weight > 0.8) == (True, True, True)


@pytest.mark.real
def test_the_full_chain_from_real_reports_to_levels(real, market):
    market.link(real, "market", "ownership")
    [(gap,)] = market.run().rows("SELECT max(abs(gap_bp)) FROM level_gaps")
    print(f"largest gap {gap:.2f} bp")
    assert ("2026-01-30", "ffw_review") in {(day, why) for day, _, why, *_ in market.ledger()}
    assert gap < 2.5
