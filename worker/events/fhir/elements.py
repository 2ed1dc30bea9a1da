"""FHIR's data types, read from JSON that may be anything."""

import re
from typing import Any, TypeVar

from spec_compiler import EventError
from spec_compiler.internal import parsed
from worker.events.feeds.values import Amount, Code, Concept

T = TypeVar("T")
Json = dict[str, Any]

_JSON_TYPES = {dict: "an object", list: "a list", str: "text", bool: "true or false"}
_UCUM = "http://unitsofmeasure.org"
_NO_CODE = re.compile(r"(NullFlavor|data-absent-reason)$")
_LEAP_SECOND = re.compile(r"(?<=T\d\d:\d\d):60(\.\d+)?")
_LONGEST_TIME = 64


def field(parent: Json | None, name: str, expected: type[T]) -> T | None:
    value = None if parent is None else parent.get(name)
    if value is not None and not isinstance(value, expected):
        raise EventError(f"{name} must be {_JSON_TYPES[expected]}")
    return value


def text(parent: Json | None, name: str) -> str:
    value = parent.get(name, "") if parent else ""
    return value if type(value) is str else field(parent, name, str) or ""


def items(parent: Json | None, name: str) -> list[Json]:
    if not (found := field(parent, name, list)):
        return []
    if not all(isinstance(each, dict) for each in found):
        raise EventError(f"each {name} must be an object")
    return found


def one_or_more(parent: Json, name: str) -> list[Json]:
    """For an element that repeats only in some releases."""
    return [parent[name]] if isinstance(parent.get(name), dict) else items(parent, name)


def concept(parent: Json | None, name: str) -> Concept:
    return concept_of(field(parent, name, dict))


def concept_of(given: Json | None) -> Concept:
    """A CodeableConcept, or one Coding."""
    codings = [given] if given and "code" in given else items(given, "coding")
    codes = [Code.of(text(c, "system"), text(c, "code"), text(c, "display")) for c in codings]
    return Concept(
        [each for each in codes if each.code and not _NO_CODE.search(each.system)],
        text(given, "text") or next((each.display for each in codes if each.display), ""),
    )


def words(parent: Json | None, name: str) -> set[str]:
    """The codes of a status, which is text in some releases and a CodeableConcept in others."""
    if parent is None or (given := parent.get(name)) is None:
        return set()
    if isinstance(given, dict):
        found = [text(each, "code") for each in items(given, "coding")] or [text(given, "text")]
    else:
        found = [text(parent, name)]
    return {each.strip().lower() for each in found} - {""}


def quantity(given: Json | None) -> Amount | None:
    if given is None or given.get("value") is None:
        return None
    # The code is for machines; the text beside it only counts where there is none.
    system, code = Code.of(text(given, "system"), text(given, "code"))[:2]
    is_ucum = bool(code) and system == _UCUM
    unit = code if is_ucum or (code and not system) else text(given, "unit") or code
    return Amount.of(given["value"], text(given, "comparator"), unit.strip(), is_ucum)


def between(given: Json | None) -> Amount | None:
    """A Range."""
    low, high = (quantity(field(given, bound, dict)) for bound in ("low", "high"))
    if low and high:
        return low.up_to(high)
    return low._replace(high=None) if low else high and high._replace(low=None)


def time(parent: Json | None, name: str) -> str | None:
    """A year or a month counts from its first day, and a leap second as the one before it."""
    if not (given := text(parent, name)):
        return None
    if len(given) < len("2026-01-01"):
        given += "-01" * (2 - given.count("-"))
    if len(given) > _LONGEST_TIME:
        raise EventError(f"{name} is too long for a time")
    if given[10:11] in (" ", "t"):
        given = f"{given[:10]}T{given[11:]}"
    if ":60" in given:
        given = _LEAP_SECOND.sub(":59.999999", given)
    parsed(given)
    return given
