import pytest

from topix_pipeline.errors import InputError
from topix_pipeline.sources.inputs import read_input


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
