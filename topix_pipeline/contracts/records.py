"""Tables about the results: the indices, and what restatements replaced."""

from topix_pipeline.contracts.table import Day, Flag, Table, column, optional


class Indices(Table):
    """Each calculated index, and how its price series opened."""

    index_id: str = column("Index.")
    name: str = column("Name for people.")
    formula: str = column("Index Calculation Guidebook I.2.")
    opened_on: Day = column("First day with a level.")
    opening_level: float = column("That day's level.", gt=0)
    is_rebased: Flag = column(
        "It is not on the scale of an official series, so only its moves compare."
    )

    class Config:
        name = "indices"
        unique = ("index_id",)


class Restatement(Table):
    run_id: str = column("The run that restated. See `meta.runs`.")
    old_run_id: str = optional("The run before it.")
    old_input_hashes: str = optional("JSON: each input's SHA-256 when that day was calculated.")
    input_hashes: str = column("JSON: each input's SHA-256 in the restating run.")
    date: Day = column("The restated day.")


class RestatedLevels(Restatement):
    """The levels that `topix run --restate-from` changed, or a move to the official scale."""

    index_id: str = column("Index.")
    variant: str = column("Series.")
    level: float = column("As first published.")
    level_exact: float = column("As first published, unrounded.")
    new_level: float = optional("After the restatement. Empty if that day no longer has one.")

    class Config:
        name = "restated_levels"


class RestatedRows(Restatement):
    """Every other published row that a restatement changed or removed."""

    table_name: str = column("The table.")
    old_row: str = column("JSON: the row as first published.")

    class Config:
        name = "restated_rows"
