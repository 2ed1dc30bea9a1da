"""A deployment of stored format 1 goes on in place.

`formats/1-deployment.json` is every record that release 9107920 left in Kafka under the sepsis
example, as partition, offset, key, value and headers, and the ids on its alerts topic. It ran first
at other costs. Half of the patients came through another partition than their own. When it stopped,
timers were set, two events were forwarded but not yet applied, and four were unread.
"""

import json
from pathlib import Path

import pytest

from spec_compiler import Event, load
from tests.brokers.deployment import by_case, eventually
from tests.stream.traffic import applied
from worker.events.record import checked_event, decode_record
from worker.events.replaying import replayed

pytestmark = pytest.mark.xdist_group("behaviour")

STORED = json.loads((Path(__file__).parent / "formats" / "1-deployment.json").read_text())


@pytest.fixture
def released(app):
    """A gap in the offsets is the marker of a transaction."""
    for name in ("events", "forwarded", "changelog", "specs"):
        topic, ends = getattr(app.topics, name), {}
        policy = "compact" if name in ("changelog", "specs") else "delete"
        app.create(topic, 1 if name == "specs" else 4, cleanup_policy=policy)
        in_transactions = name in ("forwarded", "changelog")
        writer = app.writer(**{"transactional_id": topic} if in_transactions else {})
        if in_transactions:
            writer.producer.init_transactions(30)
            writer.producer.begin_transaction()
        for partition, offset, key, value, headers in STORED[name]:
            if in_transactions and ends and ends.get(partition) != offset:
                writer.producer.commit_transaction(30)
                writer.producer.begin_transaction()
            writer.send(topic, bytes.fromhex(key), bytes.fromhex(value), partition, headers)
            ends[partition] = offset + 1
        writer.producer.commit_transaction(30) if in_transactions else writer.flush()
        places = [each[:2] for each in STORED[name]]
        eventually(
            lambda t=topic, p=places: [[r.partition(), r.offset()] for r in app.records(t)] == p
        )
    return app


def exported(app, folder):
    """The versions that the release ran, by their cost for late antibiotics."""
    listed = [line.split()[0] for line in app.command("spec").stdout.splitlines()]
    paths = [app.command("spec", each, "-o", folder / each).stdout.strip() for each in listed]
    assert [load(path).fingerprint for path in paths] == listed
    return {load(path).costs["antibiotics"]: path for path in paths}


@pytest.mark.parametrize("partitions", [4, 6])
def test_open_cases_timers_and_forwarded_events_all_go_on_once(released, tmp_path, partitions):
    app, spec = released, exported(released, tmp_path / "before")[20]
    if partitions > 4:  # which stopped that release
        app.grow(app.topics.events, partitions)
    values = [bytes.fromhex(each[3]) for each in STORED["events"]]
    events = [
        checked_event(decode_record(value))
        for value in values
        if b'"p99"' not in value and value != b"{"
    ]
    clock = [Event(f"clock{n}", "tick", timestamp="2026-03-12T00:00:00Z") for n in range(3)]
    everything = replayed(load(spec), [*events, *clock], close=False)
    expected = [
        a.to_dict() for _, a in everything if a.id not in STORED["alerts"] and a.activity != "tick"
    ]
    assert sorted(each["case_id"] for each in expected if each["activity"]) == [
        "p5",
        "p5",
        "p7",
        "p7",
        "p8",
        "p9",
    ]

    worker = app.start(spec=spec)
    assert by_case(app.assessments(len(expected))) == by_case(expected)
    eventually(lambda: applied(worker) == 6)
    assert worker.metric("guidewatch_last_loss_timestamp_seconds") == 0
    worker.terminate()

    app.delete(app.topics.forwarded)
    worker = app.start(spec=spec).ready()
    app.publish([Event("p2", end=True)])
    *before, last = sorted(app.assessments(len(expected) + 1), key=lambda each: each["closed"])
    assert (by_case(before), last["seq"]) == (by_case(expected), 3)
    assert app.records(app.topics.rejected) == []
    assert sorted(exported(app, tmp_path / "after")) == [20, 25]


def test_a_changelog_that_was_lost_before_the_upgrade_is_noticed(released):
    released.delete(released.topics.changelog)
    worker = released.start()
    assert worker.process.wait(60) == 2
    assert "guidewatch recover" in worker.log()


def test_open_cases_finish_in_trace_mode_while_new_ones_have_a_history(released, tmp_path):
    app, old = released, Path(exported(released, tmp_path / "before")[20])
    new = old.with_name("continuous.toml")
    new.write_text('mode = "continuous"\n' + old.read_text())
    worker = app.start("--reassess", spec=new)
    eventually(lambda: applied(worker) == 6)
    app.publish(
        [
            Event("p2", retracts="e1"),
            Event("new", "ER Sepsis Triage", timestamp="2026-03-11T00:00:00Z", id="e1"),
            Event("new", timestamp="2026-03-11T02:00:00Z", retracts="e1"),
        ]
    )

    def settled():
        found = by_case(json.loads(each.value()) for each in app.records(app.topics.alerts))
        is_revised = any(each.get("revised") for each in found.get("new", ()))
        is_warned = "retracts needs mode" in str(found.get("p2"))
        return is_revised and is_warned and not worker.metric("guidewatch_timers") and found

    found = eventually(settled)
    assert {each["spec"] for each in found["p2"]} == {load(old).fingerprint}
    assert "deadline" in [a["kind"] for each in found["p2"] for a in each["alerts"]]
    assert found["new"][-1]["spec"] == load(new).fingerprint
    eventually(lambda: "for want of a whole history" in worker.log())
