import hashlib

import pytest

from topix_pipeline.downloads import baskets, jpx
from topix_pipeline.errors import TopixError
from topix_pipeline_tests.downloads.keyless import PAGE, weights_file
from topix_pipeline_tests.downloads.november import JPX_FILES, names, weights


def test_jpx_files_are_kept_by_date_and_a_correction_replaces_one(web, server, tmp_path, caplog):
    server.failures["/weights"] = [PAGE]
    assert names(jpx.fetch(tmp_path)) == JPX_FILES
    closes = (tmp_path / "published_levels" / JPX_FILES[1]).read_text()
    assert closes == "date,index_id,close\n2025-11-06,topix,3006.0\n"
    assert jpx.fetch(tmp_path) == []
    web.today, web.weights = "2025-11-10", weights(first=0.600002)
    assert names(jpx.fetch(tmp_path)) == ["jpx_20251107.csv", JPX_FILES[2]]
    assert "was changed by its publisher" in caplog.text
    assert len(list(tmp_path.glob(f".fetch/jpx/*{JPX_FILES[2]}"))) == 1


@pytest.mark.parametrize(
    ("path", "reply", "words", "lost"),
    [
        (
            "/listed/att/data_j.xlsx",
            (404, b""),
            "listed issues.*404.*127.0.0.1.*/listed/att/data_j.xlsx.*TOPIX_JPX_LISTED_URL",
            0,
        ),
        ("/settlement/index.html", PAGE, "closes.*no link.*TOPIX_JPX_SETTLEMENT_URL", 1),
        ("/settlement/att/rb_e.csv", b"date,close\n", "closes.*no dated rows", 1),
        ("/weights", weights_file(weights(first=0.05)), "weights.*unusable", 2),
    ],
    ids=["listed", "no link", "no closes", "weights"],
)
def test_one_jpx_file_that_fails_loses_no_other(web, server, tmp_path, path, reply, words, lost):
    server.failures[path] = [reply]
    with pytest.raises(TopixError, match=words):
        jpx.fetch(tmp_path)
    assert names(tmp_path.glob("[!.]*/*")) == [n for n in JPX_FILES if n != JPX_FILES[lost]]


def test_a_fetch_with_nothing_new_downloads_none_of_jpxs_files_and_writes_nothing(
    web, server, data, monkeypatch
):
    sent = []

    def do_get(request):
        body = web(request.path, {})
        tag = hashlib.sha256(body).hexdigest()
        is_same = request.headers["If-None-Match"] == tag
        sent.extend([] if is_same or request.path.endswith(".html") else [request.path])
        request.send_response(304 if is_same else 200)
        request.send_header("ETag", tag)
        request.end_headers()
        request.wfile.write(b"" if is_same else body)

    def stamps():
        return {path: path.stat().st_mtime_ns for path in data.rglob("?*.*")}

    baskets.fetch(data)
    with monkeypatch.context() as patch:
        patch.setattr(server.RequestHandlerClass, "do_GET", do_get)
        jpx.fetch(data)
        before = stamps()
        assert (jpx.fetch(data), len(sent)) == ([], 3)
    assert (baskets.fetch(data), stamps()) == ([], before)
    monkeypatch.setattr(server.RequestHandlerClass, "do_GET", do_get)
    (data / "published_levels" / JPX_FILES[1]).unlink()
    web.weights = weights(first=0.600002)
    assert (names(jpx.fetch(data)), len(sent)) == (JPX_FILES[1:], 5)
