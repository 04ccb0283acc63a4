"""Dagster's own storage, kept in the output folder."""

from pathlib import Path

CONFIG = """\
telemetry:
  enabled: false
freshness:
  enabled: true
"""


def dagster_home(out: Path) -> Path:
    """The folder, with its settings written once so that users can add their own."""
    home = out.resolve() / "dagster"
    home.mkdir(parents=True, exist_ok=True)
    if not (config := home / "dagster.yaml").exists() or not config.stat().st_size:
        config.write_text(CONFIG, encoding="utf-8")
    return home
