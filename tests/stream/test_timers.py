"""Deadlines in the worker: first with a clock that the test sets, then on a broker."""

import asyncio
import time
from datetime import timedelta

import pytest

from spec_compiler import Event, load
from spec_compiler.model.times import microseconds, stamp
from tests.brokers.deployment import by_case, eventually
from tests.cases import SEPSIS_TRACE, manifest
from tests.stream.brokerless import START, Brokerless
from tests.stream.traffic import applied
from tests.tracking.cases import HOUR, at, event, moment
from worker.events.record import encode_event
from worker.events.replaying import replayed
from worker.stream.cases.lookup import Lookup
from worker.stream.cases.versions import Version

TRIAGE = "ER Sepsis Triage"


def sepsis(**settings):
    return Brokerless(Version(SEPSIS_TRACE, 10_000), **{"emit": "alerts"} | settings)


def test_the_wall_clock_allows_for_lateness_and_rings_once():
    partition = sepsis()
    partition.take(event(TRIAGE, {}, 0, "late"))
    partition.take(event(TRIAGE, {}, 0, "treated"))
    assert partition.tick(HOUR + 5) == []
    partition.take(event("IV Antibiotics", {}, HOUR, "treated"), now=HOUR + 5)
    assert partition.tick(HOUR + 6) == [(b"late", b"deadline")]
    assert partition.tick(HOUR + 7) == []
    assert list(partition.shard.timers_before(microseconds(moment(3 * HOUR)))) == []
    assert len(list(partition.shard.timers_before(microseconds(moment(4 * HOUR))))) == 2


def test_of_cases_that_stand_alike_the_nearest_deadline_is_listed_first():
    halves = sepsis(), sepsis()
    for number, minute in enumerate([30, 10, 50, 20, 40, 0]):
        halves[number % 2].take(event(TRIAGE, {}, 60 * minute, f"at {minute}"), now=HOUR)
    halves[0].take(event("ER Registration", {"Hypotensie": True}, 0, "no deadline"))
    halves[1].take(event(TRIAGE, {}, 0, "missed"))
    halves[1].take(event("Ward round", {}, 4 * HOUR, "missed"), now=4 * HOUR)
    ready = {number: half.shard for number, half in enumerate(halves)}
    lookup = Lookup(lambda: ready, halves[0].versions, 2, dict)
    order = ["missed", *(f"at {minute}" for minute in range(0, 60, 10)), "no deadline"]
    for count in range(1, 10):
        rows = asyncio.run(lookup.worst(count)).merged([], count).cases
        assert [row.case_id for row in rows] == order[:count]
    assert (rows[1].due_activity, rows[1].due) == ("IV Antibiotics", "2026-03-11T01:00:00Z")


def test_the_event_clock_goes_by_other_cases_and_spares_one_that_is_being_told():
    partition = sepsis(clock="event")
    partition.take(event(TRIAGE, {}, 0, "first"), now=9 * HOUR)
    assert partition.tick(10 * HOUR) == []
    partition.take(event(TRIAGE, {}, 0, "second"), now=10 * HOUR)
    partition.take(event("CRP", {}, 2 * HOUR, "other"), now=10 * HOUR)
    assert partition.tick(10 * HOUR) == [(b"first", b"deadline")]


def test_a_timer_rings_before_its_case_expires():
    partition = sepsis(expire_idle_after=60)
    partition.take(event(TRIAGE, {}, 0))
    assert partition.tick(2 * HOUR) == [(b"case", b"deadline")]
    assert partition.tick(2 * HOUR + 61) == [(b"case", b"violation")]


def test_an_event_without_a_timestamp_takes_kafkas():
    partition = sepsis(emit="all")
    partition.send(Event("p", TRIAGE), sent=7)
    partition.take(now=99)
    assert partition.assessments()[0]["timestamp"] == at(7)


@pytest.fixture
def quick(write):
    return write("s.toml", manifest(R="Response[a, b] | | |0,8,s"))


def replay(spec, events, now, **options):
    clock = Event("clock", "tick", timestamp=stamp(int(now * 1e6)))
    found = replayed(load(spec, **options), [*events, clock], close=False)
    return by_case(each.to_dict() for _, each in found if each.case_id != "clock")


def test_a_deadline_set_before_a_kill_fires_after_it_and_after_a_rebalance(app, quick):
    options = ["--due-soon", "2s", "--lateness", "1s"]
    first = app.start(*options, spec=quick).ready()
    events = [Event(f"p{n}", "a", timestamp=stamp(int(time.time() * 1e6))) for n in range(40)]
    app.publish(events)
    assert len(app.assessments(40)) == 40
    first.kill()
    assert len(app.records(app.topics.alerts)) == 40
    for _ in range(2):
        app.start(*options, spec=quick)
    expected = replay(quick, events, time.time() + 60, due_soon=timedelta(seconds=2))
    assert by_case(app.assessments(120)) == expected
    assert [alert["kind"] for each in expected["p0"] for alert in each["alerts"]] == [
        "due_soon",
        "deadline",
    ]
    assert len(app.records(app.topics.alerts)) == 120


def test_no_timer_rings_ahead_of_a_backlog_even_on_another_partition(app, quick):
    old = stamp(int((time.time() - HOUR) * 1e6))
    writer = app.writer()

    def send(partition, each):
        writer.send(app.topics.events, None, encode_event(each), partition)

    cases = [f"p{n}" for n in range(20)]
    for case in [*cases, "missed"]:
        send(0, Event(case, "a", timestamp=old))
    for n in range(25_000):
        send(0, Event(f"filler{n % 50}", "c", timestamp=old))
    for case in cases:
        send(0, Event(case, "b", timestamp=old))
    writer.flush()
    worker = app.start("--emit", "alerts", spec=quick)
    eventually(lambda: applied(worker) == 25_041)
    assert [each["case_id"] for each in app.assessments(1)] == ["missed"]
    assert len(app.records(app.topics.alerts)) == 1


def test_the_event_clock_on_historical_data(any_app, quick):
    events = [event("a", {}, 0, "missed"), event("a", {}, 20, "waits"), event("c", {}, 21, "other")]
    any_app.publish(events)
    any_app.start("--clock", "event", spec=quick)
    assert by_case(any_app.assessments(4)) == replay(quick, events, START + 21)
