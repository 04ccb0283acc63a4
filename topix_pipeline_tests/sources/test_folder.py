import pytest

from topix_pipeline.errors import InputError
from topix_pipeline.loading.files import listing, walking_once
from topix_pipeline.sources.folder import find_inputs


def touch(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()


def test_inputs_are_found_and_litter_is_not(tmp_path, caplog):
    prices = ["prices/2024/b.csv.gz", "prices/a.parquet", "prices.csv"]
    touch(tmp_path, *prices, "Events.XLSX", "~$Events.xlsx", "prices/.~lock.a.csv#", "notes.docx")
    touch(tmp_path, "README.md", "topix.toml", "edinet/x.zip", "shares/Thumbs.db")
    (tmp_path / "prices" / "loop").symlink_to(tmp_path / "prices")
    assert find_inputs(tmp_path) == {
        "prices": [tmp_path / name for name in prices],
        "events": [tmp_path / "Events.XLSX"],
    }
    assert not caplog.text


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("divdends.csv", "Did you mean 'dividends'?"),
        ("price/a.csv", "Did you mean 'prices'?"),
        ("events_2025_final.xlsx", "Did you mean 'events'?"),
        ("topix.tml", "Did you mean 'topix.toml'?"),
        ("data_j.xls", "data_j.xls is NOT READ"),
        ("events.json", "ends in one of .csv"),
        ("prices/a.txt", "passed over a.txt"),
    ],
)
def test_what_is_not_read_is_named(tmp_path, caplog, name, words):
    touch(tmp_path, name)
    assert find_inputs(tmp_path) == {}
    assert words in caplog.text


def test_a_missing_folder(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        find_inputs(tmp_path / "data")


def test_a_run_walks_the_folder_once_and_the_next_walks_it_again(tmp_path):
    touch(tmp_path, "prices.csv")
    with walking_once():
        listing(tmp_path)
        touch(tmp_path, "shares.csv")
        assert [file[0] for file in listing(tmp_path)] == ["prices"]
    assert {file[0] for file in listing(tmp_path)} == {"prices", "shares"}
