"""The manifest's mapping: its classes, its fingerprint and its mistakes."""

import itertools
import json

import pytest

from spec_compiler import SpecificationError, load
from spec_compiler.readers.specification import read_specification
from tests.cases import EXAMPLE, manifest, replayed
from tests.events.feeds import in_a_file, on_the_topic
from tests.events.fhir.resources import (
    ENTRIES,
    at,
    concept,
    drug,
    medication,
    order,
    resource,
    version,
)

CLASSES = """mode = "continuous"
[classes]
nsaid = ["IBU", "ibu-200", "nap"]
anticoagulant = ["w", "w-5"]
[states.on]
key = "drug"
starts = "Start"
ends = "Stop"
[[component]]
name = "bleeding"
never = "on(nsaid) && on(anticoagulant)"
cost = 15
""" + "".join(
    f'[[fhir.code]]\nresource = "MedicationRequest"\nclass = "{name}"\ncode_as = "drug"\n'
    'activity = "Start"\nended = "Stop"\n'
    for name in ("nsaid", "anticoagulant")
)


def test_classes_give_one_event_for_each_drug(write):
    specification = read_specification(write("s.toml", CLASSES))

    def drugs(**fields):
        found = in_a_file(json.dumps(resource("MedicationRequest", **fields)), specification)
        return [each.attributes["drug"] for each in found.events]

    for codes in itertools.permutations(["ibu", "ibu-200", "other"]):
        assert drugs(medicationCodeableConcept=concept(*codes)) == ["ibu"]
    parts = [{"itemCodeableConcept": concept(code)} for code in ("ibu", "nap", "w")]
    mixed = {"contained": [medication("m", "ibu-200", *parts)], **drug("#m")}
    assert drugs(**mixed) == ["ibu", "nap", "w"]


@pytest.mark.parametrize(("stopped", "spent"), [("09:00", 0), ("11:00", 15)])
def test_a_stop_that_is_charted_late_withdraws_the_alert(write, stopped, spent):
    path = write("s.toml", CLASSES)
    nsaid = resource("MedicationRequest", "nap", id="2", authoredOn=at("10:00"))
    records = map(json.dumps, [order(), nsaid, order(status="stopped", **version(2, stopped))])
    assessments = replayed(load(path), on_the_topic(records, read_specification(path).fhir).events)
    assert [each.cost_spent for each in assessments] == [0, 15, spent]


def test_the_fingerprint_and_ids_of_the_first_release(write):
    specification = read_specification(EXAMPLE / "spec.toml")
    events = in_a_file((EXAMPLE / "bundle.json").read_text(), specification).events
    assert [each.id for each in events][:2] == ["45304f044ef045b6", "acd416c3b5e5d630"]
    entry = 'resource = "Observation"\nsystem = "s"\ncode = "c"\nactivity = "a"\nattribute = "x"'
    text = f'{manifest(A="Init[a]")}\n[[fhir.code]]\n{entry}\nunit = "mg"'
    assert load(write("s.toml", text)).fingerprint == "0ab39cc8f25244b0"


def test_each_new_key_changes_the_fingerprint(write):
    keys = ["", 'age = "age"', 'identifier = "x"', 'harmless_modifiers = ["u"]']
    texts = [f"[fhir]\n{key}{ENTRIES}" for key in keys] + [
        ENTRIES.replace('"Stop"', '"Halt"'),
        ENTRIES + '\n[hl7]\nevents = { A01 = "a" }',
        ENTRIES + '\n[hl7]\nevents = { A01 = "b" }',
    ]
    prints = {load(write("s.toml", f"{manifest(A='Init[a]')}\n{t}")).fingerprint for t in texts}
    assert len(prints) == len(texts)


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ('resource = "Condition"\nclass = "ulcers"\nactivity = "a"', "there is no class 'ulcers'"),
        ('resource = "Condition"\nclass = "c"\ncode = "c"\nactivity = "a"', "not both"),
        (
            'resource = "Observation"\nsystem = "s"\ncode = "c"\nactivity = "a"\nended = "b"',
            "no end",
        ),
        ('resource = "Procedure"\nsystem = "RXNORM"\ncode = "p"\nactivity = "a"', "mapped twice"),
    ],
)
def test_mistakes_in_the_mapping(spec, entry, cause):
    with pytest.raises(SpecificationError, match=cause):
        spec(more=f"[[fhir.code]]\n{entry}")
