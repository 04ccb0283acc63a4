"""FTSE's float for a company a rule. Each has 1,000,000 shares; the cut-off is 31 October."""

from contextlib import closing

import pytest

from topix_pipeline_tests.markets import Market, filings

TERM = ("2025-03-31", "2025-06-25")
NOMINEE = "STATE STREET BANK 500000"


def major(name, shares):
    return ("major", name, shares)


SMALL = [major("山田 太郎", 90_000)]

# code: (holdings, rows of ftse_holders after the code, the float in December)
CASES = {
    "1001": ([major("架空県", 20_000)], [], 0.98),
    "1002": ([*SMALL, ("officer", "山田太郎", 90_000), ("officer", "佐藤", 1_000)], [], 0.909),
    "1003": (SMALL, ["山田太郎,2025-01-06,director,,,,"], 0.91),  # a director's family
    "1004": ([major("架空従業員持株会", 30_000), ("treasury", "自社", 10_000)], [], 0.96),
    "1005": ([major("架空9001㈱", 30_000), major("非上場株式会社", 40_000)], [], 0.97),
    "1006": (
        [major("架空損害保険株式会社", 50_000)],
        [],
        0.95,
    ),  # 9001 reports this stake as its own
    "1007": (SMALL, ["山田太郎,2025-01-06,lock_in,60000,2025-11-01,,"], 0.94),
    "1008": (SMALL, ["山田太郎,2025-01-06,incentive,60000,2025-10-31,,"], 1.0),  # expired in time
    "1009": ([major("架空ファンド", 50_000)], ["架空ファンド,2025-01-06,strategic,,,,"], 0.95),
    "1010": (SMALL, ["相手方,2025-01-06,swap,40000,,,"], 0.96),
    "1011": (SMALL, ["国有企業,2025-01-06,non_negotiable,250000,,,"], 0.75),
    "1012": (
        [major("山田", 100_000), major("佐藤", 99_999), major("GOVERNMENT OF X", 120_000)],
        [],
        0.78,
    ),
    "1013": (
        [major("山田", 60_000), major("佐藤", 40_000)],
        ["山田,2025-01-06,private,,,family,", "佐藤,2025-01-06,private,,,family,"],
        0.9,
    ),
    "1014": ([major("甲ファンド", 300_000), major("乙生命保険相互会社", 299_999)], [], 0.7),
    "1015": ([major(NOMINEE, 400_000)], [f"創業者,2025-01-06,private,150000,,,{NOMINEE}"], 0.85),
    "1016": (SMALL, ["山田太郎,2025-11-04,strategic,,,,"], 1.0),  # known only after the cut-off
    "1017": (SMALL, [], 0.25),  # a given foreign limit
    "9201": (SMALL, [], 1 / 3),  # an airline's
    "1018": ([major("親会社株式会社", 950_000)], [], 0.0),
    "1019": (SMALL, ["他者,2025-09-01,strategic,30000,,,"], 1.0),  # within the 3-point buffer
    "1020": (SMALL, ["他者,2025-09-01,strategic,31000,,,"], 0.969),
    "1021": ([major("親会社株式会社", 880_000)], ["他者,2025-09-01,strategic,11000,,,"], 0.109),
    # Concentration warnings.
    "1022": (SMALL, [], 0.0),  # a
    "1023": (SMALL, ["他者,2025-09-01,strategic,200000,,,"], 1.0),  # b
    "1024": (SMALL, [], 0.0),  # c, not cleared
    "1025": (SMALL, [], 1.0),  # c, cleared
    "1026": (SMALL, ["他者,2025-09-01,strategic,10000,,,"], 0.99),  # d: new, so no buffer
    "1027": (SMALL, [], 0.0),  # too recent to be cleared
}
NOTICES = """
    code,date,type
    1022,2025-10-01,warning
    1023,2025-11-10,warning
    1024,2022-01-04,warning
    1025,2022-01-04,warning
    1025,2025-01-06,cleared
    1026,2025-01-06,warning
    1026,2025-09-01,rescinded
    1027,2025-01-06,warning
    1027,2025-09-01,cleared
"""


@pytest.fixture(scope="module")
def floats(tmp_path_factory):
    tables = {code: case[0] for code, case in CASES.items()}
    tables["1006"] += [major(f"株主{n}", 1_000) for n in range(9)]
    tables["9001"] = [*SMALL, ("specified", "架空1006㈱", 50_400)]
    facts = [f"{code},{row}" for code, case in CASES.items() for row in case[1]]
    market = Market(tmp_path_factory.mktemp("ftse"))
    market.stocks(
        "2025-12-19", "2026-06-22", dict.fromkeys(["1001", "1018", "1020"], (1000, 0.5, 100))
    )
    market.append("settings", "[indices.ftse]\nfloat_method = 'ftse'\nfactors = []").write(
        **filings(*((code, code, *TERM, rows) for code, rows in tables.items())),
        ftse_holders="\n".join(["code,holder,date,kind,shares,until,concert,nominee", *facts]),
        foreign_limits="code,date,foreign_limit\n1017,2025-01-06,0.25",
        concentration_notices=NOTICES,
    )
    with closing(market):
        yield market.build("constituent_weights", "float_comparison")


@pytest.mark.parametrize("code", CASES)
def test_ftse_float(floats, code):
    query = (
        "SELECT cut_off, ftse_float FROM ftse_float WHERE code = ? AND effective_on = '2025-12-22'"
    )
    assert floats.rows(query, code) == [("2025-10-31", pytest.approx(CASES[code][2]))]


def test_june_has_no_buffer(floats):
    query = (
        "SELECT effective_on, ftse_float FROM ftse_float "
        "WHERE code = '1019' AND cut_off > '2026-01-01'"
    )
    assert floats.rows(query) == [("2026-03-23", 1.0), ("2026-06-22", 0.97)]


def test_the_comparison_names_the_holders_that_differ(floats):
    query = (
        "SELECT holder, jpx_counted_shares, ftse_restricted_shares, ftse_reason "
        "FROM float_comparison WHERE code = '1005'"
    )
    assert floats.rows(query) == [("非上場株式会社", 40_000, 0, "free float: private under 10%")]


def test_an_index_can_use_it(floats):
    assert floats.members("2025-12-19", "ftse", "index_shares") == {"1001": 980, "1020": 1000}
    assert floats.members("2025-12-22", "ftse", "index_shares") == {"1001": 980, "1020": 969}
