"""topix.toml."""

import tomllib
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from topix_pipeline.errors import InputError, did_you_mean
from topix_pipeline.rules import calendar
from topix_pipeline.rules.settings import Settings

SETTINGS_FILE = "topix.toml"


def read_settings(data: Path) -> Settings:
    """The settings in the folder's topix.toml, or the defaults if it has none."""
    path = data / SETTINGS_FILE
    if not path.exists():
        return Settings()
    try:
        settings = Settings.model_validate(tomllib.loads(_text(path.read_bytes())))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is not valid TOML: {error}. Correct that line.") from None
    except ValidationError as error:
        problems = "\n".join(f"  {_problem(found)}" for found in error.errors())
        raise InputError(f"{path} has settings that cannot be used:\n{problems}") from None
    if settings.start and not calendar.is_business_day(start := calendar.day(settings.start.day)):
        raise InputError(
            f"{path}: start.date {start:%F} is not a TSE business day. "
            f"The next one is {calendar.next_day(start):%F}."
        )
    return settings


def is_fictional(data: Path) -> bool:
    """Whether the folder holds a made-up market, for which nothing is fetched or forecast."""
    return read_settings(data).fictional


def _text(raw: bytes) -> str:
    if raw[:2] in (b"\xff\xfe", b"\xfe\xff"):
        return raw.decode("utf-16")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp932")


def _problem(found: Any) -> str:
    where = ".".join(str(part) for part in found["loc"])
    if found["type"] != "extra_forbidden":
        return f"{where}: {found['msg'].removeprefix('Value error, ')}."
    schema = Settings.model_json_schema()
    known = [key for part in (schema, *schema["$defs"].values()) for key in part["properties"]]
    word = str(found["loc"][-1])
    hint = " It belongs under another heading." if word in known else did_you_mean(word, known)
    return f"{where}: no such setting.{hint}"
