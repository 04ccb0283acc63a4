import pytest

from topix_pipeline.sources.inputs import read_input
from topix_pipeline_tests.downloads.keyless import settlement_file

# The first future last trades on 2025-12-30, and the next business day is 2026-01-05.
FILE = settlement_file("2025-11-28", {"topix": 3000.25, "sector33_7050": 500.5})


def test_closes_are_dated_by_maturity_and_a_repeated_file_counts_once(lines):
    assert b"FUT_TPX_251230,,202512,,1,1,3000.25,,1,38," in FILE
    assert lines("published_levels", FILE, FILE) == [
        "2025-11-28,500.5,sector33_7050,price",
        "2025-11-28,3000.25,topix,price",
    ]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (FILE.replace(b",38,", b",39,", 1), "row 4, column Days until Maturity: does not lead to"),
        (FILE.replace(b",38,", b",,", 1), "row 4: lacks a last trading day"),
        (FILE.replace(b"TPX_251230", b"TPX"), "row 4: lacks a last trading day"),
        (FILE.replace(b"3000.25", b"3001", 1), "differs between the futures"),
        (FILE.replace(b"3000.25", b""), "column Underlying Price: is missing"),
        (FILE.partition(b"1,FUT_TPX")[0], "has no futures on TOPIX"),
        (FILE[:-12], "seems truncated"),
        (settlement_file("2025-11-29", {"topix": 1}), "when the TSE was closed"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_refusals(refusal, content, words):
    assert words in refusal("published_levels", content)


def test_the_options_on_stocks_give_their_closes(lines):
    options = [
        *("CAL_7203_251211_1450,CAL,202512,1450,5,5,3005,20,1,9,",) * 2,
        "PUT_130A_251211_900,PUT,202512,900,5,5,1876.5,20,1,9,",
        "CAL_225M_251211_42000,CAL,202512,42000,5,5,49864.68,20,1,9,Nikkei 225",
    ]
    content = FILE.rstrip() + "".join(f"\r\n4,{row}" for row in options).encode() + b"\r\n"
    assert lines("published_closes", content) == [
        "2025-11-28,130A,1876.5",
        "2025-11-28,7203,3005.0",
    ]


@pytest.mark.real
def test_a_real_files_stock_closes_equal_the_next_baskets_prices(real, market):
    query = """
        SELECT count(*), count(*) FILTER (close = price) FROM published_closes c
        JOIN baskets b ON b.code = c.code AND b.date = c.date + 1
    """
    [(count, equal)] = market.link(real, "baskets").run().rows(query)
    print(count, equal)
    assert (190 < count < 215, equal) == (True, count)


@pytest.mark.real
def test_a_real_file(real):
    path = real / "baskets" / "published_levels" / "settlement_prices.csv"
    closes = read_input("published_levels", [path]).set_index("index_id")
    assert set(closes.index) == {"topix", "topix_core30", "sector33_7050", "growth_250"}
    assert set(closes["date"].astype(str)) == {"2025-12-03"}
    assert closes.loc["topix", "close"] == 3334.32
