import json

import pytest

from spec_compiler import EventError, SpecificationError, load
from spec_compiler.readers.specification import read_specification
from tests.cases import EXAMPLE, manifest, read, replayed
from tests.events.feeds import on_the_topic

CODES = [
    ("Observation", "k", 'activity = "Potassium"\nattribute = "level"\nunit = "mmol/L"'),
    ("Observation", "bp", 'activity = "Pressure"'),
    ("Observation", "sys", 'attribute = "systolic"\nunit = "mm[Hg]"'),
    ("Observation", "c", 'activity = "Culture"\nattribute = "grew"\nvalues = {y = true}'),
    ("MedicationRequest", "w", 'activity = "Order"\nattributes = {drug = "warfarin"}'),
    ("MedicationAdministration", "w", 'activity = "Warfarin"\nattribute = "dose"\nunit = "mg"'),
    ("MedicationAdministration", "a", 'activity = "Amoxicillin"'),
    ("Procedure", "p", 'activity = "Endoscopy"'),
    ("Condition", "u", 'activity = "Ulcer"'),
    ("AllergyIntolerance", "a", 'activity = "Allergy"'),
]
SPEC = manifest(A="Absence2[Warfarin]") + "".join(
    f'\n[[fhir.code]]\nresource = "{kind}"\nsystem = "s"\ncode = "{code}"\n{more}'
    for kind, code, more in CODES
)


@pytest.fixture
def mapping(write):
    return read_specification(write("spec.toml", SPEC)).fhir


def concept(*codes):
    return {"coding": [{"system": "s", "code": code} for code in codes]}


def resource(kind, code=None, **fields):
    coded = "medicationCodeableConcept" if kind.startswith("Medication") else "code"
    subject = {"patient" if kind.startswith("Allergy") else "subject": {"reference": "Patient/p1"}}
    return {"resourceType": kind, **({coded: concept(code)} if code else {}), **subject, **fields}


def bundle(*resources):
    entries = [{"fullUrl": f"urn:uuid:{i}", "resource": each} for i, each in enumerate(resources)]
    return {"resourceType": "Bundle", "entry": entries}


def potassium(**quantity):
    return resource(
        "Observation", "k", id="o1", valueQuantity={"value": 6.1, "code": "mmol/L"} | quantity
    )


SYSTOLIC = {
    "code": concept("sys"),
    "valueQuantity": {"value": 120, "code": "mm[Hg]", "unit": "mmHg"},
}
LOWER = SYSTOLIC | {"valueQuantity": {"value": 90, "unit": "mmHg"}}
COMBINED = {"id": "m", "ingredient": [{"itemCodeableConcept": concept(code)} for code in "wa"]}
CONTAINED = {"medicationReference": {"reference": "#m"}, "contained": [COMBINED]}


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (potassium(), [("Potassium", {"level": 6.1})]),
        (resource("Observation", "k", dataAbsentReason={}), [("Potassium", {})]),
        (resource("Observation", "bp", component=[SYSTOLIC]), [("Pressure", {"systolic": 120})]),
        (
            resource("Observation", "c", valueCodeableConcept=concept("x", "y")),
            [("Culture", {"grew": True})],
        ),
        (resource("MedicationRequest", **CONTAINED), [("Order", {"drug": "warfarin"})]),
        (
            resource("MedicationAdministration", **CONTAINED),
            [("Warfarin", {}), ("Amoxicillin", {})],
        ),
        (
            resource("MedicationAdministration", "w", dosage={"dose": {"value": 5, "unit": "mg"}}),
            [("Warfarin", {"dose": 5})],
        ),
        (resource("Procedure", "p"), [("Endoscopy", {})]),
        (resource("Condition", "u"), [("Ulcer", {})]),
        (resource("AllergyIntolerance", "a"), [("Allergy", {})]),
        (resource("Procedure", "other"), []),
        (resource("Procedure") | {"code": {"coding": [{"system": "other", "code": "p"}]}}, []),
        ({"resourceType": "Claim"}, []),
        *(
            (resource("Procedure", "p", status=s), [])
            for s in ("entered-in-error", "cancelled", "not-done")
        ),
        (resource("Condition", "u", verificationStatus=concept("entered-in-error")), []),
        (resource("MedicationRequest", "w", doNotPerform=True), []),
    ],
)
def test_each_kind_as_a_file_and_as_a_record(mapping, given, expected):
    notes = []
    events = read(json.dumps(given, indent=2), notes, mapping)
    assert [(each.activity, each.attributes) for each in events] == expected
    assert {each.case_id for each in events} <= {"p1"}
    assert any(note.endswith(f"{given['resourceType']} (1)") for note in notes) == (not expected)
    assert on_the_topic([json.dumps(given)], mapping).events == events


def test_a_bundle_and_ndjson_are_put_in_order_with_their_references_resolved(write):
    inside = {"subject": {"reference": "urn:uuid:0"}, "encounter": {"reference": "urn:uuid:1"}}
    drug = {"medicationReference": {"reference": "Medication/m"}}
    resources = [
        {"resourceType": "Patient", "id": "p1"},
        {"resourceType": "Encounter", "id": "visit"},
        resource("MedicationRequest", authoredOn="2026-03-11T10:00:00+01:00", **drug) | inside,
        resource("Condition", "u", onsetDateTime="2025") | inside,
        {"resourceType": "Medication", **COMBINED},
    ]
    for case, case_id in (("patient", "p1"), ("encounter", "visit")):
        mapping = read_specification(write("s.toml", f'fhir.case = "{case}"\n{SPEC}')).fhir
        events = read(json.dumps(bundle(*resources)), mapping=mapping)
        assert [(each.case_id, each.activity, each.timestamp) for each in events] == [
            (case_id, "Ulcer", "2025-01-01"),
            (case_id, "Order", "2026-03-11T10:00:00+01:00"),
        ]
    lines = "\n".join(map(json.dumps, resources)).replace(
        "urn:uuid:1", "http://h/Encounter/visit/_history/2"
    )
    assert [(e.case_id, e.activity) for e in read(lines, mapping=mapping)] == [
        ("visit", "Ulcer"),
        ("visit", "Order"),
    ]


def test_the_same_resource_counts_once_but_a_corrected_value_is_news(write, mapping):
    doses = [resource("MedicationAdministration", "a", id=str(n)) for n in range(100)]
    again = [potassium(), *doses, *doses, potassium() | {"status": "final"}, potassium(value=4)]
    events = read(json.dumps(bundle(*again)), mapping=mapping)
    assert len(replayed(load(write("s.toml", SPEC)), events)) == 102


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (potassium(code="mg/dL"), "Observation/o1: level is in mg/dL, and not in mmol/L"),
        (potassium(code="mg/dL", unit="mmol/L"), "in mg/dL"),
        (potassium(code=None), "in no unit"),
        (potassium(comparator="ad"), "the comparator 'ad' gives no range"),
        (resource("Procedure", "p", status="done"), "the status 'done' is none of FHIR's"),
        (resource("Procedure", "p", modifierExtension=[{"url": "u"}]), "modifierExtension 'u'"),
        (resource("Procedure", "p", performer=[{"modifierExtension": [{}]}]), "modifierExtension"),
        (resource("Procedure", "p", implicitRules="u"), "implicitRules 'u'"),
        (resource("MedicationOrder", "w"), "DSTU2"),
        (resource("Observation", "bp", component=[SYSTOLIC, LOWER]), "several values for systolic"),
        (resource("Observation", "k", valueString="6.1"), "should be a quantity"),
        (resource("Observation", "c", valueCodeableConcept=concept("n")), "no entry for 'n'"),
        (
            resource("MedicationRequest", medicationReference={"reference": "Medication/x"}),
            "drug is unknown",
        ),
        (resource("Procedure", "p", subject={"reference": "Group/1"}), "no reference to a Patient"),
        (resource("Procedure", "p", performedDateTime="the other day"), "ISO 8601"),
        (resource("Procedure") | {"code": "p"}, "code must be an object"),
    ],
)
def test_a_bad_resource_is_rejected_without_holding_up_its_bundle(mapping, bad, cause):
    with pytest.raises(EventError, match=f"^log:1: .*{cause}"):
        read(json.dumps(bad), mapping=mapping)
    contents = on_the_topic([json.dumps(bundle(bad, resource("Condition", "u")))], mapping)
    assert [each.activity for each in contents.events] == ["Ulcer"]
    assert [cause in problem for problem in contents.problems] == [True]


def test_fhir_without_a_mapping_is_an_error():
    with pytest.raises(EventError, match=r"no \[fhir\] mapping"):
        read(json.dumps(potassium()))


@pytest.mark.parametrize(
    ("entry", "line", "cause"),
    [
        ('resource = "Procedur"\ncode = "p"\nactivity = "a"', 7, "did you mean 'Procedure'"),
        ('resource = "Procedure"\ncode = "p"\nactvity = "a"', 9, "unknown key 'actvity'"),
        ('resource = "Procedure"\nactivity = "a"', 5, "needs a code"),
        ('resource = "Procedure"\ncode = "p"', 5, "needs an activity"),
        ('resource = "Observation"\ncode = "p"\nactivity = "a"\nunit = "mg"', 10, "of no use"),
    ],
)
def test_mistakes_in_the_mapping(write, entry, line, cause):
    with pytest.raises(SpecificationError, match=f"s.toml:{line}: .*{cause}"):
        load(write("s.toml", f'{manifest(A="Init[a]")}\n[[fhir.code]]\nsystem = "s"\n{entry}'))


def test_the_examples_bundle_raises_the_conflict():
    spec = EXAMPLE / "spec.toml"
    assessments = replayed(
        load(spec), read(EXAMPLE / "bundle.json", mapping=read_specification(spec).fhir)
    )
    assert [(each.seq, alert.components) for each in assessments for alert in each.alerts] == [
        (3, ("C", "PU", "VT"))
    ]
