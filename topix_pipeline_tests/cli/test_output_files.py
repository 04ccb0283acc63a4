"""Every command that prints CSV can write it to a file instead."""

from datetime import datetime

import openpyxl
from typer.testing import CliRunner

from topix_pipeline.cli.app import app
from topix_pipeline_tests.markets import filings, owned


def printed(*arguments, **options):
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False, **options)
    assert done.exit_code == 0, done.output
    return done.stdout


def written(file, *arguments, **options):
    assert printed(*arguments, "-o", file, **options) == ""
    assert file.read_text("utf-8").startswith("\ufeff")
    return file.read_text("utf-8-sig")


def test_read(tmp_path):
    (given := tmp_path / "given.csv").write_text(
        "code,name,sector33,market\n1301,＝架空,0050,prime\n", encoding="utf-8"
    )
    command = "read", "securities", given
    for text in (printed(*command), written(tmp_path / "read.csv", *command)):
        assert text.splitlines()[1].startswith("1301,'＝架空,0050,prime")


def test_ffw(market, tmp_path):
    market.write(**filings(("D1", "1001", "2024-03-31", "2024-06-20", owned(400_000))))
    folders = "--data", market.data, "--out", market.out
    text = written(tmp_path / "ffw.csv", "ffw", "--through", "2024-10-31", *folders)
    assert ",0.6," in text.splitlines()[1]


def test_intraday(published, tmp_path):
    lines = "time,code,price\n2025-01-07 09:00:01,1001,120\n"
    (ticks := tmp_path / "ticks.csv").write_text(lines)
    options = "--index", "topix", "--out", published.out
    for source in (ticks, "-"):
        text = written(tmp_path / "values.csv", "intraday", source, *options, input=lines)
        assert text.splitlines()[:2] == ["time,index_id,level", "2025-01-07 09:00:15,topix,1100.00"]
    printed("intraday", ticks, *options, "-o", tmp_path / "values.xlsx")
    cell = openpyxl.load_workbook(tmp_path / "values.xlsx").active["A2"]
    assert (cell.value, cell.number_format[-8:]) == (datetime(2025, 1, 7, 9, 0, 15), "hh:mm:ss")
