"""FHIR and HL7 v2 through a shard, with no broker. It restarts after each batch."""

import json
import logging

import pytest

from spec_compiler import Event, EventError, load
from spec_compiler.readers.specification import read_specification
from tests.cases import EXAMPLE, ROOT, replayed
from tests.events.feeds import in_a_file, published
from tests.stream.brokerless import Brokerless
from worker.events.feeds.remarks import UnmappedLog
from worker.events.topic_records import erasure_record
from worker.stream.cases.lookup import Lookup
from worker.stream.cases.versions import Version

FEEDS = ROOT / "examples" / "feeds"
SPEC = FEEDS / "spec.toml"
WARFARIN, POTASSIUM, IBUPROFEN, *_ = map(
    json.loads, (FEEDS / "ward.ndjson").read_text().splitlines()
)
DAY = 86_400


@pytest.fixture(scope="module")
def version():
    return Version(SPEC, 100_000)


def encoded(resource, **changes):
    return json.dumps(resource | changes).encode()


def hl7(kind, clock, patient, *segments):
    header = f"MSH|^~\\&|||||20260311{clock}+0000||{kind}|{clock}|P|2.5"
    return "\r".join([header, f"PID|1||{patient}", *segments]).encode()


def rejections(worker):
    found = [each for each in worker.outputs if each.topic == "rejected"]
    return [(dict(each.headers)["reason"].decode(), each.value) for each in found]


def held(worker):
    return [key for key, value in dict(worker.changelog).items() if value]


@pytest.mark.parametrize("name", ["ward.hl7", "ward.ndjson"])
def test_the_example_gives_what_replay_does_however_often_it_is_sent(version, name):
    worker, specification = Brokerless(version, clock="event"), read_specification(SPEC)
    data = (FEEDS / name).read_text()
    for key, value in published(data, specification) * 2:
        worker.send(value)
        worker.topic[0][-1].key = key
        worker.take()
    expected = replayed(load(SPEC), in_a_file(data, specification).events)
    assert worker.assessments() == [each.to_dict() for each in expected]
    assert (expected[-1].activity, expected[-1].breaches) == ("Stop", {"bleeding": 1})
    assert rejections(worker) == []


def test_what_a_record_writes_does_not_grow_with_its_case(version):
    worker, sizes = Brokerless(version, clock="event"), []
    for number in range(160):
        time = f"2026-03-11T{number // 60:02}:{number % 60:02}:00Z"
        normal = {"value": 4, "unit": "mmol/L"}
        worker.send(
            encoded(POTASSIUM, id=str(number), effectiveDateTime=time, valueQuantity=normal)
        )
        worker.read_all()
        sizes.append(sum(map(len, worker.commit().changes.values())))
    assert sum(sizes[128:]) < 1.1 * sum(sizes[32:64])


def test_a_ledger_goes_when_its_case_is_erased_or_forgotten(version):
    worker = Brokerless(version, clock="event", forget_closed_after=DAY)
    worker.take(encoded(WARFARIN))
    assert len(held(worker)) > 1
    worker.take(erasure_record("p17"))
    assert held(worker) == []
    worker.take(encoded(WARFARIN), Event("p17", end=True))
    assert [each["activity"] for each in worker.assessments()] == ["Start", "Start", None]
    worker.take(encoded(IBUPROFEN, status="entered-in-error", subject={"reference": "Patient/q"}))
    worker.tick(2 * DAY)
    assert (held(worker), worker.shard.archive.keys()) == ([], [])


def test_what_is_not_mapped_leaves_nothing_but_its_code_in_the_log(version, caplog):
    worker = Brokerless(version)
    other = encoded(POTASSIUM, code={"coding": [{"system": "http://loinc.org", "code": "1"}]})
    batch = worker.take(*[other] * 12)
    assert (worker.changelog, worker.outputs, batch.tally.outcomes["skipped"]) == ([], [], 12)
    with caplog.at_level(logging.INFO):
        UnmappedLog().add(batch.tally.unmapped)
    assert caplog.messages == [
        f"not mapped: 'Observation http://loinc.org|1' ({n})" for n in (1, 10)
    ]


def test_an_order_is_stopped_under_the_id_that_the_patient_has_now(version):
    worker = Brokerless(version, clock="event")
    worker.take(hl7("RDE^O11", "0800", "old", "ORC|NW|R1", "RXE||11289"))
    worker.take(hl7("ADT^A40", "0900", "new", "MRG|old"))
    worker.take()
    worker.take(hl7("RDE^O11", "1000", "new", "ORC|DC|R1"))
    worker.take(hl7("RDE^O11", "1100", "new", "ORC|NW|R2", "RXE||5640"))
    own = [each for each in worker.assessments() if each["case_id"] == "new"]
    assert [each["activity"] for each in own[-2:]] == ["Stop", "Start"]
    assert ("breaches" in own[-1], rejections(worker)) == (False, [])


def test_warnings_reach_the_assessment_and_doubts_the_rejected_topic(version):
    worker = Brokerless(version, clock="event")
    unknown, broken = hl7("RDE^O11", "1000", "p", "ORC|DC|R9"), b"MSH|^~\\&|\rnonsense"
    uncoded = encoded(WARFARIN, medicationCodeableConcept={"text": "warfarin"})
    batch = worker.take(encoded(WARFARIN, authoredOn="2026-03-11"), unknown, broken, uncoded)
    assert "its order within that day is unknown" in worker.assessments()[0]["warnings"][0]
    assert sorted(rejections(worker)) == [
        ("MedicationRequest/R1: the drug is unknown, as it has no code, only 'warfarin'", uncoded),
        ("message '': MSH-9 has no message type", broken),
        ("placer/R9 is not known in this case, so nothing was changed", unknown),
    ]
    assert batch.tally.rejections == {"refused": 1, "bad_hl7": 1, "bad_fhir": 1}


def test_what_if_takes_a_draft_and_a_combination(version):
    worker = Brokerless(version, clock="event")
    worker.take(encoded(WARFARIN))
    lookup = Lookup(lambda: {0: worker.shard}, worker.versions, 1, dict)
    draft = encoded(IBUPROFEN, status="draft", intent="proposal")
    for _ in range(2):
        assert [each.kind for each in lookup.what_if("p17", draft).alerts] == ["violation"]
    assert lookup.what_if("p17", encoded(WARFARIN)) is None
    parts = [
        {"itemCodeableConcept": each["medicationCodeableConcept"]} for each in (WARFARIN, IBUPROFEN)
    ]
    both = encoded(
        WARFARIN,
        subject={"reference": "Patient/q"},
        medicationCodeableConcept=None,
        medicationReference={"reference": "#m"},
        contained=[{"id": "m", "ingredient": parts}],
    )
    assert lookup.what_if("q", both).breaches == {"bleeding": 1}
    with pytest.raises(EventError, match="gives no event"):
        lookup.what_if("p17", encoded(IBUPROFEN, status="cancelled"))


def test_trace_mode_takes_a_bundle_once():
    worker, bundle = Brokerless(), (EXAMPLE / "bundle.json").read_bytes()
    first, second = (worker.take(bundle).tally.outcomes for _ in range(2))
    assert (first["applied"], second["applied"], second["repeated"]) == (5, 0, 5)
