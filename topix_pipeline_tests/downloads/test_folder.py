"""A data folder, or the notes in it, that cannot be read or written."""

from pathlib import Path

import pytest

from topix_pipeline.downloads import baskets, jpx
from topix_pipeline.downloads.folder import filling
from topix_pipeline.errors import TopixError
from topix_pipeline_tests.downloads.november import JPX_FILES


@pytest.mark.parametrize("content", [b"", b"[]", b'{"start": ["soon"]}', b"\xff\x00"])
def test_damaged_notes_are_begun_anew(tmp_path, said, content):
    (notes := tmp_path / ".fetch" / "edinet").mkdir(parents=True)
    (notes / "done.json").write_bytes(content)
    for _ in range(2):
        with filling(tmp_path, "edinet") as folder:
            assert folder.first_done("start") is None
    assert len(said("fetch_notes_damaged")) == 1


def test_a_file_that_cannot_be_written_loses_no_other(web, data, monkeypatch):
    replace = Path.replace

    def refuse(path, target):
        if target.name in ("1306_20251105.csv.gz", JPX_FILES[1]):
            raise PermissionError(13, "Permission denied", str(path), None, str(target))
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", refuse)
    monkeypatch.setattr("topix_pipeline.storage.in_use.PAUSES", ())
    for source, name, others in ((baskets, "1306_20251105", 13), (jpx, "jpx_20251106", 1)):
        with pytest.raises(TopixError, match=f"{name}.* is open in another program") as error:
            source.fetch(data)
        assert len(error.value.written) == others


def test_notes_that_cannot_be_written_give_a_remedy(web, tmp_path):
    (tmp_path / ".fetch").touch()
    with pytest.raises(TopixError, match=r"\.fetch.*cannot be written.*you may write there"):
        jpx.fetch(tmp_path)
