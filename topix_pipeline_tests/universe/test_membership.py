import pytest

from topix_pipeline.errors import InputError
from topix_pipeline.rules import calendar
from topix_pipeline.rules.settings import Settings
from topix_pipeline.timeline import as_of
from topix_pipeline.weights.constituents import passes_filter, with_market_on
from topix_pipeline_tests.markets import Market, event
from topix_pipeline_tests.universe.scenarios import Universe, changes, members_on

OPEN = "2025-10-01"
STOCK = (1000, 1, 100)
IN, OUT = True, None

# code: (sector, market, events, days in and out of TOPIX, the same for Ex-Financials if other)
CASES = {
    "1001": ("3650", "prime", [], {OPEN: IN}),
    "1002": ("3650", "standard", [], {}),
    "1003": ("3650", "prime", [("listing", "2025-10-15", {"value": "prime"})], {"2025-11-28": IN}),
    "1004": (
        "3650",
        "growth",
        [("market_transfer", "2025-11-04", {"value": "prime"})],
        {"2025-12-30": IN},
    ),
    "1005": (
        "3650",
        "prime",
        [("market_transfer", "2025-11-04", {"value": "standard"})],
        {OPEN: IN},
    ),
    "1006": ("3650", "prime", [("delisting", "2025-11-03", {})], {OPEN: IN, "2025-11-04": OUT}),
    "1007": (
        "3650",
        "prime",
        [("delisting_designation", "2025-10-28", {})],
        {OPEN: IN, "2025-11-04": OUT},
    ),
    "1008": (
        "3650",
        "prime",
        [("alert_designation", "2025-10-06", {}), ("alert_lifted", "2025-11-05", {})],
        {OPEN: IN, "2025-10-10": OUT},
    ),
    # A technical listing: the old company stays until the new one's listing day, a holiday here.
    "1009": ("3650", "prime", [("delisting", "2025-10-30", {})], {OPEN: IN, "2025-11-04": OUT}),
    "1010": (
        "3650",
        "standard",
        [("listing", "2025-11-01", {"value": "standard", "related_code": "1009", "price": 100})],
        {"2025-11-04": IN},
    ),
    # The successor of a company outside TOPIX is an ordinary listing.
    "1011": ("3650", "standard", [("delisting", "2025-10-30", {})], {}),
    "1012": (
        "3650",
        "prime",
        [("listing", "2025-11-04", {"value": "prime", "related_code": "1011", "price": 100})],
        {"2025-12-30": IN},
    ),
    # Listed before the opening, and still waiting; designated before it could enter.
    "1013": ("3650", "prime", [("listing", "2025-09-16", {"value": "prime"})], {"2025-10-31": IN}),
    "1014": (
        "3650",
        "prime",
        [("listing", "2025-10-15", {"value": "prime"}), ("alert_designation", "2025-11-10", {})],
        {},
    ),
    # TSE Index Guidebook (TOPIX Ex-Financials) I and II.3.
    **{
        str(1015 + n): (sector, "prime", [], {OPEN: IN}, {})
        for n, sector in enumerate(["7050", "7100", "7150", "7200"])
    },
    "1019": (
        "7200",
        "prime",
        [("sector_change", "2025-11-05", {"value": "9050"})],
        {OPEN: IN},
        {"2025-11-05": IN},
    ),
    "1020": (
        "9050",
        "prime",
        [("sector_change", "2025-11-05", {"value": "7200"})],
        {OPEN: IN},
        {OPEN: IN, "2025-11-05": OUT},
    ),
    "1021": (
        "6100",
        "prime",
        [
            ("financial_holding_start", "2025-10-02", {}),
            ("financial_holding_end", "2025-11-20", {}),
        ],
        {OPEN: IN},
        {OPEN: IN, "2025-11-28": OUT, "2025-12-30": IN},
    ),
    # A stock transfer under a new bank holding company leaves on the new company's listing day.
    "1022": ("6100", "prime", [("delisting", "2025-10-30", {})], {OPEN: IN, "2025-11-04": OUT}),
    "1023": (
        "6100",
        "prime",
        [("listing", "2025-11-04", {"value": "prime", "related_code": "1022", "price": 100})],
        {"2025-11-04": IN},
        {},
    ),
}
# 2001 and the larger 2002 form 2003, a bank holding company that is on no list of securities.
PREDECESSORS = {"2001": (1000, 0.4, 100), "2002": (3000, 0.8, 100)}


@pytest.fixture(scope="module")
def members(tmp_path_factory):
    market = Market(tmp_path_factory.mktemp("members"))
    market.stocks(OPEN, "2025-12-30", dict.fromkeys(CASES, STOCK) | PREDECESSORS)
    market.price("2003", "2025-11-04", 100).append("shares", "2003,2025-11-04,4000")
    rows = [f"{code},架空,{case[0]},{case[1]},{code == '1023'}" for code, case in CASES.items()]
    rows += [f"{code},架空,3650,prime,False" for code in PREDECESSORS]
    market.write(securities="\n".join(["code,name,sector33,market,is_financial_holding", *rows]))
    events = [
        event(code, kind, day, **more)
        for code, case in CASES.items()
        for kind, day, more in case[2]
    ]
    for code in PREDECESSORS:
        listing = event(
            "2003", "listing", "2025-11-04", value="prime", price=100, related_code=code
        )
        events += [event(code, "delisting", "2025-10-30"), listing]
    return market.events(*events, event("2003", "financial_holding_start", "2025-11-04")).run()


@pytest.mark.parametrize("code", CASES)
def test_inclusion_and_removal(members, code):
    assert members.changes(code, "price > 0") == CASES[code][3]
    assert members.changes(code, "price > 0", "topix_ex_financials") == CASES[code][-1]


def test_no_change_of_membership_moves_a_level(members):
    assert members.rows("SELECT DISTINCT level FROM index_levels") == [(1000,)]


def test_market_indices_follow_the_segment(members):
    assert members.changes("1005", "price > 0", "prime_market") == {OPEN: IN, "2025-11-04": OUT}
    assert members.changes("1005", "price > 0", "standard_market") == {"2025-11-04": IN}


def test_both_predecessors_stay_until_the_listing_and_the_larger_hands_on_its_ffw(members):
    for code in PREDECESSORS:
        assert members.changes(code, "price > 0") == {OPEN: IN, "2025-11-04": OUT}
    assert members.changes("2003", "ffw") == {"2025-11-04": 0.8}


def test_a_bank_holding_company_from_a_stock_transfer_never_enters_ex_financials(members):
    assert members.changes("2003", "price > 0", "topix_ex_financials") == {}


@pytest.fixture(scope="module")
def restructured():
    """Each stock's market before and after 4 April 2022. 1005 and 1006 are on alert from 2021."""
    moves = {
        "1001": ("first", "prime"),
        "1002": ("first", "standard"),
        "1003": ("second", "prime"),
        "1004": ("first", "standard"),
        "1005": ("first", "prime"),
        "1006": ("first", "prime"),
    }
    rows = [
        f"{code},架空,3650,{name},{day}"
        for code, markets in moves.items()
        for name, day in zip(markets, ("", "2022-04-04"), strict=True)
    ]
    return Universe(
        "\n".join(["code,name,sector33,market,date", *rows]),
        "2021-09-01",
        event("1004", "market_transfer", "2022-03-15", value="second"),
        *(event(code, "alert_designation", "2021-08-02") for code in ("1005", "1006")),
        event("1005", "alert_lifted", "2021-12-01"),
        event("1006", "alert_lifted", "2022-06-01"),
    )


def in_and_out(timeline, code):
    return changes(timeline, code, timeline["is_member"].map({True: IN}))


def test_constituents_carry_over_the_restructure_whatever_their_market(restructured):
    timeline = restructured.membership()
    assert set(members_on(timeline, "2022-04-04").index) == {"1001", "1002", "1005", "1006"}
    assert in_and_out(timeline, "1004") == {"2021-09-01": IN, "2022-03-15": OUT}
    assert in_and_out(timeline, "1003") == {"2022-05-31": IN}


def test_the_former_first_section_keeps_the_markets_of_its_last_day(restructured):
    index, profiles = Settings().all_indices["ex_first_section"], restructured.profiles
    in_topix = members_on(restructured.membership(), "2022-06-01").index
    stocks = as_of(profiles, calendar.day("2022-06-01")).reset_index()
    stocks = with_market_on(stocks.assign(is_topix=stocks["code"].isin(in_topix)), profiles, index)
    assert set(stocks["code"][passes_filter(stocks, index)]) - {"1005", "1006"} == {"1001", "1002"}


def test_an_alert_removes_a_stock_only_from_the_restructure(restructured):
    timeline = restructured.membership()
    assert in_and_out(timeline, "1005") == {"2021-09-01": IN}
    assert in_and_out(timeline, "1006") == {"2021-09-01": IN, "2022-04-08": OUT}


def test_a_list_of_securities_from_after_the_opening_is_not_used_for_it():
    securities = "code,name,sector33,market,date\n1001,架空,3650,prime,2025-02-03"
    with pytest.raises(InputError, match="no Prime or First Section stock on 2025-01-06"):
        Universe(securities, "2025-01-06").membership()


def test_ex_financials_opens_at_its_1993_base(market):
    market.stocks("1993-07-01", "1993-07-06", {"1001": (*STOCK, "3650", "first")}, level=1600)
    market.price("1001", "1993-07-02", 80).price("1001", "1993-07-06", 88)
    market.build("indices", indices=["topix_ex_financials"])
    assert market.levels("topix_ex_financials") == {"1993-07-05": 1000, "1993-07-06": 1100}
    assert market.rows("SELECT is_rebased FROM indices WHERE index_id = 'topix_ex_financials'") == [
        (False,)
    ]
    assert market.levels(variant="net_total_return") == {}  # no tax rate is in force
