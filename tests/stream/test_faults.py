"""After each fault, under load, the alerts topic holds exactly what `replay` gives."""

import os
import random
import shutil
import signal
import time
from functools import partial

import pytest

from spec_compiler import Event
from tests.brokers.deployment import eventually
from tests.cases import continuous_example
from tests.stream.traffic import (
    SPEC,
    applied,
    assert_topic_equals_replay,
    patients,
    under_load,
    working,
)
from worker.events.record import encode_event

pytestmark = pytest.mark.xdist_group("faults")

KILLS = int(os.environ.get("GUIDEWATCH_TEST_KILLS", "2"))


def modes(*usual):
    """`make chaos` runs both."""
    chosen = ("trace", "continuous") if "GUIDEWATCH_TEST_KILLS" in os.environ else usual
    return pytest.mark.parametrize("spec", chosen, indirect=True)


@pytest.fixture
def spec(request, write):
    return SPEC if request.param == "trace" else write("s.toml", continuous_example())


@pytest.fixture
def start(app, spec):
    """Only a case's own events ring its timers, as they do in a replay."""
    options = [] if spec is SPEC else ["--clock", "event", "--lateness", "9999d"]
    return partial(app.start, *options, spec=spec)


@modes("trace", "continuous")
def test_kill_9_at_random_moments(app, spec, start):
    moments = random.Random(9)
    with under_load(app, spec):
        for kill in range(KILLS):
            worker = start()
            if kill % 4 == 3:  # while it starts or recovers
                time.sleep(moments.uniform(1, 5))
            else:
                working(worker)
                time.sleep(moments.uniform(0, 1))
            worker.kill()
        start()


def test_sigterm_with_a_backlog_and_a_deleted_data_directory(app, tmp_path):
    events, data = list(patients(9_000, at_once=2_000)), tmp_path / "data"
    app.publish(events)
    for _ in range(2):
        worker = app.start("--data-dir", data)
        eventually(lambda worker=worker: applied(worker))
        worker.terminate()
        shutil.rmtree(data)
    assert len(app.records(app.topics.alerts)) < len(events), "there was no backlog left"
    app.start("--data-dir", data)
    assert_topic_equals_replay(app, events)


@modes("continuous")
def test_scaling_from_one_to_two_to_three_to_one(app, spec, start):
    with under_load(app, spec):
        first, second, third = (working(start()) for _ in range(3))
        first.terminate()
        third.terminate()
        working(second)


@modes("trace")
def test_a_frozen_worker_wakes_after_losing_its_partitions(app, spec, start):
    with under_load(app, spec):
        frozen, other = working(start()), working(start())
        working(frozen)
        takeovers = other.log().count("partitions: [0, 1, 2, 3]")
        frozen.process.send_signal(signal.SIGSTOP)
        eventually(lambda: other.log().count("partitions: [0, 1, 2, 3]") > takeovers)
        working(other.ready())
        frozen.process.send_signal(signal.SIGCONT)
        working(working(frozen))


@pytest.mark.parametrize("how", ["stop", "kill"])
def test_a_broker_restart_and_an_outage(local_kafka, app, how):
    with under_load(app):
        worker = working(app.start())
        getattr(local_kafka, how)()
        try:
            if how == "kill":  # stay down for three session timeouts
                eventually(lambda: worker.get("/healthz")[0] == 503)
                assert worker.get("/readyz")[0] == 503
        finally:
            local_kafka.start()
        working(worker.ready())


def test_a_failed_delivery_holds_everything_back_until_it_can_be_delivered(app):
    with under_load(app):
        worker = working(app.start())
        app.configure(app.topics.alerts, max_message_bytes=100)
        eventually(lambda: worker.get("/healthz")[0] == 503)
        assert "not delivered" in worker.log() or "too large" in worker.log()
        app.configure(app.topics.alerts, max_message_bytes=1_000_000)
        working(worker.ready())


def test_recovery_from_a_compacted_changelog_with_tombstones(app):
    def compacted():
        """Some case has been forgotten, and nothing is left of it but its tombstone."""
        records = app.records(app.topics.changelog)
        return {r.key() for r in records if not r.value()} - {r.key() for r in records if r.value()}

    with under_load(app):
        worker = working(app.start("--forget-closed-after", "1s"))
        app.configure(app.topics.changelog, segment_ms=500, min_cleanable_dirty_ratio=0.01)
        eventually(compacted)
        worker.kill()
        working(app.start())


def test_aborted_upstream_transactions_are_never_assessed(app):
    events, writer = list(patients(300)), app.writer(transactional_id=app.app_id)
    writer.producer.init_transactions()
    worker = app.start()
    for start in range(0, len(events), 100):
        chunk = events[start : start + 100]
        wrong = [Event(event.case_id, "Warfarin therapy") for event in chunk]
        for batch, end in ((chunk, "commit_transaction"), (wrong, "abort_transaction")):
            writer.producer.begin_transaction()
            for event in batch:
                writer.send(app.topics.events, event.case_id.encode(), encode_event(event))
            writer.flush()
            getattr(writer.producer, end)()
    assert_topic_equals_replay(app, events)
    eventually(
        lambda: applied(worker) == len(events) and not worker.metric("guidewatch_consumer_lag")
    )


def test_not_ready_while_it_waits_to_recover(app):
    app.start().ready().process.send_signal(signal.SIGSTOP)
    second = app.start()
    assert second.get("/readyz") == (503, "recovering\n")
    assert second.get("/healthz") == (200, "ok\n")
    second.ready()


def test_a_worker_that_its_group_refuses_says_why_and_is_not_healthy(app):
    worker = app.start("--session-timeout", "0.5s")  # less than the broker allows
    eventually(lambda: "InvalidSessionTimeout" in worker.get("/healthz")[1])
    assert worker.get("/healthz")[0] == 503
