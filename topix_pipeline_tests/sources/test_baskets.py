import gzip

import pytest

from topix_pipeline.sources.folder import find_inputs
from topix_pipeline.sources.inputs import read_batches, read_input
from topix_pipeline_tests.downloads.keyless import PAGE, basket_file, zipped

HEADER = "date,fund,code,quantity,price,cash,units,futures,name"
STOCKS = [("1001", 300, 1216.5), ("1002", 0, 50), ("285A", 100, 974)]


def basket(fund="1306", **options):
    return basket_file(fund, "2025-12-04", STOCKS, **options)


def rows(fund="1306"):
    of_fund = "14000.0,1000.0,3.0"
    return [
        f"2025-12-04,{fund},{row},{of_fund},KAKU {row[:4]}"
        for row in ("1001,300.0,1216.5", "285A,100.0,974.0")
    ]


@pytest.mark.parametrize("fund", ["1305", "1306", "1308"])
def test_each_layout_gives_the_stocks_held_without_futures_or_cash(lines, fund, caplog):
    assert lines("baskets", basket(fund)) == rows(fund)
    assert not caplog.text


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(basket()),
        zipped({"any.csv": basket()}),
        basket().replace(b"\r\n", b",,,\n"),
        basket().decode().replace(",", "\t").replace("20251204", "2025/12/4").encode("utf-16"),
        basket().replace(b"\n1001,", b"\n1001.0,").replace(b"\n285A,", b"\n285a,"),
        "\n".join([HEADER, *rows(), ""]),
    ],
    ids=["gzip", "zip", "padded", "resaved", "dressed codes", "canonical"],
)
def test_other_forms(lines, content):
    assert lines("baskets", content) == rows()


def test_only_replicating_funds_are_read_from_a_daily_zip(lines, refusal):
    others = {"1475tsepcf_Dec032025.csv": basket("1475"), "13060_x.csv": PAGE}
    own = {"1306tsepcf_Dec032025.csv": basket(), "all/1308_20251204.csv": basket("1308")}
    assert lines("baskets", zipped(others | own), basket()) == rows() + rows("1308")
    assert "a.csv has no basket of a fund that replicates" in refusal("baskets", zipped(others))
    cut = zipped(own | {"1348_x.csv": basket("1348")[:-20]})
    assert refusal("baskets", cut).startswith("a.csv/1348_x.csv has 1 problem")


def test_batches_of_a_found_file_carry_its_row_numbers(tmp_path):
    (tmp_path / "baskets").mkdir()
    (tmp_path / "baskets" / "1306_20251204.csv.gz").write_bytes(gzip.compress(basket()))
    (batch,) = read_batches("baskets", *find_inputs(tmp_path)["baskets"])
    assert list(batch) == [*HEADER.split(","), "row"]
    assert batch["row"].tolist() == [6, 8]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (PAGE, "is a web page"),
        (basket()[:80], "cut short before its first row"),
        (basket().partition(b",TOPIX 2512")[0], "holds no stocks"),
        (basket().partition(b"1001,")[0], "holds no stocks"),
        (basket()[:-20], "seems truncated"),
        (basket().partition(b"\r\n\r\n")[2], "lacks the rows above"),
        (basket_file("1306", "2025-12-04", [("101", 1, 1)] * 4 + STOCKS), "has 4 problems"),
        (basket().replace(b"20251204", b"20251206"), "TSE was closed"),
        (basket("1475"), "fund 1475 samples TOPIX"),
        (HEADER + "\n" + rows("1475")[0] + "\n", "'1475' samples TOPIX"),
        (basket("9999", future="NK225 2512"), "another index, as its futures are NK225 2512"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_refusals_name_the_file_and_cause(refusal, content, words):
    message = refusal("baskets", content)
    assert message.startswith("a.csv")
    assert words in message


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (b"\n1001,", b"\n,", "row 6, column Code"),
        (b"\n1001,", b"\n101,", "'101' is not a securities code"),
        (b",300.", b",-300.", "row 6, column quantity"),
        (b",1216.5", b",#VALUE!", "row 6, column Stock Price"),
    ],
)
def test_a_stray_row_is_named_and_counts_as_missing(lines, caplog, old, new, words):
    assert lines("baskets", basket().replace(old, new)) == rows()[1:]
    assert words in caplog.text


def test_a_blank_price_stays_blank(lines):
    assert lines("baskets", basket().replace(b",1216.5", b","))[0] == rows()[0].replace(
        "1216.5", ""
    )


def test_a_file_that_may_be_cut_inside_its_last_price_is_named(read, caplog):
    read("baskets", basket()[:-3])
    assert "Stock Price is whole" in caplog.text


@pytest.mark.parametrize(
    "name", ["One ETF TOPIX", "X TOPIX Exchange Traded Fund", "X ＴＯＰＩＸ（年4回決算型）"]
)
def test_an_unknown_fund_of_plain_topix_is_read(lines, name):
    assert lines("baskets", basket("9999", name=name)) == rows("9999")


@pytest.mark.parametrize(
    "name", ["Nikkei 225 ETF", "TOPIX Core 30 ETF", "TOPIX-17 FOODS", "Inverse TOPIX ETF", ""]
)
def test_an_unknown_fund_of_another_name_is_refused(refusal, name):
    assert "follows another index" in refusal("baskets", basket("9999", name=name))


@pytest.mark.real
def test_a_real_basket(real):
    held = read_input("baskets", find_inputs(real / "baskets")["baskets"])
    assert held.groupby([held["date"].astype(str), "fund"]).size().to_dict() == {
        ("2025-12-04", "1306"): 1667
    }


@pytest.mark.parametrize(
    "pack",
    [gzip.compress, lambda text: zipped({"1306_a.csv": text, "1308_a.csv": basket("1308")})],
    ids=["gzip", "zip"],
)
def test_a_basket_far_larger_than_one_day_is_refused(refusal, pack):
    rows = b"1001,KAKU,JP3100100000,TSE,JPY,300,1216.5\r\n" * 450_000
    assert "holds more than 16 MiB" in refusal("baskets", pack(basket() + rows))
