"""Three brokers, of which one fails. `make chaos` fails each in turn, in both ways."""

import os
import time

import pytest
from confluent_kafka import KafkaException

from spec_compiler import Event
from spec_compiler.model.times import stamp
from tests.brokers import or_skipped, three_brokers
from tests.brokers.deployment import Deployment, by_case, eventually
from tests.cases import manifest
from tests.stream.traffic import under_load, working
from tests.stream.ward import send, settled
from worker.stream.cases.table import owner_of
from worker.stream.kafka.admin import Admin

pytestmark = [pytest.mark.xdist_group("faults"), pytest.mark.timeout(600)]

FAILURES = [(how, node) for how in ("hang", "kill") for node in (1, 2, 3)]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with or_skipped(three_brokers(tmp_path_factory.mktemp("cluster"))) as brokers:
        yield brokers


@pytest.fixture
def app(cluster, tmp_path):
    with Deployment(cluster.address, tmp_path) as deployment:
        eventually(lambda: all_in_sync(deployment))
        yield deployment


def all_in_sync(app):
    found = app.admin.list_topics(timeout=30)
    partitions = [each for topic in found.topics.values() for each in topic.partitions.values()]
    return len(found.brokers) == 3 and all(len(p.isrs) == len(p.replicas) for p in partitions)


def test_new_topics_have_three_replicas_and_those_with_less_are_reported(app):
    topics = app.topics
    app.create(topics.events, replicas=1)
    app.create(topics.rejected, replicas=3, min_insync_replicas=1)
    worker = app.start().ready()
    admin = Admin(app.connection, topics)
    for topic in (topics.alerts, topics.changelog, topics.specs):
        assert admin.replicas()[1][topic] == 3
        assert admin.configuration(topic)["min.insync.replicas"] == "2"
    eventually(lambda: "guidewatch_topic_problems{" in worker.get("/metrics")[1])
    assert worker.metric("guidewatch_topic_problems") == 2
    assert worker.metric("guidewatch_topic_problems", topic=topics.events, problem="few_replicas")
    assert worker.metric("guidewatch_topic_problems", topic=topics.rejected, problem="few_in_sync")
    assert f"{topics.events} has 1 of 3 possible replicas" in worker.log()


@pytest.mark.parametrize(
    ("how", "node"), FAILURES[: None if "GUIDEWATCH_TEST_KILLS" in os.environ else 1]
)
def test_the_promise_holds_through_a_failover(cluster, app, how, node):
    broker = cluster.nodes[node]
    with under_load(app):
        workers = [working(app.start("--session-timeout", "10s")) for _ in range(2)]
        getattr(broker, how)()
        try:
            eventually(
                lambda: node not in app.admin.list_topics(timeout=30).brokers,
                suppress=KafkaException,
            )
            for worker in workers:
                working(working(worker.ready()))
        finally:
            broker.resume() if how == "hang" else broker.start()
        eventually(lambda: all_in_sync(app), suppress=KafkaException)
        working(workers[0])


def test_a_partition_that_cannot_be_read_holds_up_no_other(cluster, app, write):
    app.create(app.topics.events, on=[[3], [1], [2], [1]])
    spec = write("s.toml", manifest(R="Response[a, b] | | |0,1,s"))
    worker = app.start("--emit", "alerts", "--lateness", "0s", spec=spec).ready()
    cases = [f"p{n}" for n in range(40)]
    others = [case for case in cases if owner_of(case.encode(), 4)]
    writer, now = app.writer(), stamp(int(time.time() * 1e6))
    send(app, [Event(case, "c", timestamp=now) for case in cases], writer)
    settled(worker, len(cases))
    cluster.nodes[3].stop()
    try:
        send(app, [Event(case, "a", timestamp=now) for case in others], writer)
        eventually(lambda: worker.metric("guidewatch_alerts_total", kind="deadline") == len(others))
        eventually(lambda: "no progress on partitions [0]" in worker.get("/healthz")[1])
    finally:
        cluster.nodes[3].start()
    eventually(lambda: all_in_sync(app), suppress=KafkaException)
    send(app, [Event(case, "a", timestamp=now) for case in cases if case not in others], writer)
    assert sorted(by_case(app.assessments(len(cases)))) == sorted(cases)


def test_a_commit_that_hangs_holds_up_no_other_partition(cluster, app):
    app.create(app.topics.alerts, on=[[3], [1], [2], [1]])
    worker, writer = app.start().ready(), app.writer()
    stuck, other = (
        next(f"p{n}" for n in range(99) if owner_of(b"p%d" % n, 4) == p) for p in (0, 1)
    )
    send(app, [Event(stuck, "a"), Event(other, "a")], writer)
    settled(worker, 2)
    cluster.nodes[3].stop()
    try:
        send(app, [Event(other, "a")], writer)
        faults = settled(worker, 3).ready().metric("guidewatch_broker_faults_total")
        send(app, [Event(stuck, "a")], writer)
        for count in range(4, 8):
            send(app, [Event(other, "a")], writer)
            settled(worker, count)
        assert worker.metric("guidewatch_broker_faults_total") == faults, "it had given up by then"
    finally:
        cluster.nodes[3].start()
    settled(worker, 8)
