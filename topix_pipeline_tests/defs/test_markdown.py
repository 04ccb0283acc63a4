import html
import re

import pytest
from markdown_it import MarkdownIt

from topix_pipeline.defs.reporting import check_result
from topix_pipeline.runs.building import Check


def description(text):
    return check_result(Check("prices", "contract", text, True, True)).description


@pytest.mark.parametrize(
    "cell",
    [
        "![x](//example.invalid/x.png) [a](b) <img src=x> <!channel> &amp;",
        "**a** _b_ ~~c~~ \\*d* ``` `[a](b)",
        "a\n# b\n- c\n1. d\n===\n> e\n\n[f]: g\n\nh | i\n:-- | --",
    ],
)
def test_a_bad_cell_stays_text_in_a_description(cell):
    page = MarkdownIt().enable(["table", "strikethrough"]).render(description(cell))
    assert html.unescape(re.sub("</?p>|<br />", "", page)).split() == cell.split()
    assert set(re.findall(r"<(\w+)", page)) <= {"p", "br"}


def test_an_address_is_no_link_and_our_own_words_are_unchanged():
    assert (
        description("'www.example.invalid' a@b.invalid") == "'`www.example.invalid`' `a@b.invalid`"
    )
    ours = "published_levels is 1.5% off (row 3). Run `topix run --restate-from 2025-01-06`."
    assert description(ours) == ours
