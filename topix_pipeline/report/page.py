"""One HTML file with its styles, scripts and chart library inside."""

from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from topix_pipeline.errors import InputError
from topix_pipeline.messages import Message
from topix_pipeline.report import words
from topix_pipeline.report.charts import COLOURS, charts
from topix_pipeline.report.content import report_content
from topix_pipeline.rules.indices import TOPIX
from topix_pipeline.storage.export import replacing

# The forecast's trades are sized for a fund of this many yen.
ASSETS = 1e11


def write_report(
    out: Path,
    file: Path | None = None,
    *,
    data: Path | None = None,
    day: date | None = None,
    index_id: str = TOPIX,
    assets: float | None = None,
    language: str = "en",
) -> Path:
    """The path of the HTML report, once it is written.

    With no `data`, the forecast reads the folder that the database was made from.
    """
    if language not in words.LANGUAGES:
        raise InputError(f"'{language}' is no language of the report. Choose en or ja.")
    content = report_content(out, data, day, index_id, ASSETS if assets is None else assets)
    english, japanese = content.pop("english_names"), content.pop("latest_names")
    _name_stocks(
        content,
        english if language == "en" else {},
        english | {code: name for code, name in japanese.items() if name},
    )
    for row in content["indices"]:
        row["name"] = words.index_name(row["name"], row["index_id"], language)
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("topix_pipeline.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters.update(
        shown=_shown,
        term=partial(words.term, language=language),
        note=partial(_note, language=language),
        yen=partial(words.yen, language=language),
        index_name=partial(words.index_name, language=language),
    )
    templates.globals["say"] = lambda english, japanese: japanese if language == "ja" else english
    page = templates.get_template("report.html").render(
        content,
        language=language,
        charts=charts(content, language),
        colours=COLOURS,
        plotly=Markup(get_plotlyjs()),
    )
    file = file or out / "report.html"
    with replacing(file) as unfinished:
        unfinished.write_text(page, encoding="utf-8")
    return file


def _name_stocks(content: Any, preferred: dict[str, str], fallback: dict[str, str]) -> None:
    """Give each stock's row its `preferred` name, or a `fallback` if it has none."""
    if isinstance(content, dict):
        if "name" in content and (code := content.get("code")):
            content["name"] = preferred.get(code) or content["name"] or fallback.get(code)
        content = list(content.values())
    if isinstance(content, list):
        for each in content:
            _name_stocks(each, preferred, fallback)


def _note(note: Message | str, language: str) -> str:
    """An error has only its English text."""
    return note.text(language) if isinstance(note, Message) else note


def _shown(value: Any, spec: str = "") -> str:
    if value is None:
        return "–" if spec else ""
    text = format(value, spec)
    if spec and not text.strip("+-0.,%"):
        return text.lstrip("+-")  # what rounds to zero has no sign
    return text.replace("-", "−") if spec else text
