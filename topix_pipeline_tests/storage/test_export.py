import duckdb
import openpyxl
import pandas as pd
import pytest

from topix_pipeline.errors import TopixError
from topix_pipeline.storage import spreadsheet
from topix_pipeline.storage.export import Layout, select, write_file, write_frame_file

ROWS = pd.DataFrame(
    {
        "date": pd.Timestamp("2025-12-30"),
        "name": ["=1+1", "架空フィナンシャルグループ", None],
        "weight": [0.0000042, 0.9999958, float("nan")],
        "index_shares": [1234.5, 12_345_678_901.5, 0],
        "ffw": [0.35, 0.5, 1],
    }
)
LAYOUT = Layout(sort_by="weight", percentages=("weight", "absent"))


def test_a_spreadsheet_opens_ready_to_read(tmp_path):
    write_frame_file(ROWS, tmp_path / "rows.xlsx", "xlsx", LAYOUT)
    sheet = openpyxl.load_workbook(tmp_path / "rows.xlsx").active
    assert [cell.value for cell in sheet["C"]] == ["weight", 0.9999958, 0.0000042, None]
    formats = ["yyyy-mm-dd", "General", "0.00000%", "#,##0", "#,##0.00"]
    assert [cell.number_format for cell in sheet[3]] == formats
    assert (sheet["B3"].value, sheet["B3"].data_type) == ("=1+1", "s")
    assert sheet.freeze_panes == "A2"
    assert sheet.column_dimensions["B"].width > 26  # thirteen full-width letters
    assert sheet.column_dimensions["D"].width > len("12,345,678,902")


def test_a_frame_as_csv_and_parquet(tmp_path):
    for kind in ("csv", "parquet"):
        write_frame_file(ROWS, tmp_path / f"rows.{kind}", kind)
    assert (tmp_path / "rows.csv").read_text("utf-8").splitlines()[:2] == [
        "\ufeffdate,name,weight,index_shares,ffw",
        "2025-12-30,'=1+1,4.2e-06,1234.5,0.35",
    ]
    back = pd.read_parquet(tmp_path / "rows.parquet")
    pd.testing.assert_frame_equal(back.drop(columns="date"), ROWS.drop(columns="date"))


def test_a_file_that_cannot_be_finished_leaves_the_old_one(tmp_path, monkeypatch):
    monkeypatch.setattr(spreadsheet, "EXCEL_ROWS", 2)
    (file := tmp_path / "rows.xlsx").write_text("old")
    with pytest.raises(TopixError, match="holds 2 rows"):
        write_frame_file(ROWS, file, "xlsx")
    assert (list(tmp_path.iterdir()), file.read_text()) == ([file], "old")
    with pytest.raises(TopixError, match="no folder"):
        write_frame_file(ROWS, tmp_path / "nowhere" / "rows.csv", "csv")


def test_a_users_own_view_can_be_exported():
    connection = duckdb.connect().execute("CREATE VIEW mine AS SELECT unnest([2, 1]) AS n")
    assert connection.execute(*select(connection, "mine", None, None, None)).fetchall() == [
        (1,),
        (2,),
    ]


def test_text_that_could_start_a_formula(tmp_path):
    names = ["＝1", "＋1", "－1", "＠a", "\u3000=1", "ー1", "a=1"]
    write_frame_file(pd.DataFrame({"=name": names}), tmp_path / "rows.csv", "csv")
    lines = (tmp_path / "rows.csv").read_text("utf-8-sig").splitlines()
    assert lines == ["'=name", *(f"'{name}" for name in names[:5]), *names[5:]]


@pytest.mark.parametrize("kind", ["csv", "xlsx", "parquet"])
def test_a_file_that_cannot_be_written_is_named(tmp_path, kind):
    # No permission stops root, so the unfinished file leads to a folder that is not there.
    file = tmp_path / f"rows.{kind}"
    for write in (
        lambda: write_frame_file(ROWS, file, kind),
        lambda: write_file(duckdb.connect(), "SELECT 1", [], file, kind),
    ):
        (tmp_path / f".{file.name}.partial").symlink_to(tmp_path / "nowhere" / "rows")
        with pytest.raises(TopixError, match=f"/rows.{kind} cannot be written: No such file"):
            write()
    with pytest.raises(TopixError, match="is a folder"):
        write_frame_file(ROWS, tmp_path, kind)
