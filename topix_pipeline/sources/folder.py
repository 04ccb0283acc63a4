"""Which files of a data folder belong to which input."""

from collections.abc import Iterator
from pathlib import Path

from topix_pipeline.contracts.inputs import INPUTS
from topix_pipeline.errors import FIRST_STEPS, InputError, nearest
from topix_pipeline.messages import message, say
from topix_pipeline.sources.cells.column import tidy
from topix_pipeline.sources.formats.jpx_settlement import is_settlement_file
from topix_pipeline.storage.names import shown

EXTENSIONS = (".csv", ".tsv", ".csv.gz", ".tsv.gz", ".xlsx", ".xlsm", ".xls", ".parquet", ".zip")
# Read by other modules.
OTHER_NAMES = ("edinet", "topix.toml")
_LITTER = (".", "~", "__macosx", "readme", "thumbs.db", "desktop.ini", "_success")


def find_inputs(data: Path) -> dict[str, list[Path]]:
    """Each input that is present → its files: `NAME.ext`, and all those under `NAME/`."""
    if not data.is_dir():
        raise InputError(
            f"The data folder {data} does not exist. {FIRST_STEPS} If you have data, name their "
            "folder with --data or TOPIX_DATA."
        )
    _warn_of_settings_beside(data)
    found: dict[str, list[Path]] = {name: [] for name in INPUTS}
    for path in _entries(data):
        name = _name(path) if path.is_dir() else _table_name(path)
        if name in found:
            found[name] += _tables_under(path) if path.is_dir() else [path]
        elif _name(path) not in OTHER_NAMES:
            _warn_of_stray(path)
    found["published_closes"] += filter(is_settlement_file, found["published_levels"])
    return {name: sorted(paths) for name, paths in found.items() if paths}


def _name(path: Path) -> str:
    return tidy(path.name).lower()


def _table_name(path: Path) -> str | None:
    name = _name(path)
    return next((name.removesuffix(end) for end in EXTENSIONS if name.endswith(end)), None)


def _entries(folder: Path) -> list[Path]:
    try:
        return sorted(path for path in folder.iterdir() if not _name(path).startswith(_LITTER))
    except OSError as error:
        raise InputError(
            f"{folder} cannot be listed: {error.strerror}. Check its permissions."
        ) from None


def _tables_under(folder: Path) -> list[Path]:
    files = list(files_under(folder))
    if others := [shown(path.relative_to(folder)) for path in files if _table_name(path) is None]:
        say("files_passed_over", folder=shown(folder), files=others, extensions=EXTENSIONS)
    return [path for path in files if _table_name(path) is not None]


def files_under(folder: Path, seen: set[Path] | None = None) -> Iterator[Path]:
    """The files in a folder and its subfolders."""
    seen = seen or set()
    seen.add(folder.resolve())
    for path in _entries(folder):
        if not path.is_dir():
            yield path
        elif path.resolve() not in seen:  # a link may lead back up
            yield from files_under(path, seen)


def _warn_of_settings_beside(data: Path) -> None:
    """Other tools keep their settings beside their data, so users put ours there too."""
    inside, beside = data / "topix.toml", data.absolute().parent / "topix.toml"
    if beside.is_file() and not (inside.exists() and inside.samefile(beside)):
        say("settings_beside_data", path=shown(beside), inside=shown(inside))


def _warn_of_stray(path: Path) -> None:
    """Every unread table is named, since a misspelled input would change results unseen."""
    name = _name(path)
    stem = name.split(".")[0]
    begins = [known for known in INPUTS if stem.startswith(known)]
    hint = (
        nearest(name, ["topix.toml"])
        or nearest(stem, [*INPUTS, "edinet"])
        or nearest(begins[0] if begins else "", INPUTS)
    )
    if stem in INPUTS:
        say("input_has_other_extension", path=shown(path), extensions=EXTENSIONS)
    elif hint or _table_name(path) is not None:
        say(
            "no_such_input",
            path=shown(path),
            hints=[message("name_hint", name=hint)] if hint else [],
        )
