"""TOML tables that know the line of each key, which `tomllib` does not keep."""

import re
import tomllib
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from spec_compiler.errors import Location, SpecificationError
from spec_compiler.model.spelling import suggestion
from spec_compiler.readers import toml_slips

KeyPath = tuple[str | int, ...]

_TYPE_NAMES = {
    str: "text in quotes",
    int: "a whole number",
    bool: "true or false",
    list: "a list",
    dict: "a table",
}

_STRING = r""""(?:\\.|[^"\\\n])*"|'[^'\n]*'"""
_KEY_PART = rf"[\w-]+|{_STRING}"
_KEY = rf"(?:{_KEY_PART})(?:[ \t]*\.[ \t]*(?:{_KEY_PART}))*"
# Strings, comments and values are matched only so that what is inside them is passed over.
_TOKEN = re.compile(
    rf"""
      \"{{3}}(?:\\.|[^\\])*?\"{{3,5}} | '{{3}}.*?'{{3,5}} | \#[^\n]*
    | ^[ \t]*\[(?P<array>\[)?[ \t]*(?P<header>{_KEY})[ \t]*\]\]?[ \t]*(?=$|\#)
    | (?P<key>{_KEY})(?P<assigned>[ \t]*=)?
    | (?P<brace>[{{}}])
    """,
    re.VERBOSE | re.MULTILINE | re.DOTALL,
)


@dataclass(frozen=True, slots=True)
class Table:
    values: Mapping[str, Any]
    where: Location
    _path: KeyPath
    _lines: Mapping[KeyPath, int]

    def at(self, key: str) -> Location:
        return self.where.at(self._lines.get((*self._path, key), self.where.line))

    def check(self, types: Mapping[str, type]) -> None:
        """Refuses a key that is not in `types`, and a value of another type."""
        for key, value in self.values.items():
            if key not in types:
                hint = suggestion(key, types) or f"; the keys here are {', '.join(types)}"
                raise SpecificationError(f"unknown key {key!r}{hint}", self.at(key))
            if types[key] is list and isinstance(value, dict):
                name = ".".join(part for part in (*self._path, key) if isinstance(part, str))
                raise SpecificationError(f"start each {key} with [[{name}]]", self.at(key))
            if type(value) is not types[key]:
                raise SpecificationError(
                    f"{key} must be {_TYPE_NAMES[types[key]]}, not {value!r:.60}"
                    + toml_slips.in_type(key, value, types[key]),
                    self.at(key),
                )

    def table(self, key: str) -> "Table":
        return Table(self.values.get(key, {}), self.at(key), (*self._path, key), self._lines)

    def entries(self, key: str) -> list["Table"]:
        """The tables of an array of tables."""
        entries = []
        for index, values in enumerate(self.values.get(key, [])):
            if not isinstance(values, dict):
                raise SpecificationError(f"each {key} must be a table", self.at(key))
            path = (*self._path, key, index)
            where = self.where.at(self._lines.get(path, self.at(key).line))
            entries.append(Table(values, where, path, self._lines))
        return entries

    def names(self, key: str) -> list[str]:
        names = list(self.values.get(key, []))
        if not all(isinstance(name, str) for name in names):
            raise SpecificationError(f"{key} must be a list of names in quotes", self.at(key))
        return names

    def places(self, key: str) -> dict[str, Location]:
        """The names of a list, each with where it is given."""
        return dict.fromkeys(self.names(key), self.at(key))

    def file(self, key: str) -> Path:
        """A path, from the folder of the file that gives it."""
        return Path(self.at(key).file).parent / str(self.values[key])


def read_toml(text: str, where: Location) -> Table:
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise SpecificationError("the TOML nests too deep", where) from None
    except ValueError as error:
        found = re.search(r"at line (\d+)", str(error))
        line = int(found[1]) if found else text.rstrip().count("\n") + 1
        hint = toml_slips.in_line(text.split("\n")[line - 1], str(error))
        raise SpecificationError(f"malformed TOML: {error}{hint}", where.at(line)) from None
    return Table(document, where, (), _key_lines(text))


def _key_lines(text: str) -> dict[KeyPath, int]:
    """An inline table is taken for an entry of an array; if it is none, its own line will do."""
    lines: dict[KeyPath, int] = {}
    entries: Counter[KeyPath] = Counter()
    open_tables: list[KeyPath] = [()]
    path: KeyPath = ()
    line, position = 1, 0
    for token in _TOKEN.finditer(text):
        line += text.count("\n", position, token.start())
        position = token.start()
        if token["brace"] == "}":
            path = open_tables.pop()[:-1] if len(open_tables) > 1 else path
            continue
        if token["header"] or token["assigned"]:
            path = () if token["header"] else open_tables[-1]
            for part in re.findall(_KEY_PART, token["header"] or token["key"]):
                latest = (entries[path] - 1,) if token["header"] and entries[path] else ()
                path = (*path, *latest, part.strip("\"'"))
                lines.setdefault(path, line)
        if token["array"] or token["brace"]:
            entries[path] += 1
            path = (*path, entries[path] - 1)
            lines[path] = line
        if token["header"]:
            open_tables = [path]
        elif token["brace"]:
            open_tables.append(path)
    return lines
