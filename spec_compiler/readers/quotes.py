"""Single and typographic quotes in Declare conditions, where an apostrophe is ordinary text."""

import json
import re
from collections.abc import Iterator

_SINGLE = "['`\u00b4\u2018-\u201b\u2039\u203a]"
_DOUBLE = "[\u201c-\u201f\u00ab\u00bb]"
_KEYWORD = r"\b(?:is|not|in|and|or|same|different)\b"
_START = rf"(?:[|(,<>=!&\\/]|{_KEYWORD})\s*"
_END = rf"\s*(?:$|[|),<>=!&\\#]|/[/\\]|{_KEYWORD})"

# Only a pair around a whole phrase quotes it, so `in (Crohn's, Graves')` has none.
_PHRASE = re.compile(
    rf"""
      "(?:\\.|[^"\\])*"
    | (?P<start>{_START})
      (?: {_SINGLE} (?P<single> (?:(?![\s(,=]{_SINGLE}\w).){{0,1000}}? ) {_SINGLE} (?={_END})
        | {_DOUBLE} (?P<double> .{{0,1000}}? ) (?:{_DOUBLE}|") (?={_END})
        | (?P<stray> (?:{_SINGLE}|{_DOUBLE}) [^\s|(),]* ) )
    """,
    re.VERBOSE | re.IGNORECASE,
)


def straightened(line: str) -> str:
    """With straight double quotes around each quoted phrase after the first bar."""

    def straighten(match: re.Match[str]) -> str:
        if match.lastgroup not in ("single", "double"):
            return match[0]
        return match["start"] + json.dumps(match[match.lastgroup], ensure_ascii=False)

    head, bar, conditions = line.partition("|")
    return head + _PHRASE.sub(straighten, bar + conditions)


def stray_quotes(line: str) -> Iterator[str]:
    """A note for each phrase that starts with a quote and does not end with one."""
    for match in _PHRASE.finditer(line, len(line.partition("|")[0])):
        if stray := match["stray"]:
            yield (
                f"the quote in {stray[:60]} is not closed, so it is read as part of the text; "
                'if that is right, put the text in "double quotes"'
            )
