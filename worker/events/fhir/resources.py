"""The parts of FHIR R4 that need no mapping: bundles, references, subjects and times."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import tzinfo
from typing import Any, NamedTuple, TypeVar

from spec_compiler import EventError
from spec_compiler.internal import RESOURCES, Location, parsed

T = TypeVar("T")
Json = dict[str, Any]

_TIMES = (
    *("effectiveDateTime", "effectiveInstant", "effectivePeriod", "issued", "authoredOn"),
    *("performedDateTime", "performedPeriod", "onsetDateTime", "onsetPeriod", "recordedDate"),
)
_CASE_FIELDS = {"patient": ("subject", "patient"), "encounter": ("encounter", "context")}
_LITERAL = re.compile(r"(?:^|/)([A-Z]\w+)/([^/?]+)(?:/_history/[^/]+)?$")
_JSON_TYPES = {dict: "an object", list: "a list", str: "text", bool: "true or false"}


class Entry(NamedTuple):
    resource: Json
    url: str | None
    where: Location | None

    def error(self, cause: str) -> EventError:
        name = "/".join(
            str(self.resource[k])[:70] for k in ("resourceType", "id") if k in self.resource
        )
        return EventError(f"{name}: {cause}", self.where)


def field(parent: Json | None, name: str, expected: type[T]) -> T | None:
    value = None if parent is None else parent.get(name)
    if value is not None and not isinstance(value, expected):
        raise EventError(f"{name} must be {_JSON_TYPES[expected]}")
    return value


def items(parent: Json | None, name: str) -> list[Json]:
    found = field(parent, name, list) or []
    if not all(isinstance(each, dict) for each in found):
        raise EventError(f"each {name} must be an object")
    return found


def entries(document: Json, where: Location | None, url: str | None = None) -> Iterator[Entry]:
    """The resource itself, or all those of a Bundle."""
    this = Entry(document, url, where)
    try:
        if field(document, "resourceType", str) is None:
            raise EventError("a FHIR resource needs a resourceType")
        inner = [
            (field(entry, "resource", dict), field(entry, "fullUrl", str))
            for entry in (items(document, "entry") if document["resourceType"] == "Bundle" else ())
        ]
    except EventError as error:
        raise this.error(error.cause) from None
    if document["resourceType"] != "Bundle":
        yield this
    for resource, inner_url in inner:
        if resource is not None:  # a deletion, or a response without a body
            yield from entries(resource, where, inner_url)


def standalone(all_entries: list[Entry], zone: tzinfo) -> list[Entry]:
    """The entries in order of time, each with what it needs of the others copied into it.

    One that has no time stays after the one before it.
    """
    targets = {f"{e.resource['resourceType']}/{e.resource.get('id')}": e for e in all_entries}
    targets |= {entry.url: entry for entry in all_entries if entry.url}
    timed, latest = [], float("-inf")
    for entry in all_entries:
        if entry.resource["resourceType"] in RESOURCES:
            # Mapping meets the same fault, and reports it if the resource matters.
            with suppress(EventError):
                _resolve(entry, targets)
                time = time_of(entry.resource)
                latest = latest if time is None else parsed(time, zone).timestamp()
        timed.append((latest, entry))
    return [entry for _, entry in sorted(timed, key=lambda pair: pair[0])]


def _resolve(entry: Entry, targets: dict[str, Entry]) -> None:
    resource = entry.resource
    if "id" not in resource and entry.url:
        resource["id"] = _id_in(entry.url)
    for name in ("subject", "patient", "encounter", "context", "medicationReference"):
        link = field(resource, name, dict)
        reference = field(link, "reference", str) or ""
        literal = _LITERAL.search(reference)
        target = targets.get(reference) or (literal and targets.get("/".join(literal.groups())))
        if link is None or not target:
            continue
        target_id = target.resource.get("id") or _id_in(reference)
        if name == "medicationReference":
            resource["contained"] = [
                *items(resource, "contained"),
                target.resource | {"id": target_id},
            ]
            link["reference"] = f"#{target_id}"
        else:
            link["reference"] = f"{target.resource['resourceType']}/{target_id}"


def _id_in(url: str) -> str:
    return literal[2] if (literal := _LITERAL.search(url)) else url.rpartition(":")[2]


def case_of(resource: Json, case: str) -> str:
    """The id of the resource's `patient` or `encounter`."""
    links = [field(resource, name, dict) for name in _CASE_FIELDS[case]]
    reference = next(filter(None, (field(link, "reference", str) for link in links)), "")
    literal = _LITERAL.search(reference)
    if reference.startswith("urn:uuid:") or (literal and literal[1].lower() == case):
        return _id_in(reference)
    found = f", but {reference[:70]!r}" if reference else ""
    raise EventError(f"there is no reference to a {case.title()} by its id{found}")


def time_of(resource: Json) -> str | None:
    """A period counts from its start, and a year or a month from its first day."""
    for name in _TIMES:
        if name.endswith("Period"):
            period = field(resource, name, dict)
            time = field(period, "start", str) or field(period, "end", str)
        else:
            time = field(resource, name, str)
        if time:
            return time + "-01" * (2 - time.count("-")) if len(time) < len("2026-01-01") else time
    return None
