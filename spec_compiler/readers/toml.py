"""TOML tables that know the line of each key, which `tomllib` does not keep."""

import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from spec_compiler.errors import Location, SpecificationError
from spec_compiler.model.spelling import suggestion

_TYPE_NAMES = {str: "text in quotes", int: "a whole number", bool: "true or false", list: "a list"}

# Strings and comments are matched only so that what is inside them is passed over.
_TOKEN = re.compile(
    r"""
      ^[ \t]*\[\[?[ \t]*["']?(?P<header>[\w-]+)["']?[^\]\n]*\]
    | (?P<quote>["']?)(?P<key>[\w-]+)(?P=quote)[ \t]*[=.]
    | (?P<inline>\{)
    | \"{3}(?:\\.|[^\\])*?\"{3,5} | '{3}.*?'{3,5} | "(?:\\.|[^"\\\n])*" | '[^'\n]*' | \#[^\n]*
    | [\w-]+
    """,
    re.VERBOSE | re.MULTILINE | re.DOTALL,
)


@dataclass(frozen=True, slots=True)
class Table:
    values: Mapping[str, Any]
    lines: Mapping[str, int]
    where: Location

    def at(self, key: str) -> Location:
        return self.where.at(self.lines.get(key, self.where.line))

    def check(self, types: Mapping[str, type]) -> None:
        """Refuses a key that is not in `types`, and a value of another type."""
        for key, value in self.values.items():
            if key not in types:
                hint = suggestion(key, types) or f"; the keys here are {', '.join(types)}"
                raise SpecificationError(f"unknown key {key!r}{hint}", self.at(key))
            if type(value) is not types[key]:
                raise SpecificationError(
                    f"{key} must be {_TYPE_NAMES[types[key]]}, not {value!r:.60}", self.at(key)
                )


def read_tables(text: str, array: str, where: Location) -> tuple[Table, list[Table]]:
    """The top-level table, and each table of the array of tables named `array`."""
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        found = re.search(r"at line (\d+)", str(error))
        line = int(found[1]) if found else text.rstrip().count("\n") + 1
        raise SpecificationError(f"malformed TOML: {error}", where.at(line)) from None
    top_lines, starts = _key_lines(text, array)
    top = Table(document, top_lines, where)
    entries = document.get(array, [])
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise SpecificationError(f"start each {array} with [[{array}]]", top.at(array))
    starts += [(top_lines.get(array, 1), {})] * (len(entries) - len(starts))
    return top, [
        Table(entry, lines, where.at(start))
        for entry, (start, lines) in zip(entries, starts, strict=False)
    ]


def _key_lines(text: str, array: str) -> tuple[dict[str, int], list[tuple[int, dict[str, int]]]]:
    top: dict[str, int] = {}
    entries: list[tuple[int, dict[str, int]]] = []
    current, line, position, has_headers = top, 1, 0, False
    for token in _TOKEN.finditer(text):
        line += text.count("\n", position, token.start())
        position = token.start()
        if token["key"]:
            current.setdefault(token["key"], line)
        elif token["header"]:
            top.setdefault(token["header"], line)
            current, has_headers = {}, True
            if token["header"] == array:
                entries.append((line, current))
        elif token["inline"] and array in top and not has_headers:
            current = {}
            entries.append((line, current))
    return top, entries
