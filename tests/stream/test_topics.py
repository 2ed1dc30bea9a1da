"""Topics that are not what they were, on Apache Kafka."""

import asyncio
import json
import signal
import time

import pytest
from aiokafka import AIOKafkaConsumer, structs
from confluent_kafka import TopicPartition

from spec_compiler import Event
from tests.brokers.deployment import Deployment, by_case, eventually
from tests.stream.ward import (
    ANTIBIOTICS,
    SPEC,
    TRIAGE,
    assert_topic_holds,
    everyone,
    replay,
    send,
    settled,
)
from worker.stream.cases.checkpoint import Checkpoint, Source
from worker.stream.cases.table import owner_of
from worker.stream.cases.told import note_for_the_group, offsets_told
from worker.stream.kafka.clients import group_offsets

pytestmark = pytest.mark.xdist_group("topics")

BEFORE = [*everyone("ER Registration", 40, count=5), *everyone(TRIAGE, 30, count=5)]
AFTER = [*everyone(ANTIBIOTICS, 20, count=5), *everyone("CRP", 10, count=10)]


def stops(worker, *words):
    assert worker.process.wait(60) == 2, worker.log()
    assert [each for each in words if each not in worker.log()] == []
    assert "Traceback" not in worker.log()


@pytest.mark.parametrize(("state", "partitions"), [("running", 4), ("frozen", 4), ("stopped", 2)])
def test_an_events_topic_that_is_made_anew_is_read_from_its_start(app, state, partitions):
    send(app, BEFORE)
    worker = settled(app.start(spec=SPEC), len(BEFORE))
    if state == "stopped":
        worker.terminate()
    elif state == "frozen":
        worker.process.send_signal(signal.SIGSTOP)
    app.delete(app.topics.events)
    app.create(app.topics.events, partitions)
    send(app, AFTER)
    if state == "stopped":
        worker = app.start(spec=SPEC)
    worker.process.send_signal(signal.SIGCONT)
    assert_topic_holds(app, replay(BEFORE + AFTER))
    assert "ERROR" in worker.log()
    assert "was reading an earlier topic of the same name" in worker.log()
    assert worker.metric("guidewatch_last_loss_timestamp_seconds") > time.time() - 200


def test_another_events_topic_is_read_from_its_start_and_the_first_from_where_it_was(app, tmp_path):
    send(app, BEFORE)
    settled(app.start(spec=SPEC), len(BEFORE)).terminate()
    other = Deployment(app.address, tmp_path)
    send(other, AFTER)
    worker = settled(app.start("--events-topic", other.topics.events, spec=SPEC), len(AFTER))
    assert (
        f"was reading {app.topics.events}, and goes on with {other.topics.events}" in worker.log()
    )
    worker.terminate()
    app.start(spec=SPEC)
    assert_topic_holds(app, replay(BEFORE + AFTER))


@pytest.mark.parametrize(
    "fate", ["recreated under the worker", "deleted", "deleted with the specs"]
)
def test_a_lost_changelog_stops_the_workers_until_it_is_recovered(app, fate):
    rung, pending = everyone(TRIAGE, 90, count=5, prefix="q"), everyone(TRIAGE, 30, count=5)
    writer = app.writer(partitioner="consistent_random")
    send(
        app,
        [*rung, *pending, Event("closed", "CRP", timestamp=pending[0].timestamp, end=True)],
        writer,
    )
    writer.send(app.topics.events, b"junk", b"{")
    writer.flush()
    worker = app.start(spec=SPEC)
    written = app.assessments(17)
    assert "has not been lost" in app.command("recover").stderr
    eventually(
        lambda: all(
            p.offset > 0 and p.metadata for p in group_offsets(app.connection, app.topics, 4)
        )
    )

    if fate.startswith("recreated"):
        app.delete(app.topics.changelog)
        app.create(app.topics.changelog, cleanup_policy="compact")
        stops(worker, app.topics.changelog, "guidewatch recover")
    else:
        worker.terminate()
        app.delete(app.topics.changelog)
    if "specs" in fate:
        app.delete(app.topics.specs)
    stops(app.start(spec=SPEC), app.topics.changelog, "guidewatch recover")
    assert len(app.records(app.topics.alerts)) == 17

    meanwhile = everyone(ANTIBIOTICS, 20, count=2)
    send(app, meanwhile)
    recovered = app.command("recover")
    assert (recovered.returncode, "warning" in recovered.stderr) == (0, False), recovered.stderr
    worker = app.start(spec=SPEC)
    eventually(lambda: worker.metric("guidewatch_timers") == 10)
    expected = replay([*rung, *pending, *meanwhile]) | {"closed": by_case(written)["closed"]}
    assert_topic_holds(app, expected)
    assert len(app.records(app.topics.rejected)) == 1


def test_the_notes_left_with_the_group_read_back_whatever_their_length(app):
    app.create(app.topics.events, 40)
    told = {n: dict.fromkeys(range(n + 1), 7) for n in range(40)}

    async def report():
        async with AIOKafkaConsumer(
            bootstrap_servers=app.address, group_id=app.topics.app_id, enable_auto_commit=False
        ) as consumer:
            notes = {
                (app.topics.events, n): note_for_the_group(
                    Checkpoint([Source(app.topics.events, b"id")], told=offsets), n
                )
                for n, offsets in told.items()
            }
            offsets = {structs.TopicPartition(*place): (7, note) for place, note in notes.items()}
            consumer.assign(list(offsets))
            await consumer.commit(offsets)

    asyncio.run(report())
    reported = group_offsets(app.connection, app.topics, 40)
    assert {n: offsets_told(reported, n, b"id") for n in told} == told


def test_recovery_says_when_the_oldest_events_are_gone_and_repeats_nothing(app):
    events = [Event("p", f"step {n}", timestamp=AFTER[0].timestamp) for n in range(3)]
    send(app, events)
    settled(app.start(spec=SPEC), 3).terminate()
    delete_records(app, owner_of(b"p", 4), before=1)
    app.delete(app.topics.changelog)
    assert "no longer holds its oldest events" in app.command("recover").stderr
    worker = settled(app.start(spec=SPEC), 2)
    assert json.loads(worker.get("/cases/p")[1])["seq"] == 2
    assert_topic_holds(app, replay(events))


def test_a_worker_whose_specs_topic_is_lost_stops_and_stores_its_version_again(app):
    send(app, BEFORE)
    worker = settled(app.start(spec=SPEC), len(BEFORE))
    app.delete(app.topics.specs)
    stops(worker, app.topics.specs, "restart the worker")
    app.start(spec=SPEC)
    assert_topic_holds(app, replay(BEFORE))
    assert SPEC.name in app.command("spec").stdout


def test_a_compacted_events_topic_is_refused_at_first_and_reported_later(app):
    app.create(app.topics.events, cleanup_policy="compact,delete")
    for _ in range(2):
        stops(app.start(), f"{app.topics.events} has cleanup.policy=compact,delete")
    app.configure(app.topics.events, cleanup_policy="delete")
    worker = app.start().ready()
    assert "guidewatch_topic_problems{" not in worker.get("/metrics")[1]

    app.configure(app.topics.events, cleanup_policy="compact")
    for each in (app.start(), worker):
        eventually(lambda each=each: "ERROR" in each.log())
        assert "set cleanup.policy=delete" in each.log()
        labels = {"topic": app.topics.events, "problem": "compacted"}
        eventually(lambda each=each: "guidewatch_topic_problems{" in each.get("/metrics")[1])
        assert each.ready().metric("guidewatch_topic_problems", **labels) == 1


def delete_records(app, partition, before):
    (done,) = app.admin.delete_records(
        [TopicPartition(app.topics.events, partition, before)]
    ).values()
    done.result()


@pytest.mark.parametrize("read_before", [0, 1])
def test_events_that_retention_took_first_are_counted_and_the_count_outlives_a_restart(
    app, read_before
):
    events = [Event("p", f"step {n}", timestamp=AFTER[0].timestamp) for n in range(5)]
    send(app, events[:read_before])
    worker = settled(app.start(spec=SPEC).ready(), read_before)
    eventually(lambda: len({each.partition() for each in app.records(app.topics.changelog)}) == 4)
    assert worker.metric("guidewatch_last_loss_timestamp_seconds") == 0
    worker.terminate()
    send(app, events[read_before:])
    delete_records(app, owner_of(b"p", 4), before=3)
    worker = app.start(spec=SPEC)
    assert_topic_holds(app, replay([*events[:read_before], *events[3:]]))
    assert (
        f"ERROR worker.stream.order.inbox: Kafka deleted offsets {read_before} to 2" in worker.log()
    )
    worker.terminate()
    worker = app.start(spec=SPEC).ready()
    assert worker.metric("guidewatch_lost_offsets") == 3 - read_before
    assert worker.metric("guidewatch_last_loss_timestamp_seconds") > time.time() - 200
