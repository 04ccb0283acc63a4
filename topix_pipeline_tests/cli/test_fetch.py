import socket

from topix_pipeline.sources.folder import find_inputs
from topix_pipeline_tests.downloads.keyless import PATHS
from topix_pipeline_tests.downloads.november import DAYS, kept


def test_the_bare_command_needs_no_key(web, tmp_path, topix):
    assert topix("fetch", "--data", tmp_path / "new").stderr.startswith("Wrote 17 files")
    found = find_inputs(tmp_path / "new")
    assert set(found) == {"baskets", "published_levels", "published_weights", "securities"}


def test_the_bare_command_passes_days_on_and_goes_on_after_a_failure(
    web, server, tmp_path, topix, monkeypatch
):
    web.weights = None
    monkeypatch.setenv("EDINET_API_KEY", server.key)
    days = "--from", "2025-11-04", "--to", "2025-11-05"
    said = topix("fetch", *days, "--data", tmp_path).stderr
    for words in ("Wrote 6 files", "Could not fetch JPX's weights", "EDINET answered 404"):
        assert words in said
    assert kept(tmp_path, "1306") == DAYS[3:5]


def test_with_no_network_each_host_is_tried_twice_and_named(web, tmp_path, topix, monkeypatch):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        host = f"127.0.0.1:{closed.getsockname()[1]}"
        for name in PATHS:
            monkeypatch.setenv(f"TOPIX_{name}_URL", f"http://me:s3cret@{host}/")
        said = topix("fetch", "--data", tmp_path, fails=True).stderr
    assert said.count("Trying again") == said.count(f"cannot be reached at {host}") == 3
    assert "HTTPS_PROXY" in said
    assert "s3cret" not in said


def test_with_every_source_switched_off(tmp_path, topix):
    assert "nothing to fetch" in topix("fetch", "--data", tmp_path, fails=True).stderr
