import io
import subprocess

import pandas as pd
import pytest

from topix_pipeline_tests.commands import TOPIX
from topix_pipeline_tests.markets import ROOT

TICKS = """time,code,price
9:00:15,1001,55
09:00:16,10020,180
09:00:16,9999,1
12:30:00,1002,220
15:30:00.4,1001,60
"""


def levels(done):
    return pd.read_csv(io.StringIO(done.stdout), index_col=["index_id", "time"])["level"]


def test_the_next_session_is_valued_every_15_seconds(published, topix, tmp_path):
    """1001 splits in two that morning."""
    stored = (published.out / "topix.duckdb").read_bytes()
    (ticks := tmp_path / "ticks.csv").write_text(TICKS)
    folders = ("--data", published.data, "--out", published.out)
    values = levels(topix("intraday", ticks, "--date", "2025-03-03", *folders))["topix"]
    values = values.rename(lambda time: time.removeprefix("2025-03-03 "))
    assert len(values) == (150 + 180) * 4
    times = ["09:00:15", "09:00:30", "11:30:00", "12:30:15", "15:29:45", "15:30:00"]
    assert list(values[times]) == [1050, 1000, 1000, 1100, 1100, 1150]
    assert (published.out / "topix.duckdb").read_bytes() == stored


@pytest.mark.slow
def test_a_stream_is_answered_before_it_ends(published):
    command = [TOPIX, "intraday", "-", "--index", "topix", "--out", published.out]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as feed:
        feed.stdin.write(
            "time,code,price\n2025-01-07T00:00:01Z,1001,120\n2025-01-07 09:00:20,1001,80\n"
        )
        feed.stdin.flush()
        assert [feed.stdout.readline() for _ in range(2)][
            1
        ] == "2025-01-07 09:00:15,topix,1100.00\n"
        assert feed.communicate()[0].splitlines()[-1] == "2025-01-07 15:30:00,topix,900.00"


@pytest.mark.parametrize(
    "day", ["2024-02-14", "2024-07-01"]
)  # a rights offering; a technical listing
def test_the_last_value_is_the_daily_close_of_every_index(demo, topix, tmp_path, day):
    prices = pd.read_csv(ROOT / "data/prices/2024.csv.gz", dtype={"code": str}).query(
        "date == @day"
    )
    closing = prices.assign(time=f"{day} 15:00:00", price=prices["quote"].fillna(prices["close"]))
    closing[["time", "code", "price"]].dropna().to_csv(tmp_path / "ticks.csv", index=False)
    last = (
        levels(topix("intraday", tmp_path / "ticks.csv", "--out", demo.out))
        .groupby("index_id")
        .last()
    )
    closes = demo.rows(
        "SELECT index_id, level FROM index_levels WHERE date = ? AND variant = 'price'", day
    )
    assert last.to_dict() == dict(closes)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("09:00:01,1001,5", "Give the session's with --date"),
        ("2025-01-07 09:00:01,1001,5\n2025-01-08 09:00:01,1001,5", "row 3, column time"),
        ("2025-01-07 09:00:01,1001,-5", "row 2, column price"),
    ],
)
def test_bad_ticks_are_named(topix, lines, message):
    assert message in topix("intraday", "-", input=f"time,code,price\n{lines}\n", fails=True).stderr
