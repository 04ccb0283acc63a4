"""What a new user is told, tested through the functions that say it."""

from datetime import date
from urllib.parse import parse_qs, unquote, urlsplit

import duckdb
import pytest

from topix_pipeline.analysis.explain import LAST_LARGE_CHANGE
from topix_pipeline.analysis.query import record
from topix_pipeline.cli.reconciliation_text import distance_lines
from topix_pipeline.cli.summary import notes_so_far, standing_notes, summary_lines
from topix_pipeline.cli.text import OUTCOMES, _evidence_steps
from topix_pipeline.contracts.catalogue import TABLES
from topix_pipeline.defs.lineage import main_chain_view
from topix_pipeline.errors import TopixError, did_you_mean_one_of
from topix_pipeline.sources.folder import find_inputs
from topix_pipeline.storage.export import MAIN_TABLES, select
from topix_pipeline.storage.reading import reading
from topix_pipeline.storage.views import TRUE_SCALE_FROM


def test_settings_beside_the_data_folder_are_named_until_they_are_moved(tmp_path, said, caplog):
    (data := tmp_path / "data").mkdir()
    (beside := tmp_path / "topix.toml").touch()
    find_inputs(data)
    [values] = said("settings_beside_data")
    assert values == {"path": str(beside), "inside": str(data / "topix.toml")}
    caplog.clear()
    beside.rename(values["inside"])
    find_inputs(data)
    assert not said.warnings


def test_with_no_data_the_first_commands_are_named(tmp_path):
    with pytest.raises(TopixError, match=r"topix fetch.*topix demo"):
        find_inputs(tmp_path / "data")
    with pytest.raises(TopixError, match=r"topix fetch.*topix demo"), reading(tmp_path):
        pass
    assert not notes_so_far(tmp_path)


@pytest.mark.parametrize(
    ("word", "hint"),
    [
        ("core30", " Did you mean 'topix_core30'?"),
        ("TOPIX 100", " Did you mean 'topix_100'?"),
        ("core", " Did you mean 'growth_core' or 'topix_core30'?"),
        ("topx", " Did you mean 'topix'?"),
        ("nikkei", ""),
    ],
)
def test_a_shortened_name_is_suggested_in_full(word, hint):
    known = ["growth_core", "sector33_3050", "topix", "topix_100", "topix_1000", "topix_core30"]
    assert did_you_mean_one_of(word, known) == hint


def test_an_unknown_table_gets_the_main_ones():
    assert MAIN_TABLES.keys() <= TABLES.keys()
    with duckdb.connect() as connection:
        for name in ("weight_gaps", "published_weights", "constituent_weights"):
            connection.execute(f"CREATE TABLE {name} (x INT)")
        with pytest.raises(TopixError, match="Did you mean 'constituent_weights'") as error:
            select(connection, "weights", None, None, None)
    assert "weight_gaps" not in str(error.value)


def test_a_run_says_a_standing_note_only_when_it_is_new(tmp_path):
    def found(notes, stocks, weight):
        paying = {"has_cash": False, "has_any": True, "has_derived": True}
        index = {"first": "", "last": "", "constituents": 2, "days": 1, "indices": 1, "levels": []}
        index |= {"next_open": None, "dividends": paying | {"stocks": stocks, "weight": weight}}
        return {"index": index, "reviews": 0, "is_fictional": True, "notes": notes}

    def notes(now, said=()):
        return summary_lines(now, tmp_path, said)[1:-1]

    first = found(["Old."], 1, 0.10)
    assert len(notes(first)) == 3
    assert notes(found(["Old.", "New."], 1, 0.11), standing_notes(first)) == ["New."]
    [dividends] = notes(found(["Old."], 2, 0.11), standing_notes(first))
    assert "Stocks with none: 2" in dividends


def test_a_tiny_correction_does_not_hide_the_review_before_it():
    with duckdb.connect() as connection:
        connection.execute(
            """
            CREATE TABLE index_shares AS
            SELECT *, '1001' AS code, 'topix' AS index_id, 0 AS sequence FROM (VALUES
                (DATE '2026-10-01', 'opening', 100000, 100000),
                (DATE '2026-10-30', 'ffw_review', 117000, 17000),
                (DATE '2026-11-02', 'share_change', 117004, 4),
                (DATE '2026-11-04', 'baskets', 1170040, 1053036)
            ) t(date, reason, index_shares, share_change)
            """
        )
        query = LAST_LARGE_CHANGE.replace(TRUE_SCALE_FROM, "DATE '2026-11-04'")
        before, large, rescaled = (
            record(connection, query, "1001", date(2026, *day), "topix")
            for day in ((10, 29), (11, 2), (11, 4))
        )
        last = record(connection, "FROM index_shares WHERE reason = 'share_change'")
    assert (before, rescaled) == (None, large)
    answer = {
        "observation": {"source": "baskets", "observed_on": "", "used_from": ""},
        "changes_since": [],
        "last_large_change": large,
    }
    assert _evidence_steps(answer | {"last_change": last})[1:] == [
        ("Changes since", "none; the last was on 2026-11-02: share change, +0.0034%"),
        ("Last large change", "2026-10-30 ffw review: +17.00%"),
    ]
    assert _evidence_steps(answer | {"last_change": large})[1:] == [
        ("Changes since", "none; the last was on 2026-10-30: ffw review, +17.00%")
    ]


def test_distances_have_plain_headings_and_a_key():
    row = {"date": "2026-10-30", "stocks": 1700, "misplaced_bp": 2.04, "drifted_file_bp": 31.0}
    header, figures, *key = distance_lines([row])
    assert header.endswith("our distance bp  with no changes bp")
    assert (figures.split(), len(key)) == (["2026-10-30", "1,700", "2.0", "31.0"], 2)
    assert "no changes" not in " ".join(distance_lines([row | {"drifted_file_bp": None}]))


def test_every_outcome_of_a_selection_has_words():
    [check] = TABLES["selections_in_force"].to_schema().columns["outcome"].checks
    assert OUTCOMES.keys() == set(check.statistics["allowed_values"])


def test_the_link_opens_every_group_of_the_main_chain():
    def groups(view):
        [ids] = parse_qs(urlsplit(view).query)["expanded"]
        return {each.removeprefix("global@global:") for each in ids.split(",")}

    plain, keyless = main_chain_view(False), main_chain_view(True)
    stages = {"securities_reports", "non_free_float", "ffw", "liquidity", "weights", "levels"}
    assert (groups(plain), groups(keyless)) == (stages, stages | {"inputs", "baskets"})
    assert 'key:"baskets" or key:"basket_days"' in unquote(keyless)
