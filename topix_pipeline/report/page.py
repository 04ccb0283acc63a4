"""One HTML file with its styles, scripts and chart library inside."""

from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from topix_pipeline.report.charts import VARIANTS, charts
from topix_pipeline.report.content import report_content
from topix_pipeline.storage.export import replacing


def write_report(out: Path, file: Path | None = None) -> Path:
    content = report_content(out)
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("topix_pipeline.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["shown"] = _shown
    page = templates.get_template("report.html").render(
        content, charts=charts(content), variants=VARIANTS, plotly=Markup(get_plotlyjs())
    )
    file = file or out / "report.html"
    with replacing(file) as partial:
        partial.write_text(page, encoding="utf-8")
    return file


def _shown(value: Any, spec: str = "") -> str:
    text = "" if value is None else format(value, spec)
    return text.replace("-", "−") if spec else text
