"""The faults of stock Faust on Apache Kafka that `workarounds.py` is there for.

Each test passes while its fault exists. They depend on timing, so only `make chaos` runs them.
"""

import json
import sys

import pytest

from benchmarks.measuring import PEERS
from spec_compiler import Event
from tests.brokers.deployment import by_case, eventually
from worker.events.record import encode_event
from worker.stream.kafka.admin import Admin

MARK = Event("p", "mark")
RESTARTS = 20


@pytest.fixture
def start(app):
    Admin(app.connection, app.topics).ensure(app.topics.alerts)
    script = [sys.executable, PEERS / "plain_faust.py", app.address, app.app_id]
    return lambda: app.run([*script, app.folder / "faust", "worker"])


def outputs(app):
    return [json.loads(each.value()) for each in app.records(app.topics.alerts)]


def activities_up_to_mark(app):
    """Case `p` has one partition, so all that came before the mark has been dealt with."""
    app.publish([MARK])
    eventually(lambda: any(each["activity"] == MARK.activity for each in outputs(app)), 300)
    return [each["activity"] for each in outputs(app)][:-1]


def test_it_processes_aborted_events(app, start):
    writer = app.writer(transactional_id=app.app_id)
    writer.producer.init_transactions()
    writer.producer.begin_transaction()
    writer.send(app.topics.events, b"p", encode_event(Event("p", "aborted")))
    writer.flush()
    writer.producer.abort_transaction()
    start()
    assert activities_up_to_mark(app) == ["aborted"]


def test_it_moves_past_an_event_on_which_the_agent_raised(app, start):
    app.publish([Event("p", end=True)])  # it has no activity
    worker = start()
    eventually(lambda: "KeyError" in worker.log())
    assert activities_up_to_mark(app) == []


def test_it_moves_past_a_failed_delivery(app, start):
    app.configure(app.topics.alerts, max_message_bytes=300)
    app.publish([Event("p", "x" * 900)])
    worker = start()
    eventually(lambda: "MessageSizeTooLarge" in worker.log())
    assert activities_up_to_mark(app) == []


@pytest.mark.parametrize("stop", ["kill", "terminate"])
def test_it_repeats_or_skips_events_when_restarted_with_a_backlog(app, start, stop):
    """After SIGTERM it is a race, so this goes on until the race has been lost once."""
    for restart in range(RESTARTS):
        backlog = range(200 * restart, 200 * (restart + 1))
        app.publish(Event(f"p{case}", str(number)) for number in backlog for case in range(50))
        before, worker = app.written(), start()
        eventually(lambda before=before: app.written() > before + 2_000)
        getattr(worker.process, stop)()
        worker.process.wait(120)
        for got in by_case(outputs(app)).values():
            if sorted(int(each["activity"]) for each in got) != list(range(len(got))):
                return
    pytest.fail(f"nothing was repeated or skipped in {RESTARTS} restarts")
