"""Whose a resource is."""

import re
from typing import NamedTuple

from spec_compiler import EventError
from spec_compiler.internal import FhirMapping
from worker.events.feeds.items import Person
from worker.events.fhir.elements import Json, field, one_or_more, text
from worker.events.fhir.references import identifier_in
from worker.events.fhir.resources import Entry, carried, carry, id_in, literal

_LINKS = {"patient": ("subject", "patient"), "encounter": ("encounter", "context")}
_BIRTH_DATE = re.compile(r"[0-9]{4}(-(0[1-9]|1[0-2])(-[0-3][0-9])?)?")
_LOCAL = (
    "the case id holds only within its Bundle, so another Bundle would start another case; "
    "name the patients' identifier in [fhir]"
)


class Subject(NamedTuple):
    case_id: str
    register: str | None = None
    """The server that gave out the id, where two could be taken for one."""
    warnings: tuple[str, ...] = ()


def subject_of(entry: Entry, mapping: FhirMapping) -> Subject:
    if entry.kind.lower() == mapping.case:
        return subject_in(_link_to(entry), mapping)
    return subject_in(link_of(entry.resource, mapping.case), mapping)


def link_of(resource: Json, case: str = "patient") -> Json:
    return next(filter(None, (field(resource, name, dict) for name in _LINKS[case])), {})


def is_anonymous(resource: Json) -> bool:
    """Whether it is a deletion of which no earlier version was at hand."""
    return bool(carried(resource, "deleted")) and not link_of(resource)


def subject_in(link: Json, mapping: FhirMapping) -> Subject:
    """Of a reference that has been resolved."""
    reference, kind = text(link, "reference"), mapping.case.title()
    named = literal(reference)
    is_by_id = reference.startswith("urn:uuid:") or (named and named["type"] == kind)
    if mapping.identifier and kind == "Patient" and (is_by_id or not named):
        return Subject(_identifier(link, mapping.identifier))
    if not is_by_id:
        found = f", but {reference[:70]!r}" if reference else ""
        hint = "; to go by its identifier, name that in [fhir]" * bool(
            kind == "Patient" and (identifier_in(link) or carried(link, "identifier"))
        )
        raise EventError(f"there is no reference to a {kind} by its id{found}{hint}")
    base, warnings = named and named["base"], (_LOCAL,) * bool(carried(link, "local"))
    if not (base and mapping.servers):
        return Subject(id_in(reference), base or None, warnings)
    if base not in mapping.servers:
        raise EventError(f"the server {base[:200]!r} is not among the servers in [fhir]")
    return Subject(mapping.servers[base] + id_in(reference), None, warnings)


def _identifier(link: Json, system: str) -> str:
    given = [field(each, "valueIdentifier", dict) or {} for each in carried(link, "identifier")]
    own = [each for each in given if text(each, "system") == system and text(each, "value")]
    values = {each["value"] for each in [e for e in own if e.get("use") != "old"] or own}
    if not values and (logical := identifier_in(link)) and logical[0] == system:
        values = {logical[1]}
    if len(values) > 1:
        raise EventError(f"the patient has {len(values)} identifiers of {system}")
    if not values or link.get("type", "Patient") != "Patient":
        raise EventError(
            f"the patient's identifier of {system} is neither in the reference, nor in a Patient "
            "of the same Bundle or file"
        )
    return str(values.pop())


def _link_to(entry: Entry) -> Json:
    resource = entry.resource
    own = text(resource, "id") or id_in(entry.url or "")
    link = {"reference": "/".join(filter(None, (entry.base, entry.kind, own)))}
    for each in one_or_more(resource, "identifier"):
        carry(link, "identifier", valueIdentifier=each)
    return link


def person_in(resource: Json) -> Person | None:
    """A birth date that cannot be read leaves the age absent, which a rule reports."""
    if resource["resourceType"] != "Patient":
        link = link_of(resource)
        resource = {
            name: each.get("valueString")
            for name in ("birthDate", "gender")
            for each in carried(link, name)
        }
    born, sex = (str(resource.get(name)) for name in ("birthDate", "gender"))
    person = Person(
        born[:10] if _BIRTH_DATE.fullmatch(born[:10]) else None,
        sex.lower() if sex.lower() in ("female", "male", "other") else None,
    )
    return None if person == Person() else person
