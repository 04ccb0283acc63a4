"""A damaged file gives an InputError or rows that keep their contract, and nothing else."""

import gzip
import io

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from topix_pipeline.contracts.inputs import INPUTS
from topix_pipeline.contracts.table import validate
from topix_pipeline.errors import InputError
from topix_pipeline.sources.inputs import read_input

PRICES = "date,code,close,adj_factor\n2025-01-06,7203,100.5,1\n2025-01-07,285A,,0.5\n"
TABLES = [
    ("prices", PRICES),
    ("securities", "code,name,sector33,market\n1301,架空,鉱業,prime\n1302,見本,50,growth\n"),
    ("securities", "上場区分,提出者名,証券コード\n上場,架空,13010\n"),
    ("securities", "Code,CoName,S33,Mkt,ProdCat\n13010,架空,0050,0111,011\n"),
    ("events", "code,type,date,shares,value\n1301,listing,R7.1.6,,prime\n1302,merger,45663,5,\n"),
    ("holdings", "doc_id,kind,name,shares,ratio\nD1,major,甲,5,1%\nD1,officer,乙,2,\n"),
    ("published_weights", "date,code,weight\n20250106,1301,60%\n20250106,1302,40%\n"),
    ("published_levels", "Date,Code,C\n2025-01-06,0028,1.5\n"),
    (
        "dividends",
        "Code,RefNo,CARefNo,PubDate,PubTime,StatCode,FRCode,DivRate,ExDate\n"
        "13010,A,A,2024-02-01,9:00,1,2,5,2024-03-28\n13010,B,A,2024-05-01,,2,1,6,2024-03-28\n",
    ),
]
JUNK = [
    "",
    "-",
    '"',
    ",",
    "\n",
    "\r",
    "\0",
    "0",
    "-1",
    "1e999",
    "9" * 30,
    "nan",
    "#REF!",
    "%",
    "あ",
]


def packed():
    frame, parquet, xlsx = pd.read_csv(io.StringIO(PRICES)), io.BytesIO(), io.BytesIO()
    frame.to_parquet(parquet)
    frame.to_excel(xlsx, index=False)
    return {
        "utf-16": PRICES.encode("utf-16"),
        "gzip": gzip.compress(PRICES.encode(), mtime=0),
        "parquet": parquet.getvalue(),
        "xlsx": xlsx.getvalue(),
    }


PACKED = packed()


@pytest.fixture(scope="module")
def check(tmp_path_factory):
    path = tmp_path_factory.mktemp("damage") / "file"

    def check(name, content):
        path.write_bytes(content)
        try:
            frame = read_input(name, [path])
        except InputError as error:
            assert str(path) in str(error)
        else:
            validate(INPUTS[name], frame)

    return check


@settings(max_examples=120)
@given(st.sampled_from(TABLES), st.randoms(use_true_random=False), st.text(max_size=5))
def test_damaged_cells(check, table, random, text):
    name, content = table
    rows = [line.split(",") for line in content.splitlines()]
    for _ in range(random.randint(1, 2)):
        row = random.choice(rows[1:])
        row[random.randrange(len(row))] = random.choice([*JUNK, text])
    check(name, "".join(",".join(row) + "\n" for row in rows).encode())


@settings(max_examples=120)
@given(st.sampled_from(list(PACKED)), st.floats(0, 1), st.binary(max_size=3), st.booleans())
def test_damaged_bytes(check, form, where, junk, is_cut):
    content = PACKED[form]
    at = int(where * len(content))
    check("prices", content[:at] + junk + (b"" if is_cut else content[at + len(junk) :]))
