"""Which drug a resource is about."""

import json

import pytest

from spec_compiler import EventError
from tests.events.feeds import in_a_file
from tests.events.fhir.resources import RX, bundle, concept, drug, given, medication, version


@pytest.mark.parametrize("bases", [("http://a", "http://b"), (None, None)])
def test_a_reference_holds_in_its_own_bundle(run, bases):
    first = bundle(medication("1", "w"), given(**drug("Medication/1")), base=bases[0])
    other = given(patient="Patient/q", **drug("Medication/1"))
    second = bundle(medication("1", "a"), other, base=bases[1])
    assert run(first, second).stands() == ["p Warfarin 08:00", "q Amoxicillin 08:00"]


def test_two_servers_in_one_bundle(run):
    one = bundle(medication("1", "w"), given(**drug("Medication/1")), base="http://a")
    other = bundle(medication("1", "a"), given(**drug("Medication/1")), base="http://b")
    result = run(one | {"entry": one["entry"] + other["entry"]})
    assert result.stands() == ["p Warfarin 08:00", "p Amoxicillin 08:00"]
    assert result.says("came from both http://a and http://b")
    servers = 'servers = { "http://a/" = "", "http://b" = "b-" }'
    assert run(one, other, fhir=servers).stands() == ["p Warfarin 08:00", "b-p Amoxicillin 08:00"]


@pytest.mark.parametrize(
    "documents",
    [
        [bundle(medication("1", "w")), bundle(given(**drug("Medication/1")))],
        [bundle(medication("1", "w"), given(**drug("http://b/Medication/1")), base="http://a")],
        [medication("1", "w"), medication("1", "a"), given(**drug("Medication/1"))],
        [bundle(medication("1", "w"), given(**drug("#1")))],
    ],
)
def test_a_drug_is_never_taken_from_elsewhere(spec, documents):
    with pytest.raises(EventError, match="the drug is unknown"):
        in_a_file("\n".join(map(json.dumps, documents)), spec())


def test_contained_ids_are_kept_apart_and_ingredients_are_followed(run):
    mixture = medication("1", None, {"itemReference": {"reference": "#1"}})
    mixture["contained"] = [medication("1", "w")]
    dose = given(contained=[medication("1", "a")], **drug("Medication/1"))
    assert run(bundle(mixture, dose)).stands() == ["p Warfarin 08:00"]


def test_a_reference_to_a_version_gets_that_version(run):
    drugs = [medication("1", "a") | version(2), medication("1", "w") | version(1)]
    doses = [given(**drug("Medication/1/_history/1")), given(id="2", **drug("Medication/1"))]
    assert run(bundle(*drugs, *doses)).stands() == ["p Warfarin 08:00", "p Amoxicillin 08:00"]


def test_a_drug_that_contains_itself_is_rejected(spec):
    looped = medication("1", None, {"itemReference": {"reference": "Medication/1"}})
    with pytest.raises(EventError, match="contains itself"):
        in_a_file(json.dumps(bundle(looped, given(**drug("Medication/1")))), spec())


@pytest.mark.parametrize(
    ("named", "words"),
    [
        ({"text": "warfarin 5 mg"}, "no code, only 'warfarin 5 mg'"),
        (concept("0056-0172", system="urn:local"), "of no system that the mapping uses"),
        (concept("w", system=""), f"is mapped, but under the system {RX}"),
        (None, "it has no code"),
    ],
)
def test_a_drug_that_cannot_be_identified_is_named(run, named, words):
    assert run(given(medicationCodeableConcept=named)).says(words)


def test_a_system_may_be_spelt_as_its_oid(run):
    named = concept("w", system="urn:oid:2.16.840.1.113883.6.88")
    assert run(given(medicationCodeableConcept=named)) == run(given("w"))


def test_the_commonest_unmapped_codes_are_listed(spec):
    doses = [given(code, id=str(number)) for number, code in enumerate("xyyw")]
    assert in_a_file(json.dumps(bundle(*doses)), spec()).problems[1:] == [
        f"not mapped: MedicationAdministration {RX}|y (2)",
        f"not mapped: MedicationAdministration {RX}|x (1)",
    ]
