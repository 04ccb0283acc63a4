"""`make bench`.

Name parts to run only those: engine, commands, baskets, review, filings, forecast, scale.
"""

import os
import platform
import shutil
import subprocess
import sys
import time
import timeit
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb
import numpy as np
import pandas as pd

from topix_pipeline_tests.benchmarks import engine
from topix_pipeline_tests.benchmarks.job import (
    LAST_DAY,
    make_job,
    write_baskets,
    write_csv,
    write_filings,
    write_job,
)

TOPIX = Path(sys.executable).with_name("topix")
REPEATS = 3
FILINGS = 500


def process(*command):
    """Seconds, and peak memory in GB. A small parent starts it, as a child inherits the peak."""
    measure = (
        "import resource, subprocess, sys, time; start = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(time.perf_counter() - start, resource.getrusage(-1).ru_maxrss / 2**20)"
    )
    done = subprocess.run([sys.executable, "-c", measure, *command], capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return tuple(map(float, done.stdout.split()))


def topix(folder, *arguments):
    return process(TOPIX, *arguments, "--data", folder / "data", "--out", folder / "out")


def best(run, repeats=REPEATS):
    return min(run() for _ in range(repeats))


def show(what, seconds, base, unit, memory=None):
    peak = f"{memory:.1f} GB" if memory else ""
    print(f"{what:<52}{seconds:>8.2f} s{seconds / base:>8.2f} × {unit:<24}{peak}", flush=True)


def show_in_loads(what, seconds, bare, memory=None):
    """The bare load is timed anew for each figure, as a machine's speed can change in minutes."""
    load = best(bare)[0]
    show(what, seconds, load, f"a bare load of {load:.2f} s", memory)


def time_engines():
    job = make_job()
    grids = engine.as_grids(job)
    expected = engine.plain_numpy(grids)
    runs = {
        "engine, weights and three variants": partial(engine.ours, job),
        "plain NumPy, price only": partial(engine.plain_numpy, grids),
        **{name: partial(run, grids) for name, run in engine.PEERS.items() if find_spec(name)},
    }
    seconds = {name: [] for name in runs}
    # In turns, so that a busy spell slows all alike. The best leaves out vectorbt's compiling.
    for turn in range(7):
        for name, run in runs.items():
            if name != "bt" or not turn:
                start = time.perf_counter()
                levels = run()
                seconds[name].append(time.perf_counter() - start)
                np.testing.assert_allclose(levels, expected, rtol=1e-9, err_msg=name)
    unit = "vectorbt" if "vectorbt" in runs else "plain NumPy, price only"
    for name, times in seconds.items():
        show(name, min(times), min(seconds[unit]), unit)
    if find_spec("beacon"):
        time_beacon(make_job(days=245))


def time_beacon(job):
    """On one year, as it walks through the stock-days one by one."""
    theirs, start = engine.beacon(job), time.perf_counter()
    levels = theirs()
    seconds = time.perf_counter() - start
    np.testing.assert_allclose(levels, engine.ours(job), rtol=2e-3)
    ours = min(timeit.repeat(partial(engine.ours, job), number=1, repeat=REPEATS))
    show("py-beacon-kit on one year, price only", seconds, ours, "the engine")


def first_run(folder, *command):
    shutil.rmtree(folder / "out", ignore_errors=True)
    return topix(folder, *command)


def one_more_day(folder, last_day, file="prices/last.csv"):
    write_csv(last_day, folder / "data" / file)
    before = (folder / "out").rename(folder / "before")

    def run():
        shutil.rmtree(folder / "out", ignore_errors=True)
        shutil.copytree(before, folder / "out")
        return topix(folder, "run")

    return best(run)[0]


def time_commands(root, last_day, bare):
    ten, one = root / "ten", root / "one"
    seconds, memory = best(partial(first_run, ten, "run"))
    show_in_loads("topix run, all shipped indices", seconds, bare, memory)
    day = one_more_day(ten, last_day)
    show_in_loads("one more day", day, bare)
    for command in ("run", "update"):
        # The first update also writes the report.
        seconds = best(partial(topix, ten, command), 1 + REPEATS)[0]
        show_in_loads(f"topix {command} with nothing new", seconds, bare)
    last_day = write_job(one / "data", make_job(days=245))
    topix(one, "run")
    show("one more day", day, one_more_day(one, last_day), "on one year")
    show_in_loads("topix --help", best(partial(process, TOPIX, "--help"))[0], bare)
    for command in (
        ("export", "constituent_weights", "--index", "topix", "--from", f"{LAST_DAY:%F}"),
        ("explain", "--date", f"{LAST_DAY:%F}"),
        ("explain", "1230"),
    ):
        seconds = best(partial(topix, ten, *command))[0]
        show_in_loads(f"topix {' '.join(command[:2])}", seconds, bare)


def time_baskets(root, bare):
    found = {}
    for days in (245, 2450):
        last = write_baskets(root / f"b{days}" / "data", make_job(days=days))
        first = topix(root / f"b{days}", "run")
        found[days] = one_more_day(root / f"b{days}", *last)
    show_in_loads("ten years of daily baskets", first[0], bare, first[1])
    show_in_loads("one more day of baskets", found[2450], bare)
    show("one more day of baskets", found[2450], found[245], "on one year")


def time_review(root, bare):
    """Every company's year ends in March, so that all are due at one review."""
    sample, data = root / "sample", root / "review" / "data"
    topix(sample, "sample", "--companies", "4000", "--years", "1", "--first-year", "2025")
    reports = pd.read_csv(sample / "data" / "reports.csv", dtype="str")
    reports = reports.drop_duplicates("code", keep="last")
    holdings = pd.concat(pd.read_csv(f, dtype="str") for f in sample.glob("data/holdings/*"))
    data.mkdir(parents=True)
    reports = reports.assign(period_end="2025-03-31", filed_on="2025-06-25", amends=None)
    reports.to_csv(data / "reports.csv", index=False)
    holdings[holdings["doc_id"].isin(reports["doc_id"])].to_csv(data / "holdings.csv", index=False)
    seconds, memory = best(partial(first_run, data.parent, "ffw", "--through", "2025-12-30"))
    show_in_loads(f"a review of {len(reports):,} companies", seconds, bare, memory)


def time_filings(root, bare):
    write_filings(root / "data" / "edinet", FILINGS)
    seconds, memory = first_run(root, "ffw", "--through", "2025-12-30")
    reviewed = duckdb.connect(root / "out" / "topix.duckdb", read_only=True).table("ffw_reviews")
    assert len(reviewed) == FILINGS
    show_in_loads(f"a first read of {FILINGS} full-size filings", seconds, bare, memory)


def time_forecast(root, bare):
    """October 2026's review and selection, on a market that is calculated to August."""
    topix(root, "sample", "--companies", "4000", "--years", "2", "--first-year", "2025")
    topix(root, "run", "--through", "2026-08-07")
    seconds, memory = best(partial(topix, root, "forecast", "--review", "2026-10"))
    show_in_loads("a forecast of 4,000 companies", seconds, bare, memory)


def time_scale(root):
    """Against the same work at a tenth of the size."""
    small = first_run(root / "ten", "run")[0]
    write_job(root / "wide" / "data", make_job(stocks=20_000))
    seconds, memory = topix(root / "wide", "run")
    show("ten times the job", seconds, small, "the job", memory)
    shutil.rmtree(root / "wide")
    found = {}
    for years in ("3", "30"):
        topix(root / years, "sample", "--companies", "4000", "--years", years)
        found[years] = topix(root / years, "run")
    what = "4,000 stocks × 30 years with events and reports"
    show(what, found["30"][0], found["3"][0], "3 years", found["30"][1])


def main(parts):
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    if "engine" in parts:
        time_engines()
    with TemporaryDirectory(prefix="topix-bench-") as folder:
        root = Path(folder)
        last_day = write_job(root / "ten" / "data", make_job())
        load = (
            "import duckdb, sys; duckdb.execute('CREATE TABLE p AS FROM read_csv(?)', sys.argv[1:])"
        )
        prices = root / "ten" / "data" / "prices" / "history.csv"
        bare = partial(process, sys.executable, "-c", load, prices)
        if "commands" in parts:
            time_commands(root, last_day, bare)
        if "baskets" in parts:
            time_baskets(root, bare)
        if "review" in parts:
            time_review(root, bare)
        if "filings" in parts:
            time_filings(root / "filings", bare)
        if "forecast" in parts:
            time_forecast(root / "forecast", bare)
        if "scale" in parts:
            time_scale(root)


if __name__ == "__main__":
    main(
        sys.argv[1:] or ["engine", "commands", "baskets", "review", "filings", "forecast", "scale"]
    )
