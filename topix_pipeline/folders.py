"""Which data folder is meant when none is named. Light, as `topix --help` imports it."""

from pathlib import Path

from topix_pipeline.messages import say

DATA, OUT = Path("data"), Path("output")


def data_to_read(named: Path | None, out: Path) -> Path:
    """The data folder that a database was made from, unless that has moved or another is named."""
    return named or _origin(out)[0]


def data_to_run(named: Path | None, out: Path) -> Path:
    """The data folder for a run.

    It is the one to read, but ./data takes over from a fictional market, and goes with ./output.
    """
    if named:
        return named
    origin, was_fictional = _origin(out)
    if not DATA.is_dir() or origin.resolve() == DATA.resolve():
        return origin
    from topix_pipeline.sources.settings import is_fictional

    if is_fictional(DATA) != was_fictional:
        return DATA if was_fictional else origin
    if out.resolve() != OUT.resolve():
        return origin
    # A copy of both folders must not go on reading, or fetching into, the original's.
    say("other_data_folder", out=out, origin=origin, data=DATA)
    return DATA


def data_to_fill(named: Path | None, out: Path) -> Path:
    """The data folder for downloads: the one that the next run reads, but never a fictional one."""
    return named or (DATA if _origin(out)[1] else data_to_run(None, out))


def has_real_results(out: Path) -> bool:
    """Whether the folder holds a database that was made from real data."""
    from topix_pipeline.storage.reading import published_state

    return bool(published_state(out)) and not _origin(out)[1]


def demo_data() -> Path:
    """The folder of the fictional market that comes with the package."""
    package = Path(__file__).parent
    installed = package / "demo_data"
    return installed if installed.is_dir() else package.parent / "data"


def _origin(out: Path) -> tuple[Path, bool]:
    """The database's data folder, and whether its market is fictional."""
    from topix_pipeline.storage.database import is_of_fiction
    from topix_pipeline.storage.reading import published_state

    state = published_state(out)
    origin = Path(state.get("data", DATA))
    has_moved = not origin.is_dir() and DATA.is_dir()
    is_here = has_moved or origin == DATA.resolve()
    return DATA if is_here else origin, is_of_fiction(state)
