import pytest

from topix_pipeline.api import Topix
from topix_pipeline.contracts import inputs
from topix_pipeline.contracts.table import empty
from topix_pipeline.free_float.extraordinary import applied, proposals
from topix_pipeline.rules.settings import Settings
from topix_pipeline.timeline import stack
from topix_pipeline_tests.markets import Market, event, filings, owned
from topix_pipeline_tests.universe.scenarios import actions_of, constituents

Y21, Y22 = ("2021-03-31", "2021-06-25"), ("2022-03-31", "2022-06-24")
Y24, Y25 = ("2024-03-31", "2024-06-25"), ("2025-03-31", "2025-06-25")
MINISTER = [("major", "財務大臣", 400_000), *owned(150_000)]

# code: its reviews as (announced_on, doc_id, base_ffw)
EXPECTED = {
    "1001": [("2025-01-10", "LATE", 0.7)],  # filed on October's announcement day
    "1002": [("2024-10-07", "MARCH", 0.7), ("2025-07-07", "DECEMBER", 0.6)],
    "1003": [("2024-10-07", "AMENDED", 0.5)],  # amended in time, and again too late
    "1004": [("2025-01-10", "NEWER", 0.6)],  # two terms due at once
    # 400,000 unlisted: 1 − 150,000 ÷ 600,000.
    "1005": [("2024-10-07", "UNLISTED", 0.75)],
    "1006": [("2024-10-07", "LISTED", 0.45)],
    # 0.62 is above the official band of 0.50 to 0.55. From anywhere in it, +0.05 is a band up.
    "1007": [("2024-10-07", "A24", 0.65), ("2025-10-07", "A25", 0.6)],
    # 0.4125 is 0.55 × 0.75, and −0.05 is a band down.
    "1008": [("2024-10-07", "B24", 0.45), ("2025-10-07", "B25", 0.5)],
    "1009": [("2024-10-07", "C24", 0.7), ("2025-10-07", "C25", 0.35)],  # overridden from 2025
    # Beside a float of 0.58, an official 0.45 is 0.60 × 0.75.
    "1010": [("2024-10-07", "D24", 0.6), ("2025-10-07", "D25", 0.65)],
    # 200,000 of 1,000,000 shares are cancelled in August: 500,000 ÷ 800,000.
    "1011": [("2025-10-07", "CANCELLED", 0.65)],
    "1012": [("2025-10-07", "SMALL", 0.5)],  # 5% does not count
    "1013": [("2025-10-07", "TOO_LATE", 0.5)],  # nor a count of the announcement day
}


@pytest.fixture(scope="module")
def reviewed(tmp_path_factory):
    return (
        Market(tmp_path_factory.mktemp("reviews"))
        .write(
            **filings(
                ("LATE", "1001", "2024-03-31", "2024-10-07", owned(300_000)),
                ("MARCH", "1002", *Y24, owned(300_000)),
                ("DECEMBER", "1002", "2024-12-31", "2025-03-25", owned(400_000)),
                ("ORIGINAL", "1003", *Y24, owned(300_000)),
                (
                    "AMENDED",
                    "1003",
                    "2024-03-31",
                    "2024-10-04",
                    owned(500_000),
                    {"amends": "ORIGINAL"},
                ),
                (
                    "AGAIN",
                    "1003",
                    "2024-03-31",
                    "2024-10-08",
                    owned(600_000),
                    {"amends": "ORIGINAL"},
                ),
                ("OLDER", "1004", "2024-03-31", "2024-11-01", owned(300_000)),
                ("NEWER", "1004", "2024-06-30", "2024-11-01", owned(400_000)),
                ("UNLISTED", "1005", *Y24, MINISTER),
                ("LISTED", "1006", *Y24, MINISTER),
                *(("A24", "1007", *Y24, owned(380_000)), ("A25", "1007", *Y25, owned(330_000))),
                *(("B24", "1008", *Y24, owned(570_000)), ("B25", "1008", *Y25, owned(620_000))),
                *(("C24", "1009", *Y24, owned(300_000)), ("C25", "1009", *Y25, owned(300_000))),
                *(("D24", "1010", *Y24, owned(420_000)), ("D25", "1010", *Y25, owned(370_000))),
                ("CANCELLED", "1011", *Y25, owned(500_000)),
                ("SMALL", "1012", *Y25, owned(500_000)),
                ("TOO_LATE", "1013", *Y25, owned(500_000)),
            ),
            shares="code,date,listed_shares\n1005,2024-01-04,600000\n1006,2024-01-04,1000000\n"
            "1011,2025-08-29,800000\n1012,2025-08-29,950000\n1013,2025-10-07,800000",
            published_ffw="code,date,ffw\n1007,2024-12-30,0.55\n1008,2024-12-30,0.4125\n1010,2024-12-30,0.45",
            ffw_overrides=(
                "type,date,reason,code,base_ffw\ncompany,2025-01-01,known stake,1009,0.35"
            ),
        )
        .ffw("2025-12-30")
    )


@pytest.mark.parametrize("code", EXPECTED)
def test_the_review_calendar_and_its_ffw(reviewed, code):
    query = "SELECT announced_on, doc_id, base_ffw FROM ffw_reviews WHERE code = ?"
    assert reviewed.rows(query, code) == EXPECTED[code]


def test_the_raw_estimate_is_kept_beside_one_from_an_official_value(reviewed):
    query = "SELECT raw_ffw, adjusted_float, method FROM ffw_reviews WHERE doc_id = 'A25'"
    assert reviewed.rows(query) == [
        (0.7, pytest.approx(0.58, abs=0.01), "from the last official FFW")
    ]


def test_a_factor_that_an_official_value_hid_stays_through_april(reviewed):
    rows = Topix(reviewed.out, reviewed.data).forecast("2026-10").set_index("code")
    assert rows.loc["1010", "current_ffw"] == 0.4875


# code: the official FFW, and the steps. Each is 0.80 by the old method and 0.70 by the new.
STEPS = {
    "1001": ("2021-10-29,0.8", [0.76667, 0.73333, 0.7]),
    "1002": ("2022-03-31,0.85", [0.81667, 0.78333, 0.75]),
    "1003": ("2021-10-29,0.6", [0.76667, 0.73333, 0.7]),  # 0.80 × 0.75
    "1004": ("2022-04-28,0.77", [0.735, 0.7]),
    "1005": ("2022-04-28,0.8", []),
    "1006": ("2022-06-30,0.7", [0.76667, 0.73333]),
}


@pytest.fixture(scope="module")
def strategic(new_market):
    """9001 has a stake in each but 1007. TOPIX is 2001 and 2002, which have no official FFW."""
    held = dict.fromkeys(STEPS, 100_000) | {"2001": 60_000, "2002": 250_000}
    stakes = [("specified", f"架空{code}㈱", shares) for code, shares in held.items()]
    tables = dict.fromkeys(STEPS, owned(220_000)) | dict.fromkeys(["2001", "2002"], owned(200_000))
    tables["1007"] = [*owned(220_000), ("treasury", "自己株式", 200_000)]
    tables["9001"] = [*owned(1), *stakes]
    reports = [(code + y[0], code, *y, rows) for y in (Y21, Y22) for code, rows in tables.items()]
    in_topix = dict.fromkeys(["2001", "2002"], (1_000_000, None, 100))
    market = new_market().stocks("2022-04-25", "2022-11-01", in_topix)
    market.append("shares", "1007,2021-03-31,1000000", "1007,2021-07-30,800000")
    market.append("published_ffw", *(f"{code},{case[0]}" for code, case in STEPS.items()))
    return market.write(**filings(*reports)).build("constituent_weights")


def test_strategic_holdings_came_in_three_steps(strategic):
    assert strategic.changes("2001", "ffw") == {
        "2022-04-25": 0.8,
        "2022-04-28": 0.78333,
        "2022-05-31": 0.76667,
        "2022-06-30": 0.75,
    }
    # It falls by at most 0.1 until its own review.
    assert list(strategic.changes("2002", "ffw").items())[-2:] == [
        ("2022-06-30", 0.7),
        ("2022-10-31", 0.55),
    ]


def test_the_steps_of_2022_start_from_an_official_ffw(strategic):
    query = "SELECT base_ffw FROM ffw_history WHERE source = 'strategic_holdings' AND code = ?"
    for code, (_, expected) in STEPS.items():
        assert [ffw for (ffw,) in strategic.rows(query, code)] == expected, code
    assert strategic.rows(query, "1007") == []  # a cancellation is no strategic holding
    # June's official value has the fall, so October's review does not take it off again.
    query = "SELECT base_ffw FROM ffw_reviews WHERE doc_id = '10062022-03-31'"
    assert strategic.rows(query) == [(0.7,)]


# Each company has 1,000 shares and an official FFW of 0.80.
COMPANIES = [str(code) for code in range(1001, 1010)]
TRIGGERS = [
    event("1001", "third_party_allotment", "2025-01-07", shares=250),
    event("1002", "preferred_conversion", "2025-01-07", shares=600),
    event("1003", "warrant_exercise", "2025-01-07", shares=10),
    event("1004", "demerger", "2025-02-03", shares=1000),
    event("1005", "merger", "2025-02-03", shares=500, related_code="1006"),
    event("1006", "delisting", "2025-01-30"),
    event("1007", "tender_offer", "2025-02-03", shares=300),
    event("1007", "tender_offer", "2025-02-17", shares=200),
    event("1008", "demerger", "2025-02-03", shares=1000),
    event("1008", "ffw_change", "2025-02-03", ffw=0.45),
    event("1009", "public_offering", "2025-01-07", shares=500),
]


def test_each_trigger_is_proposed_with_its_size_and_none_is_applied():
    listed = constituents("2025-01-06", dict.fromkeys(COMPANIES, 1000), split_factor=1.0)
    history = stack(
        listed.assign(base_ffw=0.8, source="published_ffw"),
        constituents("2025-02-03", {"1008": 2000}, base_ffw=0.45, source="ffw_change"),
    )
    found = proposals(actions_of(*TRIGGERS), listed, empty(inputs.Reports), history, Settings())
    rows = found.sort_values(["code", "date"]).itertuples()
    assert [(row.code, row.proposed_ffw, row.status) for row in rows] == [
        ("1001", 0.64, "proposed"),
        ("1002", 0.5, "proposed"),
        ("1003", 0.79208, "proposed"),
        ("1004", 0.4, "proposed"),
        ("1005", 0.8, "proposed"),
        ("1007", 0.5, "proposed"),
        ("1007", 0.6, "proposed"),
        ("1008", 0.4, "decided"),
    ]
    assert applied(found).empty


def test_a_setting_accepts_proposals_above_a_threshold(market):
    market.stocks("2025-01-06", "2025-03-04", dict.fromkeys(COMPANIES, (1000, 0.8, 100)))
    market.events(*TRIGGERS).append("settings", "[ffw]\naccept_proposals_above = 0.1")
    ffws = market.build("constituent_weights").members("2025-03-04", column="ffw")
    changed = {code: ffw for code, ffw in ffws.items() if ffw != 0.8}
    assert changed == {"1001": 0.64, "1002": 0.5, "1004": 0.4, "1007": 0.3, "1008": 0.45}
    assert market.members("2025-03-04", column="index_shares")["1001"] == pytest.approx(800)
