"""Reads a manifest's `[fhir]` and `[hl7]` tables, and their `code` entries."""

import math
import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from spec_compiler.errors import SpecificationError
from spec_compiler.model.feeds import (
    ANY,
    DRUGS,
    RESOURCES,
    SEGMENTS,
    ClassRule,
    CodeRule,
    FhirMapping,
    Hl7Mapping,
    system_named,
)
from spec_compiler.model.specification import Specification
from spec_compiler.model.spelling import suggestion
from spec_compiler.model.terms import Member, terms_in
from spec_compiler.model.values import Value
from spec_compiler.readers.toml import Table

_FEED_KEYS = {"case": str, "code": list, "identifier": str, "age": str, "sex": str}
_TEXT_KEYS = ("system", "code", "class", "activity", "ended", "attribute", "code_as", "unit")
_CODE_KEYS = dict.fromkeys(_TEXT_KEYS, str) | {"values": dict, "attributes": dict, "factors": dict}
_NEEDS = {
    "unit": "attribute",
    "values": "attribute",
    "factors": "unit",
    "attributes": "activity",
    "code_as": "activity",
    "ended": "activity",
}
_WITH_VALUES = ("Observation", *DRUGS, "OBX", "RXA", "RXE", "RXO")
_WITHOUT_END = ("Observation", "DiagnosticReport", "OBX", "PR1")


class _Feed(NamedTuple):
    stay: str
    kind: str
    """The key that says what an entry is for."""
    kinds: tuple[str, ...]


_FHIR = _Feed("encounter", "resource", RESOURCES)
_HL7 = _Feed("visit", "segment", SEGMENTS)


def read_fhir_mapping(table: Table, specification: Specification) -> FhirMapping:
    table.check(_FEED_KEYS | {"servers": dict, "harmless_modifiers": list})
    servers = table.table("servers")
    servers.check(dict.fromkeys(servers.values, str))
    return FhirMapping(
        **_shared(table, _FHIR, specification),
        servers={base.rstrip("/"): prefix for base, prefix in servers.values.items()},
        harmless=tuple(table.names("harmless_modifiers")),
    )


def read_hl7_mapping(table: Table, specification: Specification) -> Hl7Mapping:
    table.check(_FEED_KEYS | {"events": dict, "only_production": bool})
    events = table.table("events")
    events.check(dict.fromkeys(events.values, str))
    for trigger in events.values:
        if not re.fullmatch(r"A[0-9]{2}", trigger):
            raise SpecificationError(
                f"events takes ADT triggers such as A01, not {trigger[:60]!r}; "
                "map results and drugs with [[hl7.code]]",
                events.at(trigger),
            )
    return Hl7Mapping(
        **_shared(table, _HL7, specification),
        events=dict(events.values),
        only_production=table.values.get("only_production", False),
    )


def _shared(table: Table, feed: _Feed, specification: Specification) -> dict[str, Any]:
    case = table.values.get("case", "patient")
    if case not in ("patient", feed.stay):
        raise SpecificationError(f'case must be "patient" or "{feed.stay}"', table.at("case"))
    rules: dict[tuple[str, str, str], CodeRule] = {}
    classes, seen = [], set()
    for entry in table.entries("code"):
        entry.check({feed.kind: str} | _CODE_KEYS)
        kind, system, key = _subject(entry, feed)
        name, rule = entry.values.get(key, ANY), _rule(entry, kind)
        # A class may stand for several activities.
        same = (kind, system_named(system), key, name, key == "class" and rule.activity)
        if same in seen:
            raise SpecificationError(f"{kind} {name} is mapped twice", entry.at(key))
        seen.add(same)
        if key == "class":
            members = _members(entry, specification.classes)
            classes.append(ClassRule(kind, system_named(system), name, members, rule))
        else:
            rules[kind, system, name] = rule
    return {
        "case": case,
        "rules": rules,
        "classes": tuple(classes),
        **{key: table.values.get(key) or None for key in ("identifier", "age", "sex")},
        "revises": specification.continuous,
        "expected": _expected(specification, {each.attribute for each in rules.values()}),
    }


def _expected(specification: Specification, attributes: set[str | None]) -> dict[str, set[str]]:
    expected = {name: set(map(str.casefold, each)) for name, each in specification.texts().items()}
    for term in terms_in(specification.tests()):
        if isinstance(term, Member) and term.attribute in attributes:
            expected.setdefault(term.attribute, set()).update(specification.classes[term.group])
    return expected


def _subject(entry: Table, feed: _Feed) -> tuple[str, str, str]:
    """The kind and the system that the entry is for, and whether by `code` or by `class`."""
    given = entry.values
    if (kind := given.get(feed.kind)) is None:
        raise SpecificationError(f"the entry needs a {feed.kind}", entry.where)
    if "class" in given and "code" in given:
        raise SpecificationError("give a class or a code, not both", entry.at("class"))
    for_all = kind == "Encounter" and given.keys().isdisjoint(("system", "code"))
    for key in () if for_all or "class" in given else ("system", "code"):
        if not given.get(key) and (key == "code" or feed is _FHIR):
            raise SpecificationError(f"the entry needs a {key}, or a class", entry.where)
    if kind not in feed.kinds:
        hint = suggestion(kind, feed.kinds) or f"; there are {', '.join(feed.kinds)}"
        raise SpecificationError(f"cannot map {kind!r}{hint}", entry.at(feed.kind))
    return kind, given.get("system", ANY), "class" if "class" in given else "code"


def _members(entry: Table, classes: Mapping[str, Collection[str]]) -> tuple[str, ...]:
    if (name := entry.values["class"]) not in classes:
        hint = suggestion(name, classes) or "; list it under [classes]"
        raise SpecificationError(f"there is no class {name!r}{hint}", entry.at("class"))
    return tuple(sorted(classes[name]))


def _rule(entry: Table, kind: str) -> CodeRule:
    given = entry.values
    if "activity" not in given and not ("attribute" in given and kind == "Observation"):
        other = " or, for an Observation's component, an attribute" * (kind in RESOURCES)
        raise SpecificationError(f"the entry needs an activity{other}", entry.where)
    if "attribute" in given and kind not in _WITH_VALUES:
        raise SpecificationError(f"a {kind} has no value", entry.at("attribute"))
    if "ended" in given and kind in _WITHOUT_END:
        raise SpecificationError(f"a {kind} does not last, so it has no end", entry.at("ended"))
    for key, needs in _NEEDS.items():
        if key in given and needs not in given:
            article = "a" if needs == "unit" else "an"
            raise SpecificationError(f"{key} is of no use without {article} {needs}", entry.at(key))
    for key in ("values", "attributes"):
        if not all(isinstance(each, Value) for each in given.get(key, {}).values()):
            raise SpecificationError(f"{key} may hold text, numbers and booleans", entry.at(key))
    for factor in given.get("factors", {}).values():
        if type(factor) not in (int, float) or not 0 < factor < math.inf:
            raise SpecificationError("factors may hold numbers above 0", entry.at("factors"))
    return CodeRule(
        given.get("activity"),
        given.get("attribute"),
        given.get("unit"),
        given.get("values", {}),
        given.get("attributes", {}),
        code_as=given.get("code_as"),
        ended=given.get("ended"),
        factors=given.get("factors", {}),
    )
