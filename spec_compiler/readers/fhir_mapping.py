"""Reads a manifest's `[fhir]` table and its `[[fhir.code]]` entries."""

from spec_compiler.errors import SpecificationError
from spec_compiler.model.fhir import RESOURCES, CodeRule, FhirMapping
from spec_compiler.model.spelling import suggestion
from spec_compiler.model.values import Value
from spec_compiler.readers.toml import Table

_TEXT_KEYS = ("resource", "system", "code", "activity", "attribute", "unit")
_CODE_KEYS = dict.fromkeys(_TEXT_KEYS, str) | {"values": dict, "attributes": dict}
_WITH_VALUES = ("Observation", "MedicationAdministration", "MedicationRequest")


def read_fhir_mapping(table: Table) -> FhirMapping:
    table.check({"case": str, "code": list})
    case = table.values.get("case", "patient")
    if case not in ("patient", "encounter"):
        raise SpecificationError('case must be "patient" or "encounter"', table.at("case"))
    rules: dict[tuple[str, str, str], CodeRule] = {}
    for entry in table.entries("code"):
        entry.check(_CODE_KEYS)
        for key in ("resource", "system", "code"):
            if key not in entry.values:
                raise SpecificationError(f"the entry needs a {key}", entry.where)
        resource, system, code = (entry.values[key] for key in ("resource", "system", "code"))
        if resource not in RESOURCES:
            hint = suggestion(resource, RESOURCES) or f"; there are {', '.join(RESOURCES)}"
            raise SpecificationError(f"cannot map {resource!r}{hint}", entry.at("resource"))
        if (resource, system, code) in rules:
            raise SpecificationError(f"{resource} {code} is mapped twice", entry.at("code"))
        rules[resource, system, code] = _rule(entry)
    return FhirMapping(case, rules)


def _rule(entry: Table) -> CodeRule:
    given = entry.values
    if "activity" not in given and not (
        "attribute" in given and given["resource"] == "Observation"
    ):
        raise SpecificationError(
            "the entry needs an activity or, for an Observation's component, an attribute",
            entry.where,
        )
    if "attribute" in given and given["resource"] not in _WITH_VALUES:
        raise SpecificationError(f"a {given['resource']} has no value", entry.at("attribute"))
    for key, needs in (("unit", "attribute"), ("values", "attribute"), ("attributes", "activity")):
        if key in given and needs not in given:
            raise SpecificationError(f"{key} is of no use without an {needs}", entry.at(key))
    for key in ("values", "attributes"):
        if not all(isinstance(each, Value) for each in given.get(key, {}).values()):
            raise SpecificationError(f"{key} may hold text, numbers and booleans", entry.at(key))
    return CodeRule(
        given.get("activity"),
        given.get("attribute"),
        given.get("unit"),
        given.get("values", {}),
        given.get("attributes", {}),
    )
