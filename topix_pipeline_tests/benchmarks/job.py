"""The benchmark's market: every stock trades every day, and its shares change each quarter."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from topix_pipeline.rules import calendar
from topix_pipeline.rules.classification import SECTORS, SIZES
from topix_pipeline.sample.funds import Fund, Truth, baskets
from topix_pipeline_tests import filings

LAST_DAY = calendar.day("2025-12-30")
QUARTER, HALF_YEAR = 61, 122


def make_job(stocks=2000, days=2450):
    """Canonical inputs as frames."""
    random = np.random.default_rng(1)
    dates = calendar.business_days(calendar.day(calendar.before(LAST_DAY, days - 1)), LAST_DAY)
    known = [f"{n}{last}" for last in "0123456789ACDFGHJKLMNPRSTUWXY" for n in range(100, 1000)]
    codes = pd.Index(sorted(known[:stocks]), dtype="str")

    def table(when, **grids):
        keys = {"date": when.repeat(stocks), "code": codes.take(np.tile(range(stocks), len(when)))}
        return pd.DataFrame(keys | {name: grid.ravel() for name, grid in grids.items()})

    def walk(rows, start, step):
        return start * np.exp(random.normal(0, step, (rows, stocks)).cumsum(axis=0))

    closes = walk(days, random.uniform(2000, 9000, stocks), 0.015).round(1)
    quarters, ex_dates = dates[::QUARTER], dates[HALF_YEAR // 4 :: HALF_YEAR]
    counts = walk(len(quarters), random.lognormal(17, 1, stocks), 0.01).astype("int64")
    paid = (closes[HALF_YEAR // 4 :: HALF_YEAR] / 100).round(1)
    profile = {
        "sector33": random.choice(list(SECTORS), stocks),
        "size": random.choice(list(SIZES), stocks),
    }
    return {
        "prices": table(dates, close=closes),
        "shares": table(quarters, listed_shares=counts),
        "published_ffw": table(dates[:1], ffw=random.integers(4, 21, stocks) / 20),
        "dividends": table(ex_dates, estimated=paid).rename(columns={"date": "ex_date"}),
        "securities": pd.DataFrame(
            {"code": codes, "name": "架空" + codes, "market": "prime"} | profile
        ),
    }


def write_csv(rows, path):
    table = pa.Table.from_pandas(rows, preserve_index=False)
    types = [f.with_type(pa.date32()) if pa.types.is_timestamp(f.type) else f for f in table.schema]
    options = pyarrow.csv.WriteOptions(quoting_style="none")
    pyarrow.csv.write_csv(table.cast(pa.schema(types)), path, options)


def write_job(folder, job):
    """A data folder without its last day, and that day's prices."""
    (folder / "prices").mkdir(parents=True)
    prices = job["prices"]
    is_last = prices["date"] == LAST_DAY
    for name, rows in (job | {"prices": prices[~is_last]}).items():
        write_csv(rows, folder / ("prices/history.csv" if name == "prices" else f"{name}.csv"))
    start = f"[start]\ndate = {prices['date'].min():%F}\nlevel = 1000.0\n"
    (folder / "topix.toml").write_text(f"fictional = true\n{start}")
    return prices[is_last]


def write_baskets(folder, job):
    """A data folder of daily baskets alone, without the last, and that one's file and rows."""
    closes = job["prices"].pivot(index="date", columns="code", values="close")
    counts = job["shares"].pivot(index="date", columns="code", values="listed_shares")
    # As in the real index, a quarter changes only some of the stocks.
    counts = counts.where(np.add.outer(range(len(counts)), range(counts.shape[1])) % 4 == 0)
    counts.iloc[0] = job["shares"].groupby("code")["listed_shares"].first()
    shares = (counts * job["published_ffw"].set_index("code")["ffw"]).reindex(closes.index).ffill()
    truth = Truth(shares, closes, closes * 0 + 1, closes * 0)
    rows = baskets(truth, Fund(), np.random.default_rng(1))
    (folder / "baskets").mkdir(parents=True)
    *files, last = ((held, folder / f"baskets/{day:%F}.csv") for day, held in rows.groupby("date"))
    for file in files:
        write_csv(*file)
    write_csv(job["securities"], folder / "securities.csv")
    (folder / "published_levels.csv").write_text(f"date,close\n{closes.index[0]:%F},1000\n")
    (folder / "topix.toml").write_text("fictional = true\n")
    return last


def write_filings(folder, count):
    """EDINET's ZIPs, each as large as a big company's report: 2,000 facts in 7.5 MB of XBRL."""
    random = np.random.default_rng(1)
    style = (
        "border: 1px solid #000000; font-family: 'MS Mincho'; font-size: 12px; text-align: right"
    )

    def note():
        amounts = random.integers(10**6, size=(40, 6))
        return filings.table(
            *([f'<td style="{style}">{n:,}百万円</td>' for n in row] for row in amounts)
        )

    accounts = {(f"Account{n}", filings.CYI): random.integers(10**9) for n in range(1780)}
    notes = {(f"Note{n}TextBlock", filings.CYI): note() for n in range(220)}
    folder.mkdir(parents=True)

    def write(n):
        facts = filings.tagged(code=f"{2000 + n}0", filer=f"E{n:05}") | accounts | notes
        (folder / f"S100{n:04}.zip").write_bytes(filings.as_zip(facts))

    with ThreadPoolExecutor() as pool:
        list(pool.map(write, range(count)))
