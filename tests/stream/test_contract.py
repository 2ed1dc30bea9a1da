"""What a worker does, on the embedded broker and on Apache Kafka alike."""

import json
import subprocess

import msgpack
import pytest
from msgspec.structs import replace

from spec_compiler import Event
from spec_compiler.readers.specification import read_specification
from tests.brokers.deployment import GUIDEWATCH, by_case, eventually
from tests.cases import EXAMPLE, read
from tests.stream.traffic import SPEC, applied, assert_topic_equals_replay, patients, replay
from worker.events.record import MAX_RECORD_BYTES, encode_event

pytestmark = pytest.mark.xdist_group("behaviour")


@pytest.mark.parametrize("stop", ["terminate", "kill"])
def test_the_papers_cases_survive_a_restart_halfway(any_app, corpus, stop):
    paper = corpus / "corpus" / "reference" / "paper"
    spec, events = paper / "costModel.txt", read(paper / "eventlog.xes")
    events.sort(key=lambda event: event.timestamp[11:])  # so that every case is open halfway
    any_app.publish(events[:12])
    worker = any_app.start(spec=spec)
    any_app.assessments(12)
    eventually(lambda: applied(worker) == 12)
    getattr(worker, stop)()
    any_app.publish(events[12:])
    any_app.start(spec=spec)
    assert_topic_equals_replay(any_app, events, spec)


def test_publish_worker_and_tail_say_what_replay_says(any_app):
    log, target = EXAMPLE / "patients.jsonl", ["--broker", any_app.address, *any_app.options]
    unclosed = b"".join(line for line in log.read_bytes().splitlines(True) if b'"end"' not in line)
    subprocess.run([*GUIDEWATCH, "publish", "-", "--close", *target], input=unclosed, check=True)
    worker = any_app.start()
    as_json, readable = (any_app.run([*GUIDEWATCH, "tail", *target, *o]) for o in (["--json"], []))
    expected = subprocess.run(
        [*GUIDEWATCH, "replay", SPEC, "-", "--json"],
        input=unclosed,
        capture_output=True,
        check=True,
    ).stdout.splitlines()
    eventually(lambda: as_json.log().count("\n") >= len(expected))
    assert by_case(map(json.loads, as_json.log().splitlines())) == by_case(
        map(json.loads, expected)
    )
    eventually(lambda: readable.log().count("CONFLICT") == 4)

    records = any_app.records(any_app.topics.alerts)
    kinds = [dict(each.headers())["kind"] for each in records if each.key() == b"patient-2"]
    assert kinds == [b"update"] * 4 + [b"conflict", b"update", b"violation", b"update", b"closed"]
    eventually(lambda: worker.metric("guidewatch_alerts_total", kind="conflict") == 4)
    assert worker.metric("guidewatch_open_cases") == 0
    worker.ready()  # a partition that has no events may be the last
    assert (worker.get("/healthz"), worker.get("/readyz")) == ((200, "ok\n"), (200, "ok\n"))


def test_unreadable_records_are_set_aside_and_the_stream_goes_on(any_app):
    huge = b'{"case_id": "secret-id", "activity": "' + b"x" * 2_500_000 + b'"}'
    bad = {
        None: "empty",
        b"": "empty",
        b'{"case_id": "secret-id", "activity": "\xff"}': "UTF-8",
        b'{"case_id": "secret-id", "activity": "a", "attributes": {"x": NaN}}': "JSON",
        msgpack.packb({"activity": "a", "attributes": {"x": float("nan")}}): "nan",
        b'{"case_id": ["secret-id"], "activity": "a"}': "case_id must be text",
        b'{"activity": "a", "attributes": ' + b"[" * 50_000 + b"]" * 50_000 + b"}": "nests",
        huge: "more than 900,000 bytes",
    }
    writer, good = any_app.writer(), Event("secret-id", "Helicobacter pylori test")
    for value in (*bad, msgpack.packb({"activity": good.activity})):
        writer.send(any_app.topics.events, b"secret-id", value)
    writer.flush()
    worker = any_app.start()
    assert_topic_equals_replay(any_app, [good])

    eventually(lambda: worker.metric("guidewatch_events_total", outcome="rejected") == len(bad))
    rejected = any_app.records(any_app.topics.rejected)
    assert [each.value() for each in rejected] == [*list(bad)[:-1], huge[:MAX_RECORD_BYTES]]
    for offset, (record, reason) in enumerate(zip(rejected, bad.values(), strict=True)):
        headers = {name: value.decode() for name, value in record.headers()}
        assert reason in headers["reason"]
        assert (headers["topic"], headers["offset"]) == (any_app.topics.events, str(offset))
    assert headers["truncated"] == str(len(huge))
    assert "secret-id" not in worker.log() + worker.get("/metrics")[1]


def test_librdkafkas_own_partitioner_gives_each_case_one_state(any_app):
    events = list(patients(200))
    writer = any_app.writer(partitioner="consistent_random", compression_type="zstd")
    for event in events:
        writer.send(any_app.topics.events, event.case_id.encode(), encode_event(event))
    writer.flush()
    worker = any_app.start()
    assert_topic_equals_replay(any_app, events)
    assert worker.metric("guidewatch_events_total", outcome="forwarded") > len(events) / 2


def test_events_without_a_key_reach_their_case_from_any_partition(app):
    events = [each for each in read(EXAMPLE / "patients.jsonl") if each.case_id == "patient-3"]
    writer = app.writer()
    app.start()
    for count, event in enumerate(events, start=1):
        writer.send(app.topics.events, None, encode_event(event), count % 4)
        writer.flush()
        got = app.assessments(count)  # Kafka keeps no order between partitions
    assert got == replay(events)


def test_a_retry_is_applied_once_even_after_a_restart_and_a_late_event_is_flagged(app):
    test = Event("p", "Helicobacter pylori test", timestamp="2026-03-11T10:00:00Z", id="1")
    late = Event("p", "Ward round", timestamp="2026-03-11T10:30:00+01:00", id="2")
    app.publish([test, test])
    first = app.start()
    app.assessments(1)
    first.terminate()
    app.publish([test, late])
    second = app.start()
    assert_topic_equals_replay(app, [test, late])
    assert "older than the one before" in app.assessments(2)[1]["warnings"][0]
    eventually(lambda: second.metric("guidewatch_late_events_total") == 1)
    assert second.metric("guidewatch_events_total", outcome="repeated") == 1


def test_idle_cases_are_closed_and_closed_ones_leave_the_table(app):
    def table():
        latest = {each.key(): each.value() for each in app.records(app.topics.changelog)}
        return {key for key, value in latest.items() if value and key.isascii()}

    event = Event("p", "Helicobacter pylori test")
    app.publish([event])
    worker = app.start("--expire-idle-after", "1s", "--forget-closed-after", "1s")
    assert app.assessments(2) == replay([event, Event("p", end=True)])
    eventually(lambda: not table())
    worker.kill()

    # The old event is still on the topic, and must not open the case again.
    app.publish([Event("p", "Intervention decision", {"type": "mechanical"})])
    app.start()
    again = app.assessments(3)[2]
    assert (again["seq"], again["activity"]) == (1, "Intervention decision")
    eventually(lambda: table() == {b"p"})


def test_fhir_as_a_published_file_and_as_a_whole_bundle_sent_again(any_app):
    bundle = EXAMPLE / "bundle.json"
    target = ["--broker", any_app.address, *any_app.options]
    subprocess.run([*GUIDEWATCH, "publish", bundle, *target], check=True)
    worker = any_app.start()
    events = read(bundle, mapping=read_specification(SPEC).fhir)
    assert_topic_equals_replay(any_app, events)

    writer = any_app.writer()
    for partition, name in enumerate([b"patient-1", b"patient-1", b"patient-2", b"patient-3"]):
        writer.send(
            any_app.topics.events, None, bundle.read_bytes().replace(b"patient-1", name), partition
        )
    writer.flush()
    others = [replace(each, case_id=name) for name in ("patient-2", "patient-3") for each in events]
    assert_topic_equals_replay(any_app, events + others)
    eventually(lambda: worker.metric("guidewatch_events_total", outcome="repeated") == 10)
    assert worker.metric("guidewatch_events_total", outcome="skipped") == 4
