"""A filing that cannot be used is set aside with a reason."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from topix_pipeline.sources import limits
from topix_pipeline.sources.edinet import filings as edinet
from topix_pipeline_tests import filings as f
from topix_pipeline_tests.sources.conftest import FORMS


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (f.tagged(code=""), "no securities code"),
        (f.tagged(DocumentTypeDEI="第四号の三様式"), "not a company's annual report"),
        (f.tagged(end="2025-02-30"), "not a date"),
        (f.tagged() | f.majors(total=5_000_000), "their total row says 5,000,000"),
        (f.tagged(AmendmentFlagDEI="true"), "amendment's own date"),
        (f.as_zip(f.tagged())[:-40], "truncated"),
        (f.as_xbrl(f.tagged())[:-40], "truncated"),
        (f.as_csv(f.tagged())[:-40], "truncated"),
        (f.zipped({"../../a.xbrl": "<x/>"}), "holds no annual report"),
        (b'{"StatusCode": 401}', "JSON reply"),
        (b"<xbrl>" + b"<a>" * (limits.MAX_XML_DEPTH + 2), "nested too deeply"),
        (b"<xbrl>" + b"<a/>" * limits.MAX_XML_TAGS, "XML tags"),
        (b"", "neither XBRL"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_filing_is_set_aside_with_its_reason(read_filing, content, reason):
    filing = read_filing(content)
    assert filing.report is None
    assert reason in dict(filing.notes)["set_aside"]


def test_a_zip_that_unpacks_past_the_limit_is_not_unpacked(read_filing):
    content = f.zipped({"jpcrp030000-asr-001.xbrl": b" " * (limits.MAX_FILING_BYTES + 1)})
    assert "over the limit of 128 MiB" in read_filing(content).notes[0][1]


def test_an_entity_reaches_nothing_outside_the_file(read_filing, tmp_path):
    (tmp_path / "secret").write_text("SECRET")
    doctype = f'<!DOCTYPE x [<!ENTITY e SYSTEM "{(tmp_path / "secret").as_uri()}">]>\n<x:xbrl'
    text = f.as_xbrl(f.tagged()).decode().replace("<x:xbrl", doctype).replace("親会社", "&e;")
    filing = read_filing(text.encode())
    assert filing.report is None
    assert "SECRET" not in repr(filing)


def check_damaged(folder, content):
    (folder / "damaged").write_bytes(content)
    filings = edinet.read_file(folder / "damaged")
    assert filings
    assert all(filing.report or filing.notes[0][1] for filing in filings)
    assert len(edinet.as_frames(filings)["reports"]) == any(filing.report for filing in filings)


@settings(max_examples=150)
@given(
    st.sampled_from(list(FORMS)), st.integers(0, 9999), st.integers(0, 50), st.binary(max_size=4)
)
def test_damaged_bytes_give_a_reason_and_never_a_traceback(tmp_path_factory, form, at, cut, junk):
    content = FORMS[form](f.tagged())
    at %= len(content)
    check_damaged(tmp_path_factory.getbasetemp(), content[:at] + junk + content[at + cut % 5 :])


@settings(max_examples=200)
@given(st.booleans(), st.data())
def test_odd_values_give_a_reason_and_never_a_traceback(tmp_path_factory, is_tagged, data):
    facts = f.tagged(at_filing=20_000_000) if is_tagged else f.untagged()
    odd = st.sampled_from(
        ["", "0", "-5", "1e9", "9" * 30, "１２", "0.5", "x", "<table><tr>", "<!--"]
    )
    for key in data.draw(st.lists(st.sampled_from(list(facts)), min_size=1, max_size=3)):
        kept = data.draw(st.sampled_from([0, 0, 60, 200]))
        facts[key] = str(facts[key])[:kept] + data.draw(odd)
    check_damaged(tmp_path_factory.getbasetemp(), f.as_xbrl(facts))
