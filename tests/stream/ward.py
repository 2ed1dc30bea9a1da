"""Patients under the sepsis example, for the tests of order, clocks and topics."""

import time

from spec_compiler import Event, load
from spec_compiler.model.times import stamp
from tests.brokers.deployment import by_case, eventually
from tests.cases import SEPSIS_TRACE
from tests.stream.traffic import applied
from worker.events.record import encode_event
from worker.events.replaying import replayed

SPEC = SEPSIS_TRACE
TRIAGE, ANTIBIOTICS = "ER Sepsis Triage", "IV Antibiotics"
NOW = int(time.time())


def ago(minutes):
    return stamp(int((NOW - 60 * minutes) * 1e6))


def everyone(activity, minutes_ago, count=40, prefix="p"):
    return [Event(f"{prefix}{n}", activity, timestamp=ago(minutes_ago)) for n in range(count)]


def send(app, events, writer=None, partition=-1):
    writer = writer or app.writer()
    for event in events:
        writer.send(app.topics.events, event.case_id.encode(), encode_event(event), partition)
    writer.flush()


def replay(events, *, until_now=True):
    """By case, with the timers that have passed."""
    clock = everyone("tick", 0, count=3 * until_now, prefix="clock")
    found = replayed(load(SPEC), [*events, *clock], close=False)
    return by_case(each.to_dict() for _, each in found if each.activity != "tick")


def assert_topic_holds(app, expected):
    """That, and once a later patient's timer has rung on every partition, nothing more."""
    count = sum(map(len, expected.values()))
    assert by_case(app.assessments(count)) == expected
    later = everyone(TRIAGE, 90, count=12, prefix=f"later{count}-")
    send(app, later)
    found = by_case(app.assessments(count + 2 * len(later)))
    assert found == expected | replay(later)


def settled(worker, count):
    eventually(lambda: applied(worker) == count)
    return worker
