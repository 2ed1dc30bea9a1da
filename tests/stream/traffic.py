"""Events to send, and the check that the alerts topic says what `replay` says."""

import threading
from contextlib import contextmanager
from itertools import islice

from msgspec.structs import replace

from spec_compiler import Event, load
from spec_compiler.authoring.simulate import Simulator
from spec_compiler.automata.compiler import compile_specification
from spec_compiler.readers.specification import read_specification
from tests.brokers.deployment import by_case, eventually
from tests.cases import EXAMPLE
from worker.events.record import encode_event
from worker.events.replaying import replayed

SPEC = EXAMPLE / "spec.toml"


def patients(cases, at_once=50, spec=SPEC):
    """Without ids, which would hide an event that is applied twice."""
    simulator = Simulator(compile_specification(read_specification(spec)), 10**5, 1, 0.2)
    return (replace(event, id=None) for event in simulator.events(cases, at_once, close=True))


def replay(events, spec=SPEC):
    return [each.to_dict() for _, each in replayed(load(spec), events, close=False)]


def assert_topic_equals_replay(app, events, spec=SPEC):
    expected = replay(events, spec)
    got, wanted = by_case(app.assessments(len(expected))), by_case(expected)
    for case_id in wanted:
        assert got.get(case_id) == wanted[case_id]


def applied(worker):
    return worker.metric("guidewatch_events_total", outcome="applied")


def working(worker):
    before = applied(worker)
    eventually(lambda: applied(worker) > before)
    return worker


@contextmanager
def under_load(app, spec=SPEC, **producer):
    """Sends up to 500 events a second, and afterwards checks that all was assessed exactly once."""
    writer, sent, done = app.writer(message_timeout_ms=180_000, **producer), [], threading.Event()

    def send(events):
        for event in events:
            writer.send(app.topics.events, event.case_id.encode(), encode_event(event))
            sent.append(event)

    def keep_sending():
        events = patients(40_000, at_once=300, spec=spec)
        while not done.wait(0.05):
            send(islice(events, 25))

    thread = threading.Thread(target=keep_sending)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
    latest = {event.case_id: event for event in sent}
    send([Event(e.case_id, timestamp=e.timestamp, end=True) for e in latest.values() if not e.end])
    writer.flush()
    assert_topic_equals_replay(app, sent, spec)
