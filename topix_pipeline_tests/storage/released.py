"""Make format_N.tar.xz: a data folder, and the output that a released commit wrote from it.

python -m topix_pipeline_tests.storage.released ca039ac format_1
python -m topix_pipeline_tests.storage.released 2680ad9 format_2
python -m topix_pipeline_tests.storage.released d6fd137 format_3
"""

import subprocess
import sys
import tarfile
from pathlib import Path
from tempfile import TemporaryDirectory

from topix_pipeline_tests.baskets.conftest import Index
from topix_pipeline_tests.downloads.keyless import basket_file
from topix_pipeline_tests.markets import ROOT, Market, event
from topix_pipeline_tests.weights import arrivals

COMMAND = "from topix_pipeline.cli.app import main; main()"
CODES = ("1001", "1002", "1003")


def format_1(market, run):
    """A market from its parts, some of which come late."""
    early, late = arrivals.complete_market(0)
    late["shares"] = late["shares"][late["shares"]["as_of"].isna()].drop(columns="as_of")
    missed = {"transition_list": late.pop("transition_list"), "dividends": late["dividends"][:6]}
    late["dividends"] = late["dividends"][6:]
    market.write(settings=arrivals.START, **arrivals.together(early, late))
    run("--through", "2027-01-15")
    # These come late, and that release passes over them.
    weights = {"published_weights": arrivals.true_weights(market, ["2026-09-30"])}
    market.write(**arrivals.together(early, late, missed, weights))
    run("--through", "2027-01-20")


def keyless_index(market):
    """Its baskets are net of dividends on 29 September, and a stock splits in mid-month."""
    true = Index(market, "2025-09-16", "2025-10-08").pay("2025-09-29", _1001=60, _1002=45)
    return true.split("1003", "2025-09-18", 2).change("1004", "2025-09-30", 0.9)


def save_baskets(market, rows):
    """As their providers publish them."""
    (market.data / "baskets").mkdir(exist_ok=True)
    for (day, fund), held in rows.groupby(["date", "fund"]):
        stocks = list(held[["code", "quantity", "price"]].itertuples(index=False))
        cash, units = held[["cash", "units"]].iloc[0]
        content = basket_file(fund, day, stocks, cash=cash, units=units)
        (market.data / "baskets" / f"{fund}_{day:%Y%m%d}.csv").write_bytes(content)


def format_2(market, run):
    """A keyless start in the evening, when JPX's close is a day ahead, and three more mornings."""
    true = keyless_index(market)
    rows, closes = true.two_funds(), true.official_closes()
    for morning, last_close in (("2025-10-01", "2025-10-01"), ("2025-10-06", "2025-10-03")):
        save_baskets(market, rows[rows["date"] <= morning])
        market.write(published_levels=closes[closes["date"].between("2025-10-01", last_close)])
        run()


def format_3(market, run):
    """Three stocks of ¥100m each to 14 February, on whose next open 1003's FFW rises by half.

    Two warnings are open: a published day's price was corrected, and JPX's last close differs.
    """
    market.stocks("2025-01-06", "2025-02-14", dict.fromkeys(CODES, (2_000_000, 0.5, 100)))
    market.price("1001", "2025-01-15", 130).price("1001", "2025-02-03", 65)
    market.events(
        event("1001", "split", "2025-02-03", ratio=2),
        event("1003", "ffw_change", "2025-02-17", ffw=0.75, announced_on="2025-02-07"),
    )
    market.write(published_levels="date,close\n2025-01-06,1000\n2025-02-14,1150")
    run("--through", "2025-01-31")
    market.price("1002", "2025-01-20", 103, "2025-01-20")
    run()


def write(commit, name):
    with TemporaryDirectory() as folder:
        code, market = Path(folder, "code"), Market(Path(folder))
        subprocess.run(["git", "clone", "--quiet", ROOT, code], check=True)
        subprocess.run(["git", "checkout", "--quiet", commit], cwd=code, check=True)

        def run(*options):
            arguments = ["run", "--data", market.data, "--out", market.out, *options]
            subprocess.run([sys.executable, "-c", COMMAND, *arguments], cwd=code, check=True)

        {"format_1": format_1, "format_2": format_2, "format_3": format_3}[name](market, run)
        with tarfile.open(Path(__file__).with_name(f"{name}.tar.xz"), "w:xz") as archive:
            archive.add(market.data, "data")
            archive.add(market.out, "output")


if __name__ == "__main__":
    write(*sys.argv[1:])
