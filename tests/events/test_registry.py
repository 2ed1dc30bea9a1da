"""Records in Schema Registry's frames, as confluent-kafka's own serializers write them."""

import io
import json
import random
import runpy
import sys
import time
from datetime import UTC, date, datetime
from decimal import Decimal
from types import SimpleNamespace

import fastavro
import pytest
from click.testing import CliRunner
from confluent_kafka.schema_registry import SchemaRegistryClient, header_schema_id_serializer
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.serialization import SerializationContext

from spec_compiler import Event, load
from tests.brokers.registry import LocalRegistry
from tests.cases import EXAMPLE, ROOT, SEPSIS, read, replayed
from worker.cli.worker import worker
from worker.events.registry import client
from worker.events.registry.frames import Frames, NotYetError
from worker.events.topic_records import contents_of

SCHEMAS = ROOT / "docs" / "schemas"
EVENT = (SCHEMAS / "event.avsc").read_text()
DOSE = {"case_id": "p17", "activity": "Dose", "attributes": {"mg": 2.5, "n": 2, "oral": True}}
PLAIN = json.dumps({"activity": "Dose"}).encode()


@pytest.fixture
def registry():
    with LocalRegistry() as found:
        yield found


@pytest.fixture
def frames(registry):
    return frames_of(client.Registry({"url": registry.url}))


def frames_of(schemas):
    return Frames(lambda value, key: contents_of(value, key, None), schemas)


def record(value, key=None, headers=(), age=60):
    sent = int(1000 * (time.time() - age))
    return SimpleNamespace(value=value, key=key, headers=headers, timestamp=sent)


def settled(frames, given):
    while True:
        try:
            return frames.contents(given)
        except NotYetError:
            time.sleep(0.002)


def fields(**types):
    return {
        "type": "record",
        "name": "R" + "".join(types),
        "fields": [{"name": name, "type": kind} for name, kind in types.items()],
    }


def avro(schema, value):
    fastavro.schemaless_writer(stream := io.BytesIO(), schema, value)
    return stream.getvalue()


def framed(registry, schema, value, **more):
    number = registry.add(json.dumps(schema), **more)["id"]
    return b"\0" + number.to_bytes(4) + (value if type(value) is bytes else avro(schema, value))


@pytest.mark.parametrize("in_headers", [False, True])
@pytest.mark.parametrize("language", ["avro", "json"])
def test_values_and_keys(registry, frames, language, in_headers):
    conf = {"schema.id.serializer": header_schema_id_serializer} if in_headers else {}
    producer, headers = SchemaRegistryClient({"url": registry.url}), []

    def serialized(field, value, for_avro, for_json):
        if language == "avro":
            serializer = AvroSerializer(producer, for_avro, conf=conf)
        else:
            serializer = JSONSerializer(for_json, producer, conf=conf)
        return serializer(value, SerializationContext("events", field, headers))

    key = serialized("key", "pé9", '"string"', '{"type": "string"}')
    assert settled(frames, record(PLAIN, key, headers)).events == [Event("pé9", "Dose")]
    value = serialized("value", DOSE, EVENT, (SCHEMAS / "event.schema.json").read_text())
    assert settled(frames, record(value, key, headers)).events == [Event(**DOSE)]


def test_a_producers_own_types_read_as_they_were_written(registry, frames):
    def logical(kind, name, **more):
        return {"type": kind, "logicalType": name, **more}

    decimal = logical("bytes", "decimal", precision=9, scale=2)
    results = fields(k=["null", "float"], dose=decimal, n=decimal, born=logical("int", "date"))
    given = {"k": 5.1, "dose": Decimal("0.10"), "n": Decimal("3.00"), "born": date(1950, 1, 2)}
    expected = {"k": 5.1, "dose": 0.1, "n": 3, "born": "1950-01-02"}
    moment = datetime(2026, 3, 11, 14, 19, tzinfo=UTC)
    for clock, suffix in (("timestamp-millis", "Z"), ("local-timestamp-micros", "")):
        time_type = logical("long", clock)
        schema = fields(case_id="long", activity="string", attributes=results, timestamp=time_type)
        event = {"case_id": 17, "activity": "a", "attributes": given, "timestamp": moment}
        contents = settled(frames, record(framed(registry, schema, event)))
        assert contents.events == [Event("17", "a", expected, f"2026-03-11T14:19:00{suffix}")]


def test_a_schema_may_use_others(registry, frames):
    result = fields(k="float") | {"namespace": "lab"}
    registry.add(result, subject="result")
    body = avro(
        fields(activity="string", attributes=result, again="lab.Rk"),
        {"activity": "a", "attributes": {"k": 5.1}, "again": {"k": 1}},
    )
    schema = fields(activity="string", attributes="lab.Rk", again="lab.Rk")
    uses = [{"name": "lab.Rk", "subject": "result", "version": 1}]
    value = framed(registry, schema, body, references=uses)
    assert settled(frames, record(value, b"p")).events == [Event("p", "a", {"k": 5.1})]


@pytest.mark.parametrize(("schema", "value"), [("string", PLAIN.decode()), ("bytes", PLAIN)])
def test_text_in_a_frame_is_read_like_any_record(registry, frames, schema, value):
    contents = settled(frames, record(framed(registry, schema, value), b"p"))
    assert contents.events == [Event("p", "Dose")]


@pytest.mark.parametrize(
    ("schema", "key", "case_id"),
    [
        ("long", 17, "17"),
        (fields(mrn="string"), {"mrn": "p"}, "p"),
        (fields(ward="int", case_id="string"), {"ward": 3, "case_id": "p"}, "p"),
        (fields(ward="int", bed="int"), {"ward": 3, "bed": 1}, None),
        ("double", 1.5, None),
    ],
)
def test_the_case_in_a_key(registry, frames, schema, key, case_id):
    contents = settled(frames, record(PLAIN, framed(registry, schema, key)))
    assert [each.case_id for each in contents.events] == [case_id] * bool(case_id)
    assert any("no case_id, and the key is not" in p for p in contents.problems) == (not case_id)


def test_without_a_registry_no_frame_becomes_a_case_and_plain_events_still_count():
    frames, guid = frames_of(None), b"\1" + bytes(16)
    for given in (
        record(b"\0\0\0\0\7" + PLAIN, b"p"),
        record(PLAIN, b"\0\0\0\0\7\6p17"),
        record(PLAIN, b"\6p17", [("__key_schema_id", guid)]),
        record(b"\6p17", b"p", [("__value_schema_id", guid)]),
    ):
        (problem,) = frames.contents(given).problems
        assert problem.endswith("give the worker --schema-registry")
    for given in (
        record(json.dumps(DOSE).encode(), (17).to_bytes(8)),
        record(json.dumps(DOSE).encode(), None, [("__value_schema_id", guid), ("trace", None)]),
    ):
        assert frames.contents(given).events == [Event(**DOSE)]


@pytest.mark.parametrize(
    ("schema", "body", "more", "cause"),
    [
        (fields(activity="string"), b"\x08ab", {}, "does not fit it at byte 3 of 3"),
        (fields(activity="string"), b"\x02abc", {}, "ends at byte 2 of 4"),
        (fields(k="double"), {"k": float("nan")}, {}, "nan, which is no number"),
        (fields(next=["null", "Rnext"]), b"\x02" * 500_000, {}, "holds itself"),
        ({"type": "array", "items": fields(x="null")}, b"\xfe" * 8 + b"\1", {}, "hold nothing"),
        (fields(x="Missing"), b"\0", {}, "no Avro schema"),
        ("syntax", b"\0", {"schemaType": "PROTOBUF"}, "PROTOBUF; send Avro or JSON Schema"),
        ("string", b"\0", {"ruleSet": {"domainRules": [{"type": "ENCRYPT"}]}}, "encrypted"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_what_cannot_be_read_is_rejected_with_its_cause(
    registry, frames, schema, body, more, cause
):
    (problem,) = settled(frames, record(framed(registry, schema, body, **more), b"p")).problems
    assert problem.startswith("the value has schema 1: ")
    assert cause in problem


@pytest.mark.parametrize(
    "failure",
    [
        (503, {"error_code": 50003, "message": "no leader"}),
        (401, {"error_code": 401, "message": "Unauthorized"}),
        (404, "<html>a proxy's page</html>"),
        (200, "<html>log in</html>"),
        (200, {}),
    ],
)
def test_a_registry_at_fault_is_asked_until_it_answers(registry, frames, monkeypatch, failure):
    monkeypatch.setattr(client, "RETRY_SECONDS", 0.01)
    given, registry.failure = record(framed(registry, json.loads(EVENT), DOSE)), failure
    while frames.trouble is None:
        with pytest.raises(NotYetError):
            frames.contents(given)
        time.sleep(0.002)
    registry.failure = None
    assert (settled(frames, given).events, frames.trouble) == ([Event(**DOSE)], None)


def test_an_unknown_schema_is_a_reason_to_reject_unless_it_may_be_new(registry, frames):
    value = b"\0\0\0\0\1" + avro(json.loads(EVENT), DOSE)
    assert "the registry does not know it" in settled(frames, record(value)).problems[0]
    with pytest.raises(NotYetError):
        frames.contents(record(value, age=0))
    registry.add(EVENT)
    assert settled(frames, record(value, age=0)).events == [Event(**DOSE)]


def test_damaged_records_give_an_event_or_a_cause(registry, frames):
    event = DOSE | {"timestamp": datetime(2026, 1, 1, tzinfo=UTC), "id": "e1"}
    sound = framed(registry, json.loads(EVENT), event)
    dice, outcomes = random.Random(1), set()
    for _ in range(5_000):
        data = bytearray(sound)
        for _ in range(dice.randint(1, 3)):
            at = dice.randrange(5, len(data) + 1)
            noise = dice.choice([dice.randbytes(dice.randint(0, 3)), b"\xff" * dice.randint(1, 12)])
            data[at : at + dice.randint(0, 3)] = noise
        for given in (record(bytes(data)), record(PLAIN, bytes(data[: dice.randint(1, 99)]))):
            contents = settled(frames, given)
            outcomes.add((len(contents.events), len(contents.problems)))
    assert outcomes == {(1, 0), (0, 1)}


def test_the_published_schemas_are_those_of_the_records():
    for name, text in runpy.run_path(str(SCHEMAS / "generate.py"))["schemas"]().items():
        assert (SCHEMAS / name).read_text() == text, "run `make schemas`"


@pytest.mark.parametrize("folder", [EXAMPLE, SEPSIS])
def test_an_assessment_in_avro_loses_nothing(folder):
    def has(whole, part):
        if isinstance(part, dict):
            return all(has(whole[name], each) for name, each in part.items())
        if isinstance(part, list):
            return all(has(*pair) for pair in zip(whole, part, strict=True))
        return (type(whole), whole) == (type(part), part)

    schema = fastavro.parse_schema(json.loads((SCHEMAS / "assessment.avsc").read_text()))
    for each in replayed(load(folder / "spec.toml"), read(folder / "patients.jsonl")):
        data = io.BytesIO(avro(schema, each.to_dict()))
        assert has(fastavro.schemaless_reader(data, schema), each.to_dict())


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("127.0.0.1:8081", "must be like https://HOST:PORT"),
        ("http://me:secret@127.0.0.1:8081", "GUIDEWATCH_SCHEMA_REGISTRY_LOGIN"),
        ("http://127.0.0.1:8081", "pip install 'guidewatch[registry]'"),
    ],
)
def test_a_wrong_address_or_a_missing_library_is_named(monkeypatch, url, cause):
    monkeypatch.setitem(sys.modules, client.__name__, None)
    options = [str(EXAMPLE / "spec.toml"), "--broker", "127.0.0.1:1", "--schema-registry", url]
    error = str(CliRunner().invoke(worker, options).exception)
    assert cause in error
    assert "secret" not in error
