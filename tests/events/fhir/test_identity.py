"""Which patient a resource is about."""

import json

import pytest

from tests.events.feeds import on_the_topic, published
from tests.events.fhir.resources import MRN, PATIENT, bundle, given


@pytest.mark.parametrize(
    "link", [{"identifier": MRN}, {"reference": "Patient?identifier=urn:mrn%7C100"}]
)
def test_a_patient_by_identifier(run, link):
    dose = given("w", subject=link)
    assert run(bundle(PATIENT, dose)).stands() == ["p Warfarin 08:00"]
    assert run(dose, fhir='identifier = "urn:mrn"').stands() == ["100 Warfarin 08:00"]
    assert run(dose).stands() == []


def test_a_patient_who_is_only_in_an_earlier_bundle_of_the_file(run):
    first = {"resourceType": "Bundle", "entry": [{"fullUrl": "urn:uuid:x", "resource": PATIENT}]}
    assert run(first, bundle(given("w", patient="urn:uuid:x"))).stands() == ["p Warfarin 08:00"]


def test_a_patient_whom_each_bundle_gives_another_uuid(run):
    def transaction(uuid, code):
        patient = {"resourceType": "Patient", "identifier": [MRN]}
        dose = given(code, patient=f"urn:uuid:{uuid}", id=code)
        entries = [{"fullUrl": f"urn:uuid:{uuid}", "resource": patient}, {"resource": dose}]
        return {"resourceType": "Bundle", "entry": entries}

    both = transaction("x", "w"), transaction("y", "a")
    assert run(*both).stands() == ["x Warfarin 08:00", "y Amoxicillin 08:00"]
    assert run(*both).says("holds only within its Bundle")
    by_number = run(*both, fhir='identifier = "urn:mrn"')
    assert by_number.stands() == ["100 Warfarin 08:00", "100 Amoxicillin 08:00"]


@pytest.mark.parametrize(
    ("own", "kind", "other"), [("p", "replaced-by", "q"), ("q", "replaces", "p")]
)
def test_a_merge(run, own, kind, other):
    link = {"type": kind, "other": {"reference": f"Patient/{other}"}}
    patient = {"resourceType": "Patient", "id": own, "link": [link]}
    assert [(each.case_id, each.merge_into) for each in run(patient).events] == [("p", "q")]
    assert run(patient, mode="trace").says("'p' was merged into 'q', but they stay two cases")


@pytest.mark.parametrize(
    ("born", "age"),
    [("1951-03-11", "75"), ("1951-03-12", "74"), ("1951-02", "75"), ("1951", "74-75")],
)
def test_age_and_sex_at_each_event(spec, born, age):
    patient = PATIENT | {"birthDate": born, "gender": "female"}
    specification, expected = (
        spec('age = "age"\nsex = "sex"'),
        f"Warfarin age={age} sex=female 08:00",
    )
    records = [json.dumps(patient), json.dumps(given("w"))]
    assert on_the_topic(records, specification.fhir).stands() == [f"p {expected}"]
    by_stay = spec('case = "encounter"\nage = "age"\nsex = "sex"')
    data = json.dumps(bundle(given("w", context={"reference": "Encounter/e"}), patient))
    assert on_the_topic(published(data, by_stay), by_stay.fhir).stands() == [f"e {expected}"]
