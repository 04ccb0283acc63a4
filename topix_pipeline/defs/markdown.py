"""Text for the places that Dagster's UI reads as Markdown: checks' descriptions, and previews."""

import re

# Only what could be markup is escaped, as one of the UI's dialogs shows a description unrendered.
_MARKUP = re.compile(
    r"""(?P<code>`[\w-][\w ./=-]*`)                           # a command or a name in our own words
    | (?P<address>(?:https?://|www\.|(?<![\w.+-])[\w.+-]+@)[^\s`|'"]+)  # a link even if escaped
    | [\\`*\[\]<>~|&#$] | (?<![^\W_])_ | _(?![^\W_])          # _ inside a word is no emphasis
    | (?P<indent>^[ ]*\d*)(?P<mark>(?<!\d)[-+=:]|[.)](?=\s))  # a list, a rule or a heading's line
    """,
    re.VERBOSE | re.MULTILINE | re.IGNORECASE,
)


def as_markdown(text: str) -> str:
    """Markdown that shows `text` line by line, with no link, image, emphasis or HTML."""
    escaped = _MARKUP.sub(_inert, "\n".join(text.splitlines()))
    return re.sub(r"(?<=.)\n(?=.)", "  \n", escaped)


def _inert(found: re.Match[str]) -> str:
    if found["code"]:
        return found[0]
    if found["address"]:
        return f"`{found[0]}`"
    return f"{found['indent']}\\{found['mark']}" if found["mark"] else f"\\{found[0]}"
