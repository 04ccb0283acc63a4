"""An index that stops for lack of its inputs is named for as long as that is so."""

import re
import shutil
from types import SimpleNamespace

import pytest

from topix_pipeline.analysis.status import status
from topix_pipeline.storage.reading import reading
from topix_pipeline_tests.markets import Market, event

STOCK = (1000, 1, 100)
GROWTH = (*STOCK, "5250", "growth")
MARKETS = ["growth_market", "standard_market"]


def stopped(market):
    with reading(market.out) as connection:
        found = status(connection, market.out)
    pairs = zip(found["warning_kinds"], found["warnings"], strict=True)
    return " ".join(text for kind, text in pairs if kind == "indices_stopped")


def without(market, name, code):
    path = market.data / f"{name}.csv"
    lines = path.read_text("utf-8").splitlines()
    market.write(**{name: "\n".join(line for line in lines if code not in line)})
    return "\n".join(lines)


def index_of(code, key):
    return f"[indices.{key}]\nname = 'Mine'\nmembers = ['{code}']\n"


@pytest.fixture(scope="module")
def week(tmp_path_factory):
    """A run on each day from Tuesday, and what the status then says of stopped indices."""
    stocks = {"1001": STOCK, "1002": STOCK, "2001": GROWTH, "3001": (*STOCK, "5250", "standard")}
    members = "index_id,date,code\nmine,2025-02-03,1001"
    market = Market(tmp_path_factory.mktemp("week")).stocks("2025-02-03", "2025-02-07", stocks)
    market.write(index_members=members).events(event("1002", "delisting", "2025-02-05"))
    market.append("settings", "[indices.mine]", "name = 'Mine'", "member_list = true")
    market.append("settings", index_of("1002", "delisted"))
    settings = (market.data / "topix.toml").read_text()

    def run(day, *indices):
        market.write(settings=settings + "".join(indices))
        return stopped(market.run(day, indices=MARKETS))

    tuesday = run("2025-02-04", index_of("1001", "ended"), index_of("1001", "out"))
    # Three indices lose an input, and two more are given a stock that does not exist.
    (market.data / "index_members.csv").unlink()
    inputs = {"securities": "2001", "shares": "3001"}
    whole = {name: without(market, name, code) for name, code in inputs.items()}
    wednesday = run("2025-02-05", index_of("9999", "ended"), index_of("9999", "out"))
    # One of those two is ended, and the other is taken out.
    ended = index_of("9999", "ended") + "last_day = 2025-02-04"
    thursday = run("2025-02-06", ended)
    market.write(index_members=members, **whole)
    friday = run("2025-02-07", ended)
    return SimpleNamespace(
        market=market, tuesday=tuesday, wednesday=wednesday, thursday=thursday, friday=friday
    )


def test_it_is_named_with_its_cause_until_the_inputs_are_back(week):
    assert week.tuesday == week.friday == ""
    for text in (week.wednesday, week.thursday):
        assert "mine after 2025-02-04. `index_members`" in text
        assert "standard_market after 2025-02-04. None of their stocks" in text
        # Indices with the same cause share a sentence.
        assert re.search(r"growth_market after 2025-02-04[^.]*\. No stock in the inputs", text)


def test_no_warning_if_it_has_ended_or_is_taken_out_or_its_last_stock_has_left(week):
    named = [
        re.findall(r"(\w+) after 2025-02-04", text) for text in (week.wednesday, week.thursday)
    ]
    assert set(named[0]) == {"mine", *MARKETS, "ended", "out"}
    assert set(named[1]) == {"mine", *MARKETS}


def test_it_resumes_and_a_restatement_fills_the_days_between(week, market):
    for index in ("mine", *MARKETS):
        assert week.market.levels(index)["2025-02-07"] == 1000
    shutil.copytree(week.market.data.parent, market.data.parent, dirs_exist_ok=True)
    market.run(restate_from="2025-02-05", indices=MARKETS)
    assert len(market.levels("mine")) == len(market.levels("standard_market")) == 5
