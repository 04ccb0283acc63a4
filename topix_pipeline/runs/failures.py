"""The failures that stand, by the table that failed. Light, as `topix status` imports it.

They are kept beside the database and not in it, as a run that fails publishes nothing.
"""

import json
from pathlib import Path

from topix_pipeline.storage.in_use import rename_over, when_free

FILE = ".failure"


def standing(out: Path) -> dict[str, str]:
    """The cause of each failure in the output folder, by table."""
    if not (out / FILE).exists():
        return {}
    text = (out / FILE).read_text(encoding="utf-8")
    # Earlier releases kept only the cause. It stands until the levels have been built.
    return dict(json.loads(text)) if text.startswith('{"') else {"index_levels": text}


def record(out: Path, table: str, cause: str | None) -> None:
    """Keep the cause of a table's failure. With no cause, end that failure."""
    before = standing(out)
    if before.get(table) == cause or not out.is_dir():
        return
    if causes := {name: text for name, text in (before | {table: cause}).items() if text}:
        partial = out / f"{FILE}.partial"
        partial.write_text(json.dumps(causes), encoding="utf-8")
        rename_over(partial, out / FILE)
    else:
        when_free(out / FILE, (out / FILE).unlink)


def last_failure(out: Path) -> str | None:
    """The causes of the failures that stand, or None."""
    return "\n".join(dict.fromkeys(standing(out).values())) or None
