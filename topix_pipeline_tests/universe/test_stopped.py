"""An index that stops for lack of its inputs is named for as long as that is so."""

from topix_pipeline.analysis.status import status
from topix_pipeline.storage.reading import reading
from topix_pipeline_tests.markets import event

STOCK = (1000, 1, 100)
GROWTH = (*STOCK, "5250", "growth")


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


def test_it_is_named_with_its_cause_until_the_inputs_are_back(market):
    stocks = {"1001": STOCK, "2001": GROWTH, "3001": (*STOCK, "5250", "standard")}
    members = "index_id,date,code\nmine,2025-02-03,1001"
    market.stocks("2025-02-03", "2025-02-07", stocks).write(index_members=members)
    market.append("settings", "[indices.mine]", "name = 'Mine'", "member_list = true")
    assert stopped(market.run("2025-02-04")) == ""

    (market.data / "index_members.csv").unlink()
    inputs = {"securities": "2001", "shares": "3001"}
    whole = {name: without(market, name, code) for name, code in inputs.items()}
    for day in ("2025-02-05", "2025-02-06"):
        text = stopped(market.run(day))
        assert "mine after 2025-02-04. `index_members`" in text
        assert "growth_market after 2025-02-04. No stock in the inputs" in text
        assert "standard_market after 2025-02-04. None of their stocks" in text

    assert stopped(market.write(index_members=members, **whole).run()) == ""
    for index in ("mine", "growth_market", "standard_market"):
        assert market.levels(index)["2025-02-07"] == 1000
    market.run(restate_from="2025-02-05")
    assert len(market.levels("mine")) == len(market.levels("standard_market")) == 5


def test_no_warning_if_it_has_ended_or_is_taken_out_or_its_last_stock_has_left(market):
    market.stocks("2025-02-03", "2025-02-06", {"1001": STOCK, "2001": GROWTH})
    market.events(event("2001", "delisting", "2025-02-05"))
    settings = (market.data / "topix.toml").read_text()
    lists = [f"[indices.{key}]\nname = 'Mine'\nmembers = ['1001']\n" for key in ("ended", "out")]
    market.write(settings=settings + "".join(lists)).run("2025-02-04")
    market.write(settings=settings + "".join(lists).replace("1001", "9999")).run("2025-02-05")
    assert "ended after 2025-02-04, out after 2025-02-04" in stopped(market)
    ended = lists[0].replace("1001", "9999") + "last_day = 2025-02-04"
    assert stopped(market.write(settings=settings + ended).run("2025-02-05")) == ""
