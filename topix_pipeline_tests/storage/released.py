"""Make format_1.tar.xz: a data folder, and the output that a released commit wrote from it.

python -m topix_pipeline_tests.storage.released ca039ac format_1
"""

import subprocess
import sys
import tarfile
from pathlib import Path
from tempfile import TemporaryDirectory

from topix_pipeline_tests.evidence import arrivals
from topix_pipeline_tests.markets import ROOT, Market

COMMAND = "from topix_pipeline.cli.app import main; main()"


def write(commit, name):
    early, late = arrivals.complete_market(0)
    late["shares"] = late["shares"][late["shares"]["as_of"].isna()].drop(columns="as_of")
    missed = {"transition_list": late.pop("transition_list"), "dividends": late["dividends"][:6]}
    late["dividends"] = late["dividends"][6:]
    with TemporaryDirectory() as folder:
        code, market = Path(folder, "code"), Market(Path(folder))
        subprocess.run(["git", "clone", "--quiet", ROOT, code], check=True)
        subprocess.run(["git", "checkout", "--quiet", commit], cwd=code, check=True)

        def run(through, *inputs):
            market.write(settings=arrivals.START, **arrivals.together(early, late, *inputs))
            options = ["--data", market.data, "--out", market.out, "--through", through]
            subprocess.run([sys.executable, "-c", COMMAND, "run", *options], cwd=code, check=True)

        run("2027-01-15")
        # These come late, and that release passes over them.
        weights = arrivals.true_weights(market, ["2026-09-30"])
        run("2027-01-20", missed, {"published_weights": weights})
        with tarfile.open(Path(__file__).with_name(f"{name}.tar.xz"), "w:xz") as archive:
            archive.add(market.data, "data")
            archive.add(market.out, "output")


if __name__ == "__main__":
    write(*sys.argv[1:])
