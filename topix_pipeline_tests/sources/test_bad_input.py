"""Input that once ended in a traceback or a wrong value."""

import gzip
import io
import os
import random
import zipfile
from datetime import date

import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from topix_pipeline.errors import InputError
from topix_pipeline.sources import limits
from topix_pipeline.sources.folder import find_inputs
from topix_pipeline.sources.inputs import read_batches

HEADER, ROW = b"date,code,close\n", b"2025-01-06,7203,100\n"


def as_zip(content):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("prices.csv", content)
    return buffer.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, as_zip])
def test_the_packing_limit_holds_for_each_stretch(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(limits, "PACKING_RATIO_FLOOR", limits.MIB)
    monkeypatch.setattr(limits, "BATCH_BYTES", 2**14)
    closes = random.Random(1).choices(range(1, 10**9), k=60_000)
    sound = HEADER + b"".join(b"2025-01-06,7203,%d\n" % close for close in closes)
    (path := tmp_path / "prices").write_bytes(pack(sound))
    assert sum(map(len, read_batches("prices", path))) == 60_000

    monkeypatch.setattr(limits, "BATCH_BYTES", 2**16)
    path.write_bytes(pack(sound + ROW * 500_000 + sound[len(HEADER) :]))
    assert path.stat().st_size * limits.MAX_PACKING_RATIO > 20 * limits.MIB  # sound as a whole
    with pytest.raises(InputError, match="200 times the packed size"):
        list(read_batches("prices", path))


def test_parquet_that_repeats_one_row_is_refused(refusal, monkeypatch):
    monkeypatch.setattr(limits, "PACKING_RATIO_FLOOR", limits.MIB)
    rows = pd.DataFrame({"date": 20250106, "code": 7203, "close": 100}, index=range(300_000))
    assert "unpacked size" in refusal("prices", rows.to_parquet(index=False))


def test_a_workbook_that_counts_from_1904(lines):
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904
    serial = (date(2025, 1, 6) - date(1904, 1, 1)).days
    book.active.append(["date", "code", "close"])
    for day in (serial, date(2025, 1, 7), 20250108):
        book.active.append([day, 72030, serial])
    book.save(buffer := io.BytesIO())
    assert [line.split(",")[:3] for line in lines("prices", buffer.getvalue())] == [
        [f"2025-01-0{day}", "7203", f"{serial}.0"] for day in (6, 7, 8)
    ]


def test_a_basket_in_a_workbook_that_counts_from_1904(read):
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904
    serial = (date(2025, 1, 7) - date(1904, 1, 1)).days
    for row in (
        ["ETF Code", "ETF Name", "Fund Cash Component", "Shares Outstanding", "Fund Date"],
        [1306, "TOPIX ETF", 0, 10_000, serial],
        [],
        ["Code", "Name", "ISIN", "Exchange", "Currency", "Shares Amount", "Stock Price"],
        [1001, "A", "JP0000000000", "TSE", "JPY", 10, 100],
    ):
        book.active.append(row)
    book.save(buffer := io.BytesIO())
    assert list(read("baskets", buffer.getvalue())["date"]) == [pd.Timestamp("2025-01-07")]


def cp932(name):
    return os.fsdecode(name.encode("cp932"))


@pytest.mark.parametrize("folder", ["prices", "edinet"])
def test_an_input_with_a_name_in_cp932_is_named(pair, folder):
    (pair.data / folder).mkdir()
    (pair.data / folder / cp932("株価.csv")).write_bytes(HEADER + ROW)
    with pytest.raises(InputError, match=f"{folder}/株価.csv: the name is not in UTF-8"):
        pair.run()


def test_other_files_with_names_in_cp932_are_only_warned_of(market, said):
    (market.data / "prices").mkdir()
    for name in ("株価.csv", "prices/覚書.doc"):
        (market.data / cp932(name)).touch()
    find_inputs(market.data)
    assert said("no_such_input")[0]["path"].endswith("/株価.csv")
    assert said("files_passed_over")[0]["files"] == ["覚書.doc"]
