"""Notices members of a class that no event is likely to match, which switch its rules off."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping

from spec_compiler.model.terms import as_key
from spec_compiler.readers.toml import Table

_MAX_SLIPS = 3
"""A class with more commas than that in its members has such names on purpose."""
_BETWEEN = re.compile(r"(?<!\d),|,(?!\d)|;|\|\||\s\|\s|\sor\s", re.I)
_JOINED = re.compile(rf"{_BETWEEN.pattern}|\sand\s|[&|]", re.I)
_QUALIFIER = re.compile(
    r"\b(?:un(?:specified|complicated|fractionated)|nos|other|not|with(?:out)?|type|stage|acute"
    r"|chronic|mild|moderate|severe|primary|secondary|left|right|initial|regular|human|porcine"
    r"|recombinant|oral|iv|topical|injection|tablets?|buffered|release|acting|total|free|serum)\b",
    re.I,
)
"""After a comma, such a word goes on with one name, as in `insulin, regular`."""


def names_in(text: str, is_known: Callable[[str], bool]) -> list[str]:
    """The names that seem to have been written as one text. Empty if it looks like one name."""
    for separator in (_JOINED, _BETWEEN):
        first, *others = names = [each.strip(" '\"") for each in separator.split(text)]
        if others and all(map(is_known, names)):
            return names
    is_one = all(map(_QUALIFIER.search, others)) and not (others and _QUALIFIER.fullmatch(first))
    return [] if is_one else list(filter(None, names))


def class_notes(table: Table, classes: Mapping[str, Collection[str]]) -> Iterator[str]:
    """Warnings about `[classes]`, each with its place. A ValueSet's codes are taken on trust."""
    by_key = {name.casefold(): name for name in classes}
    for name, value in table.values.items():
        subject = f"{table.at(name)}: the class {name}"
        if not classes[name]:
            yield f"{subject} is empty, so no rule finds anything in it; list its members"
        written = value if isinstance(value, list) else value.get("members", ())
        members = [each for each in written if isinstance(each, str)]
        for member in members:
            other = by_key.get(member.casefold())
            if other and _is_left_out(classes[other], classes[name], member):
                yield (
                    f"{subject} has {member!r} as one member, and not the members of that class; "
                    f'write {name} = {{ classes = ["{other}"], members = [...] }}'
                )
            elif member.endswith("*"):
                yield f"{subject} has {member!r}, but * is no wildcard; list each member"
        lists = [each for each in members if not each.isalnum() and _BETWEEN.search(each)]
        for member in lists if len(lists) <= _MAX_SLIPS else ():
            names = names_in(member, lambda n: any(as_key(n) in each for each in classes.values()))
            # `morphine, liposomal` beside `morphine sulfate` is one more form of that drug.
            stem = names[0].casefold() if names else ""
            if names and sum(each.startswith(stem) for each in classes[name]) < 2:
                listed = ", ".join(f'"{each}"' for each in names)
                yield (
                    f"{subject} has {member!r} as one member, which only that whole text matches; "
                    f"give each name its own quotes: {listed}"
                )


def _is_left_out(named: Collection[str], members: Collection[str], member: str) -> bool:
    """Whether a class that `member` names is missing. `penicillin` can be a drug and a class."""
    return as_key(member) not in named and any(each not in members for each in named)
