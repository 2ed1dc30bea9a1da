"""Reads a manifest's `[classes]`: lists of members, FHIR ValueSets, and unions of other classes."""

from collections.abc import Iterable
from typing import NamedTuple

from spec_compiler.errors import Location, SpecificationError
from spec_compiler.model.spelling import canonical, suggestion
from spec_compiler.model.terms import as_key
from spec_compiler.readers.sources import Sources
from spec_compiler.readers.toml import Table
from spec_compiler.readers.valuesets import codes_in
from spec_compiler.readers.vocabulary import check_name

_MAX_DEPTH = 100
_KEYS = {"members": list, "classes": list, "valueset": str, "url": str}

_Members = dict[str, None]
"""A set that keeps the author's order, which advice takes as the order of preference."""


class Classes(NamedTuple):
    """As `Specification` has them."""

    members: dict[str, _Members]
    spellings: dict[str, str]
    displays: dict[str, str]


def read_classes(table: Table, sources: Sources) -> Classes:
    displays: dict[str, str] = {}
    classes: dict[str, _Members] = {}
    spellings: dict[str, str] = {}
    keys: dict[object, str | None] = {}

    def keyed(members: Iterable[object], where: Location) -> _Members:
        found: _Members = {}
        for member in members:
            if type(member) not in (str, int) or not (key := keys.get(member) or as_key(member)):
                raise SpecificationError(
                    f"a member must be a name in quotes, not {member!r:.60}", where
                )
            if keys.setdefault(member, key) != member and isinstance(member, str):
                spellings.setdefault(key, canonical(member))
            found[key] = None
        return found

    def read(name: str, above: tuple[str, ...]) -> _Members:
        if name not in classes:
            where, value = table.at(name), table.values[name]
            check_name(name, "class", where)
            if name in above:
                circle = " -> ".join((*above[above.index(name) :], name))
                raise SpecificationError(f"the classes contain each other: {circle}", where)
            if not isinstance(value, list | dict):
                raise SpecificationError(f'write the class as a list: {name} = ["a", "b"]', where)
            classes[name] = (
                keyed(value, where) if isinstance(value, list) else composed(name, (*above, name))
            )
        return classes[name]

    def composed(name: str, above: tuple[str, ...]) -> _Members:
        own = table.table(name)
        own.check(_KEYS)
        parts = {"members": keyed(own.values.get("members", ()), own.at("members")), "classes": {}}
        if "valueset" in own.values:
            codes = codes_in(
                own.file("valueset"), own.values.get("url"), sources, own.at("valueset")
            )
            parts["valueset"] = keyed(codes, own.at("valueset"))
            displays.update({keys[code] or "": words for code, words in codes.items() if words})
        elif "url" in own.values:
            raise SpecificationError(
                "url picks a set from a file, and nothing is fetched: name the file as valueset",
                own.at("url"),
            )
        for other, where in own.places("classes").items():
            if other not in table.values:
                hint = suggestion(other, table.values) or "; a single member goes under `members`"
                raise SpecificationError(f"there is no class named {other!r}{hint}", where)
            if len(above) > _MAX_DEPTH:
                raise SpecificationError(f"classes nest more than {_MAX_DEPTH} deep", where)
            parts["classes"] |= read(other, above)
        return {member: None for key in own.values for member in parts.get(key, ())}

    return Classes({name: read(name, ()) for name in table.values}, spellings, displays)
