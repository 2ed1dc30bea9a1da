"""What to write instead, for the slips that people make in TOML.

Each gives a clause to append to an error, or nothing.
"""

import json
import re

_ASSIGNED = r"\s*([\w.-]+)\s*=\s*"

# The first that matches the whole line counts.
_IN_LINES = [
    (r"[^\"'#]*\u00a0.*", "the line has a non-breaking space, so type its spaces again"),
    (
        rf"{_ASSIGNED}\[?\s*[\u201c\u201d\u2018\u2019].*",
        'write straight quotes, "...", not curly ones',
    ),
    (rf'{_ASSIGNED}"([^"]*\\[^"\\][^"]*)"\s*', "write / for a backslash"),
    (rf"""{_ASSIGNED}"([^']*"[^']*)"\s*""", r"with quotes inside, write \1 = '\2'"),
    (rf'{_ASSIGNED}"[^"]*', 'the " is not closed; text over several lines goes between """'),
    (rf"{_ASSIGNED}(?i:true|false|yes|no)\s*", "write true or false, in lower case"),
    (rf"{_ASSIGNED}\d+[, ]\d[\d, ]*", "write the number without commas or spaces"),
    (r"\s*cost\s*=.*", "cost is a whole number, such as 10"),
    (rf"{_ASSIGNED}\[\s*[^\W\d].*", r'each name in a list needs quotes: \1 = ["A", "B"]'),
    (rf"""{_ASSIGNED}([^\s"'\[{{][^"#]*?)\s*(?:#.*)?""", r'text needs quotes: \1 = "\2"'),
    (r"\s*([\w.-]+)\s*:\s*(.*)", r"write \1 = \2"),
    (r"\s*(?://|;|--).*", "a comment starts with #"),
    (r"\s*\[component\]\s*", "start each component with [[component]]"),
    (r"\s*([\w-]+(?: [\w-]+)+)\s*=.*", r'a key with spaces needs quotes: "\1"'),
]


def in_line(line: str, error: str) -> str:
    if "overwrite" in error:
        return "; the key is given twice, so is a line such as [[component]] missing above?"
    for pattern, advice in _IN_LINES if len(line) <= 500 else ():
        if match := re.fullmatch(pattern, line):
            return f"; {match.expand(advice)}"
    return ""


def in_type(key: str, value: object, wanted: type) -> str:
    if wanted is list and isinstance(value, str):
        return f"; write {key} = [{json.dumps(value[:60], ensure_ascii=False)}]"
    if wanted is int and isinstance(value, str) and value.isdecimal():
        return "; leave out the quotes"
    if wanted is str and isinstance(value, list):
        if key.endswith("_on"):
            return f"""; for any one of several, write {key} = '"A" or "B"'"""
        if key in ("declare", "formula", "file"):
            return "; give each a [[component]] of its own"
    return ""
