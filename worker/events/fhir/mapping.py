"""Turns a FHIR resource into events, as the manifest says."""

from collections.abc import Iterator

import msgspec
from xxhash import xxh3_64_hexdigest

from spec_compiler import Event, EventError
from spec_compiler.internal import CodeRule, FhirMapping, Value, as_number
from worker.events.fhir.resources import Entry, Json, case_of, field, items, time_of
from worker.events.record import checked_event

# What was wrong or was called off, and what has not happened yet.
_NO_EVENT = {
    "entered-in-error",
    "cancelled",
    "not-done",
    "refuted",
    "draft",
    "preparation",
    "registered",
}
_PLAIN_VALUES = {
    "valueString": str,
    "valueBoolean": bool,
    "valueInteger": int,
    "valueDateTime": str,
    "valueTime": str,
}


def events_of(entry: Entry, mapping: FhirMapping | None) -> list[Event]:
    """None for a resource that is not mapped or did not happen; several for combined drugs."""
    try:
        if mapping is None:
            raise EventError("this is FHIR, but the specification has no [fhir] mapping")
        return list(_events(entry.resource, mapping))
    except EventError as error:
        raise entry.error(error.cause) from None


def _events(resource: Json, mapping: FhirMapping) -> Iterator[Event]:
    kind = resource["resourceType"]
    if kind not in mapping.resources or not _happened(resource):
        return
    by_activity: dict[str, dict[str, Value]] = {}
    for rule in _rules(kind, _concepts(resource), mapping):
        if rule.activity is not None:
            attributes = by_activity.setdefault(rule.activity, {})
            attributes |= {**rule.attributes, **_attribute(_valued(resource), rule)}
    for component in items(resource, "component"):
        for rule in _rules(kind, [field(component, "code", dict)], mapping):
            # A component may be an activity of its own, or add to its observation's.
            if rule.activity is not None:
                by_activity.setdefault(rule.activity, {}).update(rule.attributes)
            for activity, attributes in by_activity.items():
                if rule.activity in (None, activity):
                    attributes |= _attribute(component, rule)

    for activity, attributes in by_activity.items():
        # The same again counts once, whatever its status; a corrected value is news.
        identity = (kind, resource.get("id") or resource, activity, attributes)
        yield checked_event(
            {
                "case_id": case_of(resource, mapping.case),
                "activity": activity,
                "attributes": attributes,
                "timestamp": time_of(resource),
                "id": xxh3_64_hexdigest(msgspec.json.encode(identity, order="sorted")),
            }
        )


def _happened(resource: Json) -> bool:
    verification = field(resource, "verificationStatus", dict)
    statuses = {field(resource, "status", str), *(code for _, code in _codes(verification))}
    return statuses.isdisjoint(_NO_EVENT) and not field(resource, "doNotPerform", bool)


def _concepts(resource: Json) -> list[Json | None]:
    """What the resource is about."""
    if not resource["resourceType"].startswith("Medication"):
        substances = [field(each, "substance", dict) for each in items(resource, "reaction")]
        return [field(resource, "code", dict), *substances]
    if (link := field(resource, "medicationReference", dict)) is None:
        return [field(resource, "medicationCodeableConcept", dict)]
    reference = field(link, "reference", str)
    for medication in items(resource, "contained"):
        if f"#{medication.get('id')}" == reference:
            ingredients = items(medication, "ingredient")
            return [
                field(medication, "code", dict),
                *(field(each, "itemCodeableConcept", dict) for each in ingredients),
            ]
    # To skip it as unmapped could hide the very drug that a rule is about.
    raise EventError(
        f"the drug is unknown, as {reference!r:.70} is neither contained nor in the same bundle"
    )


def _codes(concept: Json | None) -> list[tuple[str, str]]:
    return [
        (field(coding, "system", str) or "", field(coding, "code", str) or "")
        for coding in items(concept, "coding")
    ]


def _rules(kind: str, concepts: list[Json | None], mapping: FhirMapping) -> list[CodeRule]:
    keys = [(kind, *code) for concept in concepts for code in _codes(concept)]
    return [mapping.rules[key] for key in keys if key in mapping.rules]


def _valued(resource: Json) -> Json:
    """The resource, or its dose in the shape of an observation's value."""
    if not resource["resourceType"].startswith("Medication"):
        return resource
    doses = [
        field(each, "doseQuantity", dict)
        for instruction in items(resource, "dosageInstruction")
        for each in items(instruction, "doseAndRate")
    ]
    return {
        "valueQuantity": field(field(resource, "dosage", dict), "dose", dict)
        or next(iter(doses), None)
    }


def _attribute(holder: Json, rule: CodeRule) -> dict[str, Value]:
    name = next(
        (k for k, v in holder.items() if str(k).startswith("value") and v is not None), None
    )
    if rule.attribute is None or name is None:
        return {}
    value: Value | None
    if name == "valueQuantity":
        value = _quantity(field(holder, name, dict) or {}, rule)
    elif rule.unit is not None:
        raise EventError(f"{rule.attribute} should be a quantity in {rule.unit}, but is a {name}")
    elif name == "valueCodeableConcept":
        value = _coded(field(holder, name, dict) or {}, rule)
    elif isinstance(holder[name], _PLAIN_VALUES.get(name, ())):
        value = rule.values.get(holder[name], holder[name])
    else:
        raise EventError(f"{rule.attribute} is a {name}, which cannot be compared")
    return {} if value is None else {rule.attribute: value}


def _quantity(quantity: Json, rule: CodeRule) -> Value | None:
    if quantity.get("value") is None:
        return None
    # The code is for machines; the text beside it only counts where there is none.
    unit = field(quantity, "code", str) or field(quantity, "unit", str)
    if unit != rule.unit:
        wanted = "the mapping declares no unit" if rule.unit is None else f"not in {rule.unit}"
        raise EventError(f"{rule.attribute} is in {unit or 'no unit'!s:.40}, and {wanted}")
    if comparator := field(quantity, "comparator", str):
        raise EventError(f"{rule.attribute} is only known to be {comparator:.2} a value")
    if (number := as_number(quantity["value"])) is None:
        raise EventError(f"the value of {rule.attribute} is no number")
    return number


def _coded(concept: Json, rule: CodeRule) -> Value | None:
    codes = [code for _, code in _codes(concept) if code] or [field(concept, "text", str) or ""]
    if not rule.values:
        return codes[0] or None
    for code in codes:
        if code in rule.values:
            return rule.values[code]
    raise EventError(f"the values of {rule.attribute} have no entry for {codes[0]!r:.70}")
