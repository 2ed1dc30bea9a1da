"""Joins a manifest and those that it includes into one table, which knows each key's own file."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from os.path import normpath
from pathlib import Path
from typing import Any

from spec_compiler.errors import Location, SpecificationError
from spec_compiler.readers.sources import Sources
from spec_compiler.readers.text import decode
from spec_compiler.readers.toml import KeyPath, Table, read_toml

MAX_DEPTH = 50

_OPEN_TABLES = {("aliases", "activities"), ("aliases", "attributes"), ("hl7", "events")}
"""Several files may add to these, as they may to any table at the top."""


def read_with_includes(
    path: Path, sources: Sources, check: Callable[[Table], None], settings: Collection[str]
) -> Table:
    """`check` sees the top of each file. Only the main file decides the `settings`."""
    *included, main = _Reader(sources, check).files(path, None, ())
    for top in included:
        for key in settings:
            if key in top.values and top.values[key] != main.values.get(key):
                raise SpecificationError(
                    f"{key} holds for the whole specification, so it must be the same in "
                    f"{main.where}: write it there too, or remove it here",
                    top.at(key),
                )
    # An included file's name serves only when it is used by itself.
    unnamed = [
        replace(top, values={key: value for key, value in top.values.items() if key != "name"})
        for top in included
    ]
    return _joined([*unnamed, main], ())


class _Reader:
    def __init__(self, sources: Sources, check: Callable[[Table], None]) -> None:
        self._sources = sources
        self._check = check
        # A stored specification has no disk to ask whether two paths lead to one file.
        self._seen: set[tuple[str, bytes]] = set()

    def files(
        self, path: Path, named_at: Location | None, above: tuple[str, ...]
    ) -> Iterator[Table]:
        """The top of each file, once, and after those that it includes."""
        name, where = normpath(path), Location(str(path))
        if name in above:
            circle = " -> ".join((*above[above.index(name) :], name))
            raise SpecificationError(f"the files include each other: {circle}", named_at)
        if len(above) > MAX_DEPTH:
            raise SpecificationError(f"includes nest more than {MAX_DEPTH} deep", named_at)
        data = self._sources.read(path, named_at)
        if (name, data) in self._seen:
            return
        self._seen.add((name, data))
        top = read_toml(decode(data, where), where)
        if above and not top.values:  # or a guideline would go unmonitored without a word
            raise SpecificationError(f"the included file {path} is empty", named_at)
        self._check(top)
        for other, at in top.places("include").items():
            _check_name(other, at)
            yield from self.files(path.parent / other, at, (*above, name))
        yield top


def _check_name(name: str, where: Location) -> None:
    if "*" in name:
        raise SpecificationError("include takes no pattern: name each file", where)
    if Path(name).suffix.lower() != ".toml":
        raise SpecificationError(
            f"include takes manifests, which end in .toml, not {name!r}; "
            "name a model as the file of a [[component]]",
            where,
        )


@dataclass(frozen=True, slots=True)
class _Joined(Table):
    _parts: Sequence[Table]

    def at(self, key: str) -> Location:
        return self._having(key)[-1].at(key)

    def table(self, key: str) -> Table:
        return _joined([part.table(key) for part in self._having(key)], (*self._path, key))

    def entries(self, key: str) -> list[Table]:
        return [entry for part in self._parts for entry in part.entries(key)]

    def places(self, key: str) -> dict[str, Location]:
        return {name: at for part in self._parts for name, at in part.places(key).items()}

    def _having(self, key: str) -> Sequence[Table]:
        return [part for part in self._parts if key in part.values] or self._parts[-1:]


def _joined(parts: Sequence[Table], path: KeyPath) -> Table:
    if len(parts) == 1:
        return parts[0]
    givers: dict[str, list[Table]] = {}
    for part in parts:
        for key in part.values:
            givers.setdefault(key, []).append(part)
    values = {key: _value(key, tables, path) for key, tables in givers.items()}
    return _Joined(values, parts[-1].where, path, {}, parts)


def _value(key: str, parts: Sequence[Table], path: KeyPath) -> Any:
    """What the files that give `key` say together."""
    values = [part.values[key] for part in parts]
    if len(parts) == 1:
        return values[0]
    if all(isinstance(each, dict) for each in values):
        if not path or (*path, key) in _OPEN_TABLES:
            return _joined([part.table(key) for part in parts], (*path, key)).values
    elif all(isinstance(each, list) for each in values):
        items = [item for each in values for item in each]
        if not path or all(isinstance(item, dict) for item in items):
            return items
    other = next((part for part in parts if part.values[key] != values[0]), None)
    if other is None and not isinstance(values[0], dict):  # a table's paths depend on its file
        return values[0]
    raise SpecificationError(
        f"{key!r} is already given at {parts[0].at(key)}; keep it in one file",
        (other or parts[1]).at(key),
    )
