"""`topix check`."""

from topix_pipeline.cli.options import DATA, OUT, Data, Out
from topix_pipeline.folders import data_to_run


def check(data: Data = DATA, out: Out = OUT) -> None:
    """Read and check a data folder without running it. Nothing is written."""
    from topix_pipeline.assets.checking import check_folder

    data = data_to_run(data, out)
    for name, rows in check_folder(data).items():
        print(f"{name:<24}{rows:>12,} rows")
    print(f"{data} has no errors.")
