"""What to write instead, for the slips that people make in rules.

These are asked only once something has been refused, so they change no meaning. Each gives a
clause to append to the error, or nothing.
"""

import re
from collections.abc import Collection

from spec_compiler.readers.windows import window_at_the_end

_FORMULAS = ("condition", "formula")
_QUOTING = (*_FORMULAS, "guard")
_ALL = (*_QUOTING, "declare")
_LONGEST = 200

_HERE = "\0"
"""Marks where the parser stopped, in what the patterns are matched with."""
_WORD = r"[^\W\d][\w-]*"
_SIGN = r"(?:[<>]=?|[=!]?=)"
_OPERATOR = r"(?:(?i:and|or|not|in|true|false)|[UWRXFG]|WX)\b"

# The first that matches counts.
_IN_EXPRESSIONS: list[tuple[tuple[str, ...], str, str]] = [
    (_ALL, "\0[\u201c\u201d\u2018\u2019']", 'put names and text in straight double quotes: "..."'),
    (_ALL, "[\u2264\u2265\u2260]", "write <=, >= or !="),
    (_ALL, r"\w\s*=\0>\s*[-\d]", "write >="),
    (_ALL, r"=\0<", "write <="),
    (_ALL, r"\0<>", "write !="),
    (("formula",), r"=\0>", "write -> for `implies`"),
    (_ALL, r"\0&(?!&)", "write `and` or &&"),
    (_ALL, r"\0\|(?!\|)", "write `or` or ||"),
    (_ALL, r"\d\0,\d", "write numbers as 1000 or 1.5, without a comma"),
    (_ALL, r"\bin\s*\0[\[{]", 'a list goes in parentheses: drug in ("a", "b")'),
    (
        _ALL,
        rf"\d\s*<=?\s*[\w.]+\s*\0<|\0[\d.]+\s*<=?\s*{_WORD}\s*<|\bbetween\s+\d",
        "write a range as x >= 3 and x <= 5",
    ),
    (
        _FORMULAS,
        r"violated\s*\0\((.*?)\)",
        r'to act on its breaches, write breached(\1), with mode = "continuous"',
    ),
    (
        ("condition",),
        r"_satisfied\s*\0\(|\b(?:WX|[XFG])\s*\0|\0(?:<?->|[UWR]\b)",
        "a condition is about one event, and what spans several belongs in a formula",
    ),
    (
        ("formula",),
        r"\b[FGU]\s*\0\[\s*\d|\0within\b",
        "a formula has no time window; use Declare, as in Response[A, B] | | |0,7,d",
    ),
    (("formula",), r"^[\w -]+\0[\w -]*\[", "a Declare constraint goes under the key `declare`"),
    (
        ("formula",),
        r"\b(?i:always|never|eventually|next|if)\s*\0|\0(?i:until|then|implies)\b",
        "write G for always, G ! for never, F for eventually, X for next, U for until, "
        "and A -> B for if A then B",
    ),
    (("formula",), r"\b([FGX])([FGX])\s*\0", r"write \1 \2, with a space"),
    (_QUOTING, r"\0is\b", "write == for `is`, and != for `is not`"),
    (
        _QUOTING,
        rf"{_SIGN}\s*([\d.]+)\s*\0(?!{_OPERATOR})(?:[^\W\d]|%)",
        r"write \1 without its unit",
    ),
    (_FORMULAS, rf"[<>]=?\s*\0{_WORD}", "an attribute can only be compared with a number here"),
    (_FORMULAS, rf"(?:=|\bin\s*\()\s*\0({_WORD})", r'text needs quotes: "\1"'),
    (
        _FORMULAS,
        rf"\b(?!{_OPERATOR})({_WORD}\s+)\0((?:(?!{_OPERATOR})[\w-]+\s*)*(?!{_OPERATOR})\b[\w-]+)",
        r'a name with spaces needs quotes: "\1\2"',
    ),
    (_FORMULAS, r"^[^(]*\0,", "for any one of several, write A or B"),
    (("declare",), r"(\S+) is (\w+) or (\w+)\s*\0", r"write \1 in (\2, \3)"),
]

_STATE, _CLASS = "\1", "\2"
"""Mark the names that the manifest declares."""
_CALL = rf"{_STATE}{_WORD}\s*\([^()]*\)"
_PAST = r"\b(?:latest|highest|lowest|sum|count)\s*\((?:[^()]|\([^()]*\))*\)"
_DURATION = r"\d+\s*[a-z]+"

# No pattern may match what can be read, or it would hide the true cause.
_WITH_TERMS: list[tuple[str, str]] = [
    (
        rf"{_STATE}({_WORD})\s*\(\s*[\u201c\u2018']([^()]*).\)",
        r'write \1("\2"), in straight quotes',
    ),
    (rf"{_STATE}({_WORD})\s*[\[{{ ]\s*{_CLASS}({_WORD})", r"write \1(\2)"),
    (
        rf"{_STATE}({_WORD})\s*\(\s*{_CLASS}({_WORD})\s*(and|or|&&|\|\|)\s*{_CLASS}({_WORD})\s*\)",
        r"write \1(\2) \3 \1(\4)",
    ),
    (
        rf"({_WORD})\s*(?:(?<![!<>])==?|\bis\b|\bin\s*[(\[])\s*{_CLASS}({_WORD})",
        r"for a member of the class, write \1 in \2",
    ),
    (rf"({_WORD})\s*!=\s*{_CLASS}({_WORD})", r"write \1 not in \2"),
    (
        rf"(?<![\w{_STATE}-])(?!{_OPERATOR})([A-Z][\w-]*)(?:\s*\(| )\s*{_CLASS}({_WORD})\)?",
        r"for an event, write \1 && drug in \2, with its own attribute; for a state, declare it",
    ),
    (rf"({_CALL})\s*(?:\+|,|\b(?:with|while|plus)\b|(?={_STATE}))", "for both at once, write &&"),
    (r"\b(?:unless|but not|without|except)\b", "for an exception, write && !"),
    (rf"\bno\s+({_CALL})", r"write !\1"),
    (rf"({_CALL})\s*(?:==?\s*false|!=\s*true)", r"write !\1"),
    (rf"({_CALL})\s*==?\s*true", r"write just \1"),
    (rf"(?<!\()({_CALL})\s*{_SIGN}\s*\d", r"for how many, write count(\1)"),
    (rf"{_CALL}\s*for\s+{_DURATION}", "for how long, declare a state with `lasts` or `lingers`"),
    (r"\b(?:max|maximum|peak)\s*\(", "write highest(...)"),
    (r"\b(?:min|minimum|nadir)\s*\(", "write lowest(...)"),
    (rf"\b(latest|highest|lowest)\s+(?!{_OPERATOR})({_WORD})", r"write \1(\2, value)"),
    (rf"{_PAST}\s*{_SIGN}\s*[\d.]+\s*[x\u00d7]\s", "write * for times"),
    (rf"{_PAST}\s*{_SIGN}\s*\d+,\d", "write numbers as 1000 or 1.5, without a comma"),
    (
        rf"{_PAST}\s*{_SIGN}\s*(\d[\d.]*+)\s*(?!{_OPERATOR}|[eE][-+]?\d)(?:[^\W\d]|%)",
        r"write \1 without its unit, which must be the one that events use",
    ),
    (rf"\d\s*<=?\s*{_PAST}\s*<(?![->])", "write a range as x >= 3 and x <= 5"),
]
_IN_FORMS: list[tuple[str, str]] = [
    (
        rf"({_WORD})\s+within\s+(\d+[smhdw])\b",
        r'for a deadline, give the component within = "\2"; for the past, write count(\1, \2) > 0',
    ),
    (rf"{_CALL}\s*(?:->|\bthen\b)", "for `if A then B`, write `when` and `do`, or never A && !B"),
]


def with_terms(language: str, text: str, states: Collection[str], classes: Collection[str]) -> str:
    """For continuous mode. It takes the place of the parser's own account."""

    folded = {name.lower() for name in states}

    def marked(token: re.Match[str]) -> str:
        if token[0][0] == '"':  # nothing in quotes is a slip
            return token[0] if re.fullmatch(r'"[\w-]*"', token[0]) else '"..."'
        return _STATE * (token[0].lower() in folded) + _CLASS * (token[0] in classes) + token[0]

    seen = re.sub(rf'"[^"]*"|{_WORD}', marked, text[: 5 * _LONGEST])
    for pattern, advice in (*_WITH_TERMS, *(_IN_FORMS if language == "condition" else ())):
        if language in _FORMULAS and (match := re.search(pattern, seen)):
            return "; " + re.sub(f"[{_STATE}{_CLASS}]", "", match.expand(advice))
    return ""


def in_expression(language: str, text: str, position: int) -> str:
    """`position` is where the parser stopped."""
    marked = text[:position][-_LONGEST:] + _HERE + text[position:][:_LONGEST]
    for languages, pattern, advice in _IN_EXPRESSIONS:
        if language in languages and (match := re.search(pattern, marked)):
            return f"; {match.expand(advice)}"
    bare = re.sub(r'"[^"]*"', "", text)
    if '"' in bare:
        return '; a " is not closed'
    if opened := bare.count("(") - bare.count(")"):
        return "; a ( is not closed" if opened > 0 else "; a ) closes nothing"
    return ""


def in_number(constant: object) -> str:
    match = re.fullmatch(r"([-+]?[\d.]+)\s*(?:[^\W\d]|%).*", str(constant))
    return f"; write {match[1]} without its unit" if match else ""


def in_constraint(line: str, arity: int = 2) -> str:
    if found := window_at_the_end(line):
        constraint, window = found
        if "[" in constraint and "|" not in constraint:
            return f"; write `{constraint.removesuffix(']')}]{' |' * arity} |{window}`"
    if match := re.fullmatch(r"([\w -]{3,})\(([^()]*,[^()]*)\)", line):
        return f"; write `{match[1]}[{match[2]}]`"
    if re.match(r"[^|\]]*\[[^\]]*(?:\||\{)", line):
        return "; each place takes one activity, so for A or B use a formula: G (C -> F (A or B))"
    if re.match(r"[^|\]]*\[[^\],]*(?:;|->)", line):
        return "; put a comma between them"
    if match := re.fullmatch(r"([^|]*\])\s*([^|\s][^|]*)", line):
        return f"; a condition comes after a bar: `{match[1]} |{match[2][:80]}`"
    if re.match(r"[GF]\b|\[\]|<>", line):
        return "; a formula goes under the key `formula`, or in an .ltl file"
    return "; a ] is missing" if line.count("[") > line.count("]") else ""
