import pytest

from topix_pipeline.errors import InputError
from topix_pipeline.sources.edinet import filings as edinet
from topix_pipeline.sources.inputs import read_input
from topix_pipeline_tests import filings as f

# Each form that an annual report can come in, from its facts.
FORMS = {
    "xbrl": f.as_xbrl,
    "csv": f.as_csv,
    "api zip": f.as_zip,
    "website zip": lambda facts: f.as_zip(facts, "S100AAAA/XBRL/PublicDoc"),
    "csv zip": lambda facts: f.as_zip(facts, "XBRL_TO_CSV"),
}


@pytest.fixture
def read(tmp_path):
    """Read texts or bytes as an input's files, a.csv, b.csv and so on."""

    def read(name, *contents):
        paths = [tmp_path / f"{letter}.csv" for letter in "abcdef"[: len(contents)]]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_input(name, paths)

    return read


@pytest.fixture
def lines(read):
    """The rows read, as CSV lines."""
    return lambda *given: read(*given).to_csv(index=False, header=False).splitlines()


@pytest.fixture
def refusal(read, tmp_path):
    def refusal(*given):
        with pytest.raises(InputError) as caught:
            read(*given)
        return str(caught.value).replace(f"{tmp_path}/", "")

    return refusal


@pytest.fixture
def read_filing(tmp_path):
    """Read bytes, or facts as XBRL, as a file of one annual report."""

    def read(content):
        path = tmp_path / "filing"
        path.write_bytes(content if isinstance(content, bytes) else f.as_xbrl(content))
        (filing,) = edinet.read_file(path)
        return filing

    return read
