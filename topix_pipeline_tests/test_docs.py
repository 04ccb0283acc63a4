import re

import pandas as pd
import pytest

from topix_pipeline.api import Topix
from topix_pipeline.rules.event_types import EVENT_TYPES
from topix_pipeline_tests.markets import ROOT, event
from topix_pipeline_tests.reference_docs import pages

PAGES = [*sorted(ROOT.glob("README*.md")), *sorted((ROOT / "docs").glob("*.md"))]


def test_the_reference_pages_follow_the_contracts():
    for path, text in pages().items():
        assert path.read_text(encoding="utf-8") == text, "run `make docs`"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_the_files_named_exist(page):
    text = page.read_text(encoding="utf-8")
    linked = [page.parent / link for link in re.findall(r"\]\((?!https:)([^)#]+)", text)]
    assert [path for path in linked if not path.exists()] == []
    roots = ROOT, ROOT / "topix_pipeline", ROOT / "topix_pipeline_tests"
    named = re.findall(r"`(\w+/[\w/]+\.(?:py|toml))`", text)
    assert [name for name in named if not any((root / name).exists() for root in roots)] == []


def anchors(page):
    """The anchors that GitHub gives a page's headings."""
    prose = re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.S)
    headings = re.findall(r"^#+ (.*)", prose, re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_headings(page):
    links = re.findall(r"\]\((?!https:)([^)#]*)#([^)]+)\)", page.read_text("utf-8"))
    broken = [(file, to) for file, to in links if to not in anchors(page.parent / (file or page))]
    assert broken == []


def test_the_readme_links_every_page():
    linked = re.findall(r"\]\(docs/([\w-]+\.md)\)", (ROOT / "README.md").read_text("utf-8"))
    assert set(linked) == {page.name for page in (ROOT / "docs").glob("*.md")}


@pytest.mark.slow
def test_the_python_example_runs(demo, monkeypatch):
    [example] = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/answers.md").read_text("utf-8"), re.S
    )
    monkeypatch.setenv("TOPIX_OUT", str(demo.out))
    monkeypatch.setenv("TOPIX_DATA", str(demo.data))
    exec(example, names := {})
    assert names["weights"]["weight"].sum() == pytest.approx(1)


def recipe(title):
    """The code under a heading of the recipes' page."""
    page = (ROOT / "docs/recipes.md").read_text("utf-8")
    return re.search(rf"## {title}.*?```python\n(.*?)```", page, re.S)[1]


def test_the_backtest_recipe_reproduces_the_index(demo, monkeypatch, capsys):
    monkeypatch.setenv("TOPIX_OUT", str(demo.out))
    exec(recipe("A backtest"), names := {})
    levels = pd.Series(demo.levels(column="level_exact"))
    year = levels["2026-01-01":"2026-12-30"] / levels["2025-12-30"]
    assert list(names["growth"]) == pytest.approx(list(year), rel=1e-9)
    assert capsys.readouterr().out.split() == [f"{year.iloc[-1] - 1:+.4%}"] * 2
    # The year has what the obvious backtest gets wrong.
    assert {"split", "transition"} <= {row[2] for row in demo.ledger() if row[0][:4] == "2026"}


def test_the_trade_list_recipe(market, monkeypatch, tmp_path):
    """1001 splits in two, 1002's FFW doubles and 1003 leaves: a third and two thirds remain."""
    codes = "1001", "1002", "1003"
    market.stocks("2025-02-13", "2025-02-14", dict.fromkeys(codes, (2000, 0.5, 100))).events(
        event("1001", "split", "2025-02-17", ratio=2),
        event("1002", "ffw_change", "2025-02-17", ffw=1),
        event("1003", "delisting", "2025-02-17"),
    )
    monkeypatch.setenv("TOPIX_OUT", str(market.run(indices=()).out))
    monkeypatch.chdir(tmp_path)
    (file := tmp_path / "holdings.csv").write_text("code,shares\n1001,1500\n1003,1660\n")
    exec(recipe("A trade list"), {})
    trades = pd.read_csv(tmp_path / "trades.csv", index_col="code")
    # Of ¥316,000, each is to be 2,107 shares: 1001 at ¥50, and 1002 at ¥100.
    # The sales bring ¥205,000, which pays for only 20 lots of 1002.
    assert trades[["held", "trade"]].T.to_dict("list") == {
        1003: [1660, -1600],
        1001: [3000, -900],
        1002: [0, 2000],
    }
    file.write_text("code,shares\n1001,1500\n999A,100\n")
    with pytest.raises(ValueError, match="999A"):
        exec(recipe("A trade list"), {})


def test_the_worked_example_is_what_explain_says(demo, topix):
    said = topix("explain", "1340", "--date", "2025-12-30", "--out", demo.out).stdout
    readme = (ROOT / "README.md").read_text("utf-8")
    [quoted] = re.findall(r"\$ topix explain .*?\n(.*?)```", readme, re.S)
    assert set(quoted.splitlines()) - {"..."} <= set(said.splitlines())

    said += topix("explain", "--date", "2025-12-30", "--out", demo.out).stdout
    holders = Topix(demo.out).explain("1340", "2025-12-30")["holders"]
    said += " ".join(f"{n:,.0f}" for n in holders.groupby("reason")["counted_shares"].sum())
    figure = r"\d+(?:[,.]\d+)+"
    example = (ROOT / "docs/example.md").read_text("utf-8")
    # 0.05 is the grid's step.
    assert set(re.findall(figure, example)) - set(re.findall(figure, said)) == {"0.05"}


def test_every_reason_for_a_change_is_explained(demo):
    query = "SELECT reason FROM index_shares UNION SELECT reason FROM adjustments"
    explained = re.findall(r"`(\w+)`", (ROOT / "docs/evidence.md").read_text("utf-8"))
    assert {reason for (reason,) in demo.rows(query)} - {*explained, *EVENT_TYPES} == set()


def test_the_functions_named_are_in_their_files():
    text = " ".join(" ".join(page.read_text("utf-8").split()) for page in PAGES)
    named = re.findall(r"`(\w+)` in `(\w+/[\w/]+\.py)`", text)
    lacking = [
        (function, file)
        for function, file in named
        if not re.search(
            rf"^(def )?{function}\b", (ROOT / "topix_pipeline" / file).read_text("utf-8"), re.M
        )
    ]
    assert (len(named) > 5, lacking) == (True, [])
