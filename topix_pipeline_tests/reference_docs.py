"""`make docs`: the reference pages, from the contracts and the settings."""

import json

from topix_pipeline.contracts.catalogue import RESULTS
from topix_pipeline.contracts.inputs import INPUTS
from topix_pipeline.contracts.table import description_of, key_of, sql_types_of
from topix_pipeline.rules import settings
from topix_pipeline.rules.event_types import EVENT_TYPES
from topix_pipeline.rules.indices import IndexDefinition
from topix_pipeline.rules.parameters import rule_file
from topix_pipeline_tests.markets import ROOT

GENERATED = "<!-- Written by `make docs` from the contracts and reference_forms.md. Edit those. -->"
SECTIONS = {
    "start": (settings.Start, "Opens TOPIX from its parts."),
    "assumptions": (settings.Assumptions, "Each stands where no published rule was found."),
    "ffw": (settings.FreeFloat, "How FFWs are estimated."),
    "levels": (settings.Levels, "How official closes are used."),
    "forecast": (settings.Forecast, "What a forecast assumes."),
    "checks": (settings.Checks, "When a run stops or warns."),
    "daily_files": (settings.DailyFiles, "The files that are written for each published day."),
    "runs": (settings.Runs, "Dagster's run history."),
    "indices.ID": (IndexDefinition, "An index of your own. See [Indices](indices.md)."),
}
# The tables that most users want, and the question that each answers.
MAIN_TABLES = {
    "next_open": "What should a fund hold at the next open?",
    "daily_constituents": "What were each stock's weight and return on a day?",
    "index_levels": "What were the price, total return and net total return levels?",
    "constituent_weights": "Which index shares and free-float weight (FFW) make a weight?",
    "ffw_review_changes": "Whose FFW did a review move?",
}


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def contract_section(name, contract):
    rows = []
    for column, spec in contract.to_schema().columns.items():
        values = next((c.statistics["allowed_values"] for c in spec.checks if c.name == "isin"), ())
        listed = (
            " One of " + ", ".join(f"`{v}`" for v in values) + "." if 0 < len(values) < 16 else ""
        )
        kind = sql_types_of(contract)[column].lower() + ", optional" * spec.nullable
        rows.append([f"`{column}`", kind, spec.description + listed])
    key = f" Key: {', '.join(key_of(contract))}." if key_of(contract) else ""
    return [
        f"## {name}",
        description_of(contract) + key,
        table(["Column", "Type", "Meaning"], rows),
    ]


def settings_section(name, model, about):
    rows = [
        [
            f"`{field.alias or key}`",
            ""
            if field.is_required() or field.default in (None, (), {})
            else f"`{json.dumps(field.default)}`",
            field.description,
        ]
        for key, field in model.model_fields.items()
    ]
    return [f"### [{name}]", about, table(["Setting", "Default", "Meaning"], rows)]


def pages():
    events = [[f"`{name}`", kind.date, ", ".join(kind.needs)] for name, kind in EVENT_TYPES.items()]
    holders = rule_file("holder_classes.toml")
    classes = [[f"`{name}`", f"`{holder['jpx']}`"] for name, holder in holders.items()]
    inputs = [
        "# Inputs and settings",
        "[Your own data](own-data.md) says which inputs you need. Their canonical columns come "
        "first, then [settings](#topixtoml), [other forms of file](#file-forms) and "
        "[environment variables](#environment-variables).",
        *(part for item in INPUTS.items() for part in contract_section(*item)),
        "## Event types",
        table(["`type`", "`date` is", "Needs"], events),
        "## topix.toml",
        "The file is optional, and goes inside the data folder, as in `data/topix.toml`. "
        "`fictional = true`, above any section, marks a made-up market.",
        *(part for name, about in SECTIONS.items() for part in settings_section(name, *about)),
        "## Holder classes",
        "A major shareholder takes the first class that its name fits. The last classes are for "
        "the holdings in a report's other tables. `[ffw.treatment]` changes how a class counts.",
        table(["Class", "By default"], classes),
        (ROOT / "topix_pipeline_tests/reference_forms.md").read_text("utf-8").strip(),
    ]
    main = [[f"[`{name}`](#{name})", question] for name, question in MAIN_TABLES.items()]
    tables = [
        "# Tables",
        "Most questions need one of these five tables. [`topix export`](answers.md#exports) writes "
        "any table to a file.",
        table(["Table", "What it answers"], main),
        "The other tables follow them, and show the working. All are in `topix.duckdb`, which also "
        "holds each [input](inputs.md) as it was read. "
        "The schema `meta` is bookkeeping: `meta.runs` lists the runs with their input hashes, "
        "`meta.warnings` what they said, and `meta.input_changes` what changed for published days.",
        *(part for name in MAIN_TABLES | RESULTS for part in contract_section(name, RESULTS[name])),
    ]
    return {
        ROOT / "docs" / name: "\n\n".join([GENERATED, *parts]) + "\n"
        for name, parts in (("inputs.md", inputs), ("tables.md", tables))
    }


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
