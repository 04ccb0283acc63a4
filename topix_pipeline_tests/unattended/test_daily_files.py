import pandas as pd
import pytest

from topix_pipeline.errors import InputError, TopixError
from topix_pipeline.runs.failures import last_failure
from topix_pipeline.sources.settings import read_settings
from topix_pipeline.unattended.daily_files import _opened, are_daily_files_due, write_daily_files
from topix_pipeline_tests.markets import event


def written(market):
    return sorted(path.stem for path in write_daily_files(market.data, market.out))


def test_files_start_with_the_last_day_and_are_written_again_only_if_they_change(pair):
    assert written(pair.run("2025-01-07", indices=())) == []
    folder = pair.out / "daily"
    pair.append("settings", "[daily_files]", "folder = 'daily'")
    folder.write_text("in the way")
    with pytest.raises(TopixError, match="daily files could not be written"):
        written(pair)
    assert "daily files" in last_failure(pair.out)
    folder.unlink()
    assert are_daily_files_due(pair.data, pair.out)
    tables = ("daily_constituents", "index_levels", "next_open")
    assert written(pair) == [f"{table}_2025-01-07" for table in tables]
    assert (last_failure(pair.out), are_daily_files_due(pair.data, pair.out)) == (None, False)

    # The fund has taken the files away, and then a notice for the next open comes.
    for path in folder.iterdir():
        path.unlink()
    pair.events(
        event("1001", "split", "2025-01-08", ratio=2), event("1002", "delisting", "2025-01-09")
    )
    assert written(pair.price("1001", "2025-01-08", 50).run("2025-01-07", indices=())) == [
        "next_open_2025-01-07"
    ]

    # A missed day's next open is the one that the index then had.
    assert len(written(pair.run("2025-01-09", indices=()))) == 6
    missed = pd.read_csv(folder / "next_open_2025-01-08.csv")
    assert list(missed) == list(pd.read_csv(folder / "next_open_2025-01-09.csv"))
    columns = ["date", "code", "price", "index_shares", "opening_weight", "weight_change"]
    assert missed[columns].to_numpy().tolist() == [
        ["2025-01-09", 1001, 50, 2000, 1, 0.5],
        ["2025-01-09", 1002, 200, 0, 0, -0.5],
    ]


def test_a_missed_days_next_open_has_a_parent_net_of_its_spin_off(pair):
    pair.events(event("1003", "spin_off", "2025-01-08", ratio=2, price=10, related_code="1001"))
    pair.price("1001", "2025-01-08", 80).price("1003", "2025-01-08", 10)
    store = pair.build("index_levels", "indices", through="2025-01-08").built.store
    rows = _opened(store, *pd.to_datetime(["2025-01-07", "2025-01-08"]), ["topix"])
    # 1001 is half of the index, and 2 × ¥10 of its ¥100 go to the new line.
    assert list(rows["code"]) == ["1002", "1001", "1003"]
    assert list(rows["price"]) == [200, 80, 10]
    assert list(rows["opening_weight"]) == pytest.approx([0.5, 0.4, 0.1])


def test_an_unknown_index_is_refused(market):
    market.write(settings="[daily_files]\nindices = ['topix_cor30']")
    with pytest.raises(InputError, match="topix_core30"):
        read_settings(market.data)
