"""Says what a FHIR resource means for its case, as the manifest maps it."""

from collections.abc import Iterator
from functools import partial

from msgspec.structs import replace

from spec_compiler import EventError
from spec_compiler.internal import DRUGS, CodeRule, FhirMapping
from worker.events.feeds.facts import (
    doubt_about,
    drug_facts,
    joined,
    note_unmapped,
    plain_facts,
    result_facts,
)
from worker.events.feeds.items import Fact, Item, Reading, Stage, Status, case_id, digest
from worker.events.feeds.values import Concept, Result
from worker.events.fhir.drugs import doses_of, drug_of
from worker.events.fhir.elements import (
    Json,
    between,
    concept,
    concept_of,
    field,
    items,
    one_or_more,
    quantity,
    text,
)
from worker.events.fhir.resources import Entry, carried
from worker.events.fhir.statuses import (
    changed_at,
    check_modifiers,
    end_of,
    has_no_result,
    rank_of,
    status_of,
    time_of,
    value_name,
)
from worker.events.fhir.subjects import is_anonymous, person_in, subject_in, subject_of

_PLAIN_VALUES = {
    "valueString": str,
    "valueBoolean": bool,
    "valueInteger": int,
    "valueDateTime": str,
    "valueTime": str,
}
_LONGEST_ID = 200
_DATE_ONLY = "it has a date but no time, so its order within that day is unknown"


def read_resource(
    entry: Entry,
    mapping: FhirMapping | None,
    reading: Reading,
    *,
    drafts: bool = False,
    otherwise: str | None = None,
) -> None:
    """Adds to `reading`. With `drafts`, an order that is only being considered counts.

    `otherwise` is the case of a deletion, which has no body to say so.
    """
    try:
        if mapping is None:
            raise EventError("this is FHIR, but the specification has no [fhir] mapping")
        if entry.fault is not None:
            _report(entry, entry.fault, mapping, reading)
        elif entry.kind == "Patient":
            found = list(_of_patient(entry, mapping)) if mapping.case == "patient" else []
            reading.items += found
            reading.skipped += [entry.kind] * (not found)
        elif entry.kind == "MedicationOrder" and "MedicationRequest" in mapping.systems:
            raise EventError("this is FHIR DSTU2, which is not read; send R4, STU3 or R5")
        elif entry.kind in mapping.systems and is_anonymous(entry.resource):
            _read_deletion(entry, otherwise, reading)
        elif entry.kind in mapping.systems:
            _read(entry, mapping, reading, drafts)
        else:
            reading.skipped.append(entry.kind)
    except EventError as error:
        reading.errors.append(entry.error(error.cause))


def _report(entry: Entry, fault: str, mapping: FhirMapping, reading: Reading) -> None:
    if not entry.is_bodiless:
        raise EventError(fault)
    if entry.kind in (*mapping.systems, "Bundle"):
        reading.doubts.append(entry.error(fault))
    else:
        reading.skipped.append(entry.kind)


def _of_patient(entry: Entry, mapping: FhirMapping) -> Iterator[Item]:
    links = [
        (kind, field(each, "other", dict) or {})
        for each in items(entry.resource, "link")
        if (kind := text(each, "type")) in ("replaced-by", "replace", "replaces")
    ]
    person = person_in(entry.resource) if mapping.age or mapping.sex else None
    if not (links or person):
        return
    own = case_id(subject_of(entry, mapping).case_id)
    if person:
        yield Item(case_id=own, key="", person=person, where=entry.where)
    for kind, link in links:
        other = case_id(subject_in(link, mapping).case_id)
        merged, survivor = (other, own) if kind == "replaces" else (own, other)
        if merged != survivor:
            yield Item(case_id=merged, key="", merge_into=survivor, where=entry.where)


def _read(entry: Entry, mapping: FhirMapping, reading: Reading, drafts: bool) -> None:
    """What gives no event is still an item, as it may be the new version of something that did."""
    resource, warnings = entry.resource, list[str]()
    facts: list[Fact] = []
    try:
        status, stage = status_of(resource, drafts=drafts)
    except EventError:
        if _facts(entry, mapping, reading, warnings):
            raise
        status, stage = Status.STANDS, Stage.FINAL
    else:
        if status is not Status.VOID:
            facts = _facts(entry, mapping, reading, warnings)
    if facts:
        check_modifiers(resource, mapping.harmless)
    else:
        reading.skipped.append(entry.kind)
    try:
        reading.items.append(_item(entry, mapping, (status, stage), facts, warnings))
    except EventError:
        if facts:
            raise


def _read_deletion(entry: Entry, case: str | None, reading: Reading) -> None:
    if case is None:
        reading.doubts.append(entry.error("it was deleted, but there is no telling whose it was"))
        return
    rank, key = rank_of(entry.resource, Stage.AMENDED), _key(entry, None)
    reading.items.append(
        Item(case_id=case_id(case), key=key, status=Status.VOID, rank=rank, source=entry.base)
    )


def _item(
    entry: Entry,
    mapping: FhirMapping,
    standing: tuple[Status, Stage],
    facts: list[Fact],
    warnings: list[str],
) -> Item:
    resource, (status, stage) = entry.resource, standing
    subject, start = subject_of(entry, mapping), time_of(resource)
    end = None
    try:
        end = end_of(resource, start) if any(each.ended for each in facts) else None
    except EventError as error:
        warnings.append(f"the time of its end cannot be read: {error.cause}")
    is_untimed = (
        start and "T" not in start and entry.kind not in ("Condition", "AllergyIntolerance")
    )
    return Item(
        case_id=case_id(subject.case_id),
        key=_key(entry, start),
        status=status,
        facts=tuple(facts),
        is_result=entry.kind == "Observation",
        timestamp=start,
        end=end,
        changed=changed_at(resource),
        rank=rank_of(resource, stage),
        edition=digest(status, facts, start, end),
        identity=(entry.kind, resource.get("id") or resource),
        source=entry.base,
        person=person_in(resource) if mapping.age or mapping.sex else None,
        register=subject.register,
        warnings=(*subject.warnings, *warnings, *[_DATE_ONLY] * bool(is_untimed)),
        where=entry.where,
    )


def _key(entry: Entry, start: str | None) -> str:
    """An id that a Bundle made up is another in the next one, but an identifier is not."""
    resource = entry.resource
    name = str(resource.get("id") or "")
    is_made_up = not name or carried(resource, "local")
    if is_made_up and (given := one_or_more(resource, "identifier")):
        # The results of one specimen may share an identifier.
        what = [v for k, v in resource.items() if k in ("code", "medicationCodeableConcept")]
        name = digest(given, what, start)
    return f"{entry.kind}/{name if 0 < len(name) <= _LONGEST_ID else digest(name or resource)}"


def _facts(entry: Entry, mapping: FhirMapping, reading: Reading, warnings: list[str]) -> list[Fact]:
    kind, resource, what = entry.kind, entry.resource, None
    if kind in DRUGS:
        drug, what = drug_of(resource, mapping.harmless), "drug"
        concepts = [drug.product, *(each.concept for each in drug.ingredients)]
        doses = partial(doses_of, resource)
        facts = drug_facts(kind, drug.product, drug.ingredients, doses, mapping, warnings)
        if drug.unknown and (facts or any(each.codes for each in concepts)):
            reading.doubts.append(entry.error(drug.unknown[0]))
    elif kind == "Observation":
        holders = [resource, *items(resource, "component")]
        concepts = [concept(each, "code") for each in holders]
        if not (facts := _observed(holders, mapping, warnings)) and has_no_result(resource):
            return []
    else:
        concepts = _concepts(resource)
        facts = plain_facts(kind, concepts, mapping)
        what = "allergen" if kind == "AllergyIntolerance" else None
    if not facts:
        note_unmapped(kind, concepts, mapping, reading)
        if doubt := doubt_about(kind, concepts, mapping, what):
            reading.doubts.append(entry.error(doubt))
    return facts


def _concepts(resource: Json) -> list[Concept]:
    if resource["resourceType"] == "Encounter":
        return [concept_of(e) for name in ("class", "type") for e in one_or_more(resource, name)]
    reactions = [concept(each, "substance") for each in items(resource, "reaction")]
    return [concept(resource, "code"), *reactions]


def _observed(holders: list[Json], mapping: FhirMapping, warnings: list[str]) -> list[Fact]:
    """A component may be an activity of its own, or add to all of its observation's."""
    if all(map(has_no_result, holders[1:] or holders)) and value_name(holders[0]) is None:
        return []
    found = [
        fact
        for number, holder in enumerate(holders)
        if not (number and has_no_result(holder))
        for fact in result_facts(
            "Observation", concept(holder, "code"), partial(_result, holder, warnings), mapping
        )
    ]
    events = joined(each for each in found if each.activity)
    shared = [each for each in found if not each.activity]
    return [joined([e, *(replace(s, activity=e.activity) for s in shared)])[0] for e in events]


def _result(holder: Json, warnings: list[str], rule: CodeRule) -> Result | None:
    found: Result | None = None
    if (name := value_name(holder)) == "valueQuantity":
        found = quantity(field(holder, name, dict))
    elif name == "valueRange":
        found = between(field(holder, name, dict))
    elif name == "valueCodeableConcept":
        found = concept(holder, name)
    elif name is not None and not isinstance(found := holder[name], _PLAIN_VALUES.get(name, ())):
        raise EventError(f"{rule.attribute} is a {name:.40}, which cannot be compared")
    if found is None:
        warnings.append(f"the result has no value for {rule.attribute}")
    return found
