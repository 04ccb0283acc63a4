"""`topix reconcile` as text for people."""

from topix_pipeline.analysis.query import Record
from topix_pipeline.cli.text import table

SHARES = ("exact", "within_a_band", "exact_by_weight")


def reconciliation_text(answer: dict[str, list[Record]]) -> list[str]:
    """The lines that compare our levels, weights and FFWs with JPX's."""
    sections = [_levels(answer), _weights(answer), _ffws(answer["ffw"])]
    return [line for section in sections for line in (*section, "")][:-1]


def _levels(answer: dict[str, list[Record]]) -> list[str]:
    title = "Levels against the official closes"
    if not answer["levels"]:
        return [f"{title}: no published_levels for the calculated days after the opening."]
    rows = [row | {"scale": "rescaled" if row["is_rescaled"] else ""} for row in answer["levels"]]
    columns = {"largest_gap_bp": ".2f", "largest_on": "", "last_gap_bp": "+.2f"}
    if any(row["scale"] for row in rows):
        columns["scale"] = ""
    lines = [
        f"{title}, before any correction to them",
        *table(rows, index_id="", variant="", days=",", **columns),
    ]
    if answer["level_steps"]:
        steps = table(answer["level_steps"], date="", step_bp="+.2f", gap_bp="+.2f")
        lines += ["", "Days on which TOPIX's gap moved most", *steps]
    return lines


def distance_lines(rows: list[Record], **more: str) -> list[str]:
    """A table of the weights' distances from JPX's files, with `more` columns, and its key."""
    rows = [
        row | {"our_distance_bp": row["misplaced_bp"], "with_no_changes_bp": row["drifted_file_bp"]}
        for row in rows
    ]
    columns = {"our_distance_bp": ".1f"}
    key = ["  The distance is the one-way turnover that would turn our weights into JPX's."]
    if any(row["drifted_file_bp"] is not None for row in rows):
        columns["with_no_changes_bp"] = ".1f"
        key.append('  "With no changes" is that of JPX\'s previous file, moved only by prices.')
    return [*table(rows, date="", stocks=",", **columns, **more), *key]


def _weights(answer: dict[str, list[Record]]) -> list[str]:
    title = "Weights against each later file"
    if not (rows := answer["weights"]):
        return [f"{title}: no weights file after the opening."]
    lines = [
        title,
        *distance_lines(rows, differing=",", largest_gap_bp=".2f"),
        "  JPX rounds each weight, which alone makes a distance of about 2 bp over 1,700 stocks.",
    ]
    if gaps := answer["largest_weight_gaps"]:
        sizes = {"weight": ".4%", "published": ".4%", "gap_bp": "+.2f"}
        lines += ["", "Largest gaps"]
        lines += table(gaps, date="", code="", name="", **sizes, likely_cause="")
    return lines


def _ffws(rows: list[Record]) -> list[str]:
    title = "FFWs backed out of the weights, and our estimates (table implied_ffw)"
    if not rows:
        return [f"{title}: no weights file."]
    if not (rows := [row for row in rows if row["backed_out"]]):
        return ["No FFW can be backed out of the weights without share counts or annual reports."]
    columns = {"stocks": ",", "backed_out": ","}
    if any(row["scored"] for row in rows):
        columns |= {"scored": ",", **dict.fromkeys(SHARES, ".1%")}
    return [title, *table(rows, date="", **columns)]
