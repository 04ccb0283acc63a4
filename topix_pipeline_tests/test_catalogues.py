"""The catalogues of messages, against each other and against the source that uses them."""

import ast
import json
import re
import string
import tomllib
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from topix_pipeline import messages
from topix_pipeline.messages import Message, kinds, message, say, stocks_on

FOLDER = Path(messages.__file__).parent


def names_in(words):
    return {name for _, name, _, _ in string.Formatter().parse(words) if name is not None}


@pytest.fixture(scope="module")
def calls():
    """Each call of `say` or `message` that names its kind: place, kind and names of values."""
    return [
        (f"{path.name}:{node.lineno}", node.args[0].value, {each.arg for each in node.keywords})
        for path in FOLDER.parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Call)
        and ast.unparse(node.func).removeprefix("messages.") in ("say", "message")
        and node.args
        and isinstance(node.args[0], ast.Constant)
    ]


def test_english_and_japanese_use_the_same_values():
    assert [name for name, k in kinds().items() if names_in(k.en) != names_in(k.ja)] == []


def test_each_kind_is_defined_once_with_a_known_level():
    tables = (tomllib.loads(path.read_text("utf-8")) for path in FOLDER.glob("*.toml"))
    counts = Counter(name for table in tables for name in table)
    assert [name for name, count in counts.items() if count > 1] == []
    assert {kind.level for kind in kinds().values()} == {"warning", "note", "info"}


def test_the_source_gives_each_kind_the_values_that_its_words_use(calls):
    assert [(place, kind) for place, kind, _ in calls if kind not in kinds()] == []
    # None stands for `**values`, whose names the source does not show.
    known = [call for call in calls if None not in call[2]]
    assert [(place, k) for place, k, given in known if given != names_in(kinds()[k].en)] == []


def test_no_kind_is_unused():
    """A few are named in a table or in SQL, and not in a call."""
    source = "".join(path.read_text("utf-8") for path in FOLDER.parent.rglob("*.py"))
    assert set(kinds()) - set(re.findall(r"""["'](\w+)["']""", source)) == set()


def test_a_message_has_the_same_words_after_it_is_stored():
    codes = pd.Index([str(code) for code in range(1001, 1013)])
    stocks = stocks_on(codes, pd.DatetimeIndex(["2025-01-06"] * 12))
    made = message("topix_leaves_out", count=np.int64(12), stocks=stocks)
    stored = Message(**json.loads(json.dumps(vars(made))))
    assert stored == made == message(stored.kind, **stored.values)
    assert stored.text().startswith("topix leaves out 12 stocks until they can be valued: 1001 on")
    assert stored.text().endswith("1009 on 2025-01-06, 1010 on 2025-01-06 and 2 more.")
    assert stored.text("ja").endswith("1009（2025-01-06）、1010（2025-01-06） ほか2件。")


def test_added_sentences_are_spaced_only_in_english():
    hint = message("column_hint", name="close", title="clsoe")
    made = message("columns_not_read", path=Path("p.csv"), columns=["clsoe"], hints=[hint])
    assert made.text().endswith("not read: clsoe. Did you mean 'close' for 'clsoe'?")
    assert made.text("ja").endswith("：clsoe。「clsoe」は「close」の誤りではありませんか。")


def test_a_test_cannot_find_a_misspelt_kind_absent(said):
    say("no_liquidity_list", year=2026)
    assert (said("no_liquidity_list"), said("no_first_stage")) == ([{"year": 2026}], [])
    with pytest.raises(AssertionError, match="no_liquidity_lists"):
        said("no_liquidity_lists")
