"""A case's events are applied in the order in which they were sent, on Apache Kafka."""

import pytest

from tests.brokers.deployment import Deployment, by_case, eventually
from tests.stream.traffic import assert_topic_equals_replay, patients, under_load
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
from worker.events.record import encode_event
from worker.stream.cases.table import owner_of
from worker.stream.order.inbox import WINDOW_BYTES

pytestmark = pytest.mark.xdist_group("topics")

PARTITIONERS = ["consistent_random", "murmur2_random"]


@pytest.mark.parametrize("partitioners", [PARTITIONERS, PARTITIONERS[::-1]])
def test_two_producers_with_different_partitioners_while_the_workers_are_down(app, partitioners):
    steps = everyone(TRIAGE, 150), everyone(ANTIBIOTICS, 140)
    for events, partitioner in zip(steps, partitioners, strict=True):
        send(app, events, app.writer(partitioner=partitioner))
    for _ in range(2):
        app.start(spec=SPEC)
    assert_topic_holds(app, replay([*steps[0], *steps[1]]))


def test_a_backlog_too_large_to_hold_with_each_event_in_any_partition(app):
    events, writer = list(patients(10_000, at_once=500)), app.writer()
    for number, event in enumerate(events):
        value = encode_event(event)
        writer.producer.produce(
            app.topics.events, value, partition=number * 7 % 11 % 4, timestamp=1 + number
        )
        if not number % 50_000:
            writer.flush()
    writer.flush()
    assert len(events) * 600 > 4 * WINDOW_BYTES
    app.start()
    assert_topic_equals_replay(app, events)


def test_partitions_are_added_under_running_workers_and_a_rebuild_equals_replay(app, tmp_path):
    workers = [app.start("--partitions", 4, spec=SPEC) for _ in range(2)]
    eventually(lambda: all(w.metric("guidewatch_partitions", state="ready") == 2 for w in workers))
    steps = everyone(TRIAGE, 30), everyone(ANTIBIOTICS, 20), everyone("LacticAcid", 10)
    send(app, steps[0])
    app.grow(app.topics.events, 6)
    send(app, steps[1])
    app.assessments(80)
    assert all(each.alive() for each in workers)
    for each in workers:
        each.terminate()
    app.grow(app.topics.events, 9)
    send(app, steps[2])
    app.start("--partitions", 4, spec=SPEC)
    expected = replay([event for step in steps for event in step])
    assert by_case(app.assessments(120)) == expected
    assert {each.partition() for each in app.records(app.topics.events)} == set(range(9))

    with Deployment(app.address, tmp_path, events_topic=app.topics.events) as rebuilt:
        rebuilt.start(spec=SPEC)
        assert_topic_holds(rebuilt, expected)


def test_partitions_are_added_under_load(app):
    with under_load(app, topic_metadata_refresh_interval_ms=200):
        worker = app.start().ready()
        for partitions in (5, 8):
            app.grow(app.topics.events, partitions)
            eventually(
                lambda n=partitions - 1: any(
                    r.partition() == n for r in app.records(app.topics.events)
                )
            )
    assert worker.get("/healthz")[0] == 200


@pytest.mark.parametrize(("shift", "ending"), [(0, "commit"), (1, "commit"), (1, "abort")])
def test_no_timer_rings_for_an_event_behind_an_open_transaction(app, shift, ending):
    """The transaction is in the case's own partition, or in another."""
    triages = everyone(TRIAGE, 150, count=12)
    inside, behind = everyone(ANTIBIOTICS, 140, count=2)
    send(app, triages)
    other = app.writer(transactional_id=f"{app.app_id}-other")
    other.producer.init_transactions(30)
    other.producer.begin_transaction()
    partition = (owner_of(b"p0", 4) + shift) % 4
    send(app, [inside], other, partition)
    send(app, [behind], partition=partition)

    worker = app.start("--emit", "alerts", spec=SPEC)
    deadlines = lambda: worker.metric("guidewatch_alerts_total", kind="deadline")  # noqa: E731
    eventually(lambda: deadlines() >= 10)
    assert worker.metric("guidewatch_consumer_lag") == 2
    assert worker.get("/healthz")[0] == 200
    getattr(other.producer, f"{ending}_transaction")(30)

    expected = replay([*triages, behind, *[inside] * (ending == "commit")])
    alerts = {case: [each for each in told if each["alerts"]] for case, told in expected.items()}
    eventually(lambda: not worker.metric("guidewatch_consumer_lag"))
    settled(worker, 13 + (ending == "commit"))  # they count only once they are committed
    found = by_case(app.assessments(sum(map(len, alerts.values()))))
    assert found == {case: told for case, told in alerts.items() if told}
