import csv
import io
import os
import subprocess
import sys
import tomllib

import openpyxl
import pandas as pd
import pytest

from topix_pipeline_tests.markets import ROOT


def rows_of(done):
    return list(csv.DictReader(io.StringIO(done.stdout)))


def test_the_demo_says_that_it_is_fictional(demo, topix):
    summary = topix("demo", "--out", demo.out).stdout
    assert "fictional market on 2028-12-29" in summary


def test_export_filters_by_index_and_dates(demo, topix):
    done = topix(
        "export", "index_levels", "--out", demo.out, "--index", "topix", "--to", "2021-01-04"
    )
    assert [(row["variant"], row["level"]) for row in rows_of(done)] == [
        ("price", "1000.00"),
        ("total_return", "1000.00"),
        ("net_total_return", "1000.00"),
    ]


def test_an_export_with_an_unknown_ending_says_that_it_is_csv(demo, topix, tmp_path):
    def export(name):
        return topix("export", "indices", "--out", demo.out, "-o", tmp_path / name).stderr

    assert "Warning: .xls is no format of ours, so the file is CSV" in export("indices.xls")
    assert "Warning" not in export("indices.csv")
    assert (tmp_path / "indices.xls").read_bytes() == (tmp_path / "indices.csv").read_bytes()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["export", "index_level"], "Did you mean 'index_levels'?"),
        (["export", "index_levels", "--index", "topx'; DROP"], "No index"),
        (["export", "reports", "--index", "topix"], "not kept by index"),
        (["export", "index_levels", "--format", "xlsx"], "needs a file"),
        (["read", "price", "x.csv"], "Did you mean 'prices'?"),
        (["run", "--data", "nowhere"], "does not exist"),
    ],
)
def test_mistakes_get_a_message(demo, topix, tmp_path, arguments, message):
    out = demo.out if arguments[0] == "export" else tmp_path
    assert message in topix(*arguments, "--out", out, fails=True).stderr


def test_exports_open_in_excel_and_a_formula_stays_text(pair, topix, tmp_path):
    pair.write(
        securities="code,name,sector33,market\n1001,=1+1,3650,prime\n1002,{=髙島},3650,prime"
    ).run("2025-01-06", indices=())
    for name in ("s.xlsx", "s.csv", "s.parquet"):
        topix("export", "securities", "--out", pair.out, "-o", tmp_path / name)
    cells = openpyxl.load_workbook(tmp_path / "s.xlsx").active["B"][1:]
    assert [(cell.value, cell.data_type) for cell in cells] == [("=1+1", "s"), ("{=髙島}", "s")]
    text = (tmp_path / "s.csv").read_text(encoding="utf-8")
    assert text.startswith("\ufeffcode,")
    assert "1001,'=1+1," in text
    assert list(pd.read_parquet(tmp_path / "s.parquet")["name"]) == ["=1+1", "{=髙島}"]


def test_read_prints_canonical_csv(topix, tmp_path):
    (file := tmp_path / "bars.csv").write_text(
        "Date,Code,C,Va,AdjFactor\n2025-01-06,285A0,1500,9,0.5\n"
    )
    [row] = rows_of(topix("read", "prices", file))
    assert (row["date"], row["code"], float(row["close"])) == ("2025-01-06", "285A", 1500)


def test_bad_input_is_named_and_changes_nothing(pair, topix):
    before = (pair.run("2025-01-10", indices=()).out / "topix.duckdb").read_bytes()
    pair.append("shares", "1001,2025-02-03,many")
    error = topix("run", "--data", pair.data, "--out", pair.out, fails=True).stderr
    assert all(part in error for part in ("shares.csv", "row 4", "listed_shares", "many"))
    assert (pair.out / "topix.duckdb").read_bytes() == before


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "heavy"),
    [
        (["--help"], "dagster pandas duckdb"),
        (["export", "indices"], "dagster pandas"),
        (["read", "shares", ROOT / "data/shares.csv"], "dagster"),
    ],
)
def test_quick_commands_leave_heavy_libraries_alone(demo, arguments, heavy):
    command = [
        sys.executable,
        "-X",
        "importtime",
        "-c",
        "from topix_pipeline.cli.app import main; main()",
    ]
    done = subprocess.run(
        [*command, *map(str, arguments)], capture_output=True, text=True, cwd=demo.out.parent
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0
    assert "typer" in imported
    assert not imported & set(heavy.split())


def test_a_new_sample_runs(topix, market):
    topix("sample", "--companies", 20, "--years", 1, "--seed", 7, "--data", market.data)
    assert len(market.run(indices=()).levels()) == 245  # the business days of 2021


def test_real_data_after_the_demo_starts_afresh(pair):
    pair.write(settings="fictional = true\n[start]\ndate = 2025-01-07\nlevel = 5")
    pair.run("2025-01-07", indices=())
    pair.write(settings="[start]\ndate = 2025-01-06\nlevel = 1000").run("2025-01-07", indices=())
    assert pair.levels()["2025-01-06"] == 1000
    assert (pair.out / "topix.fictional.duckdb").exists()


def test_the_version_is_the_packages(topix):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    assert topix("--version").stdout == f"topix-pipeline {project['version']}\n"


def test_the_shell_completes_a_command(topix):
    typed = {"_TOPIX_COMPLETE": "complete_bash", "COMP_WORDS": "topix exp", "COMP_CWORD": "1"}
    assert sorted(topix(env=os.environ | typed).stdout.split()) == ["explain", "export"]
