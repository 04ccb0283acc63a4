import gzip
import io
import zipfile
from datetime import date, datetime

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from topix_pipeline.errors import InputError
from topix_pipeline.sources import limits
from topix_pipeline.sources.inputs import read_batches, read_input
from topix_pipeline_tests.filings import zipped

TEXT = "code,name,sector33,market\n1301,架空水産,0050,prime\n285A,見本㈱,3650,growth\n"
ROWS = ["1301,架空水産,0050,prime,,,,", "285A,見本㈱,3650,growth,,,,"]
PRICES = "date,code,close\n2025-01-06,7203,100\n"


def workbook(far_cell=None, **sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        if far_cell:
            sheet[far_cell] = 1
    book.save(buffer)
    return buffer.getvalue()


FORMS = {
    **{e: TEXT.encode(e) for e in ("utf-8-sig", "cp932", "utf-16", "utf-16-le", "utf-16-be")},
    "tabs": TEXT.replace(",", "\t"),
    "semicolons": "sep=;\n" + TEXT.replace(",", ";"),
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "gzip": gzip.compress(TEXT.encode("cp932")),
    "zip": zipped({"../x.csv": TEXT}),
    "title and notes": f"銘柄一覧\n\n{TEXT}\n※ 架空の銘柄です\nSource: none, 2025\n合計,2\n",
    "empty rows and columns": "".join(f",{line},,\n,,,,,,\n" for line in TEXT.splitlines()),
    "padded quotes": TEXT.replace("見本㈱", ' "見本㈱" '),
    "joined files": TEXT + "\ufeff" + TEXT,
    "japanese": "市場,業種,銘柄名,銘柄ｺｰﾄﾞ\nprime,50,架空水産,1301\ngrowth,3650,見本㈱,285A\n",
    "capitals": TEXT.replace("code,name", " CODE ,Name"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_alike(lines, caplog, form):
    assert lines("securities", FORMS[form]) == ROWS
    assert not caplog.text


def test_workbook_with_typed_cells(lines):
    rows = [
        ["題"],
        [],
        [None, "日付", "コード", "終値（円）"],
        [None, date(2025, 1, 6), 7203, 99.5],
    ]
    content = workbook(notes=[["memo"]], data=[*rows, [None, 45664, "285a", None]])
    assert lines("prices", content) == ["2025-01-06,7203,99.5,,,,", "2025-01-07,285A,,,,,"]


@pytest.mark.parametrize("cell", ["#N/A", "=1+1"])
def test_a_workbook_error_is_not_a_day_without_trade(refusal, cell):
    content = workbook(data=[[], ["date", "code", "close"], ["2025-01-06", 7203, cell]])
    assert "row 3, column close" in refusal("prices", content)


def test_several_sheets_need_a_name(lines, refusal):
    one, two = ([["date", "code"], ["2025-01-06", code]] for code in (1301, 1302))
    assert "sheets x, y could each be" in refusal("liquidity_list", workbook(x=one, y=two))
    assert lines("liquidity_list", workbook(x=one, liquidity_list=two)) == ["2025-01-06,1302"]


def test_workbook_entities_reach_nothing(tmp_path, refusal):
    (tmp_path / "outside").write_text("7203")
    book = zipfile.ZipFile(io.BytesIO(workbook(x=[["date", "code"], ["2025-01-06", 1111]])))
    members = {name: book.read(name) for name in book.namelist()}
    doctype = f'<!DOCTYPE x [<!ENTITY e SYSTEM "file://{tmp_path}/outside">]>'.encode()
    sheet = "xl/worksheets/sheet2.xml"
    members[sheet] = doctype + members[sheet].replace(b"1111", b"&e;")
    assert "7203" not in refusal("liquidity_list", zipped(members))


def test_parquet_types(lines):
    tokyo_midnight = pa.array([datetime(2025, 1, 5, 15)], pa.timestamp("ns", "UTC"))
    columns = {"date": tokyo_midnight, "code": [72030], "close": pa.array([0.35], pa.float32())}
    buffer = io.BytesIO()
    pq.write_table(pa.table(columns | {"quote": [None], "base_price": [7]}), buffer)
    assert lines("prices", buffer.getvalue()) == ["2025-01-06,7203,0.35,,7.0,,"]


REFUSED = {
    "empty": ("", "is empty"),
    "web page": ("<html>date,code,close</html>", "web page"),
    "cut row": (PRICES + "2025-01-07,72", "row 3: has 2 cells"),
    "cut date": (PRICES + "2025-0", "seems truncated"),
    "cut gzip": (gzip.compress(PRICES.encode())[:-9], "damaged or truncated"),
    "cut zip": (zipped({"x.csv": PRICES})[:-30], "damaged or truncated"),
    "cut xls": (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "damaged, truncated"),
    "bare thousands": (PRICES + "2025-01-07,7203,1,234\n", "row 3: has 4 cells"),
    "open quote": (PRICES + '2025-01-07,7203,"1\n2025-01-08,7203,2\n', "row 3: a quotation"),
    "other delimiter": (PRICES + "2025-01-07;7203;1\n", "row 3: has 1 cells"),
    "prose inside": (PRICES + "see below\n2025-01-07,7203,1\n", "row 3: 'see below' is not a row"),
    "marked row": (PRICES + "※2025-01-07,7203,1\n", "row 3, column date"),
    "misspelled header": ("date,code,clsoe\n", "Did you mean 'close' for 'clsoe'?"),
    "header twice": ("date,code,close,Close\n", "more than one column is headed close"),
    "no header": ("2025-01-06,7203,100\n", "no known header"),
    "euc-jp": (f"株価の一覧\n{PRICES}".encode("euc_jp"), "neither UTF-8"),
    "two tables": (zipped({"x.csv": PRICES, "y.csv": PRICES}), "x.csv, y.csv"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_refusals(refusal, case):
    content, cause = REFUSED[case]
    message = refusal("prices", content)
    assert message.startswith("a.csv")
    assert cause in message


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("date,code,close,adj_facter\n2025-01-06,7203,1,2\n", "Did you mean 'adj_factor'"),
        ("date,code,close,quote\n2025-01-06,7203,1\n", "fewer cells"),
        (PRICES.rstrip(), "may be truncated"),
        ("date;code;close\n2025-01-06;7203;1,234\n", "marking thousands"),
        (PRICES + "#2025-01-07,7203,1\n", "row 3 starts with #"),
    ],
)
def test_doubts_are_spoken(read, caplog, text, doubt):
    assert len(read("prices", text)) == 1
    assert doubt in caplog.text


def test_a_common_problem_does_not_hide_a_rare_one(refusal):
    message = refusal("prices", PRICES + "2025-01-06,7203,-1\n" * 50 + "2025-01-06,x,1\n")
    assert message.splitlines()[0] == "a.csv has 51 problems:"
    assert "row 53, column code" in message
    assert message.endswith("and 31 more.")


@pytest.mark.parametrize(
    ("limit", "content"),
    [
        ("MAX_FILE_BYTES", PRICES),
        ("MAX_UNPACKED_BYTES", gzip.compress(PRICES.encode())),
        ("MAX_UNPACKED_BYTES", zipped({"x.csv": PRICES})),
        ("MAX_COLUMNS", "date,code,close,a,b,c\n"),
        ("MAX_WORKBOOK_BYTES", workbook()),
        ("MAX_WORKBOOK_UNPACKED_BYTES", workbook()),
        ("MAX_ZIP_MEMBERS", workbook()),
    ],
    ids=lambda value: value if str(value).startswith("MAX") else "",
)
def test_limits(refusal, monkeypatch, limit, content):
    monkeypatch.setattr(limits, limit, 5)
    assert "the limit of" in refusal("prices", content)


def test_a_file_that_unpacks_out_of_all_proportion(refusal, monkeypatch):
    monkeypatch.setattr(limits, "PACKING_RATIO_FLOOR", 1000)
    assert "unpacked size" in refusal("prices", gzip.compress(PRICES.encode() + b"\n" * 10**6))


def test_a_workbook_that_runs_out_of_memory(refusal, monkeypatch):
    monkeypatch.setattr(limits, "MAX_WORKBOOK_MEMORY_BYTES", 100 * limits.MIB)
    content = workbook(x=[["date", "code", "close"]], far_cell="Z700000")
    assert "too large to read" in refusal("prices", content)


def test_one_far_cell_is_refused_before_the_sheet_is_built(refusal):
    assert "16,384 columns" in refusal("prices", workbook(x=[["date"]], far_cell="XFD1048576"))


@pytest.mark.parametrize("size", [61, 64, 97])
def test_batches_keep_cells_and_row_numbers(tmp_path, monkeypatch, size):
    monkeypatch.setattr(limits, "BATCH_BYTES", size)
    rows = "".join(f'D{n},major,"表\r\n{n}",{n}\r\n\r\n' for n in range(20))
    path = tmp_path / "holdings.csv"
    path.write_bytes(f"title\r\ndoc_id,kind,name,shares\r\n{rows}".encode("cp932"))
    batches = list(read_batches("holdings", path))
    found = pd.concat(batches)
    assert len(batches) > 3
    assert found["row"].dtype == "int64"
    assert found["row"].tolist() == list(range(3, 43, 2))
    assert found["name"].tolist() == [f"表\r\n{n}" for n in range(20)]


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match="cannot be opened"):
        read_input("prices", [tmp_path / "prices.csv"])


@pytest.mark.parametrize(
    ("name", "encoding", "is_warned_of"),
    [
        ("ミホン産業", "gbk", True),
        ("㈜가공더샾", "cp949", True),
        ("架空水産", "cp932", False),
        ("ﾐﾎﾝｼﾞﾄﾞｳｼｬ㈱", "cp932", False),
        ("ｶｸｳﾌｧｲﾅﾝｼｬﾙ･ｸﾞﾙｰﾌﾟ本社", "cp932", False),
        ("ﾐﾎﾝﾄｰ電機", "cp932", False),
    ],
)
def test_chinese_or_korean_that_passes_for_cp932(read, said, name, encoding, is_warned_of):
    read("securities", f"code,name,sector33,market\n1301,{name},0050,prime\n".encode(encoding))
    assert bool(said("encoding_seems_foreign")) == is_warned_of
