"""Deadlines in the worker: first with a clock that the test sets, then on a broker."""

import asyncio
import json
import time
from datetime import timedelta
from types import SimpleNamespace

import pytest

from spec_compiler import Event, load
from spec_compiler.monitor.times import microseconds, stamp
from tests.brokers.deployment import by_case, eventually
from tests.cases import SEPSIS, manifest
from tests.tracking.cases import HOUR, at, event, moment
from worker.events.record import encode_event
from worker.events.replaying import replayed
from worker.stream.cases.batch import EVENTS, FORWARDED, Batch, owner_of
from worker.stream.cases.lookup import Lookup
from worker.stream.cases.table import Shard
from worker.stream.cases.versions import Version, Versions
from worker.stream.clocks.horizons import Horizon
from worker.stream.clocks.timers import pass_time
from worker.stream.settings import Topics

TRIAGE = "ER Sepsis Triage"
START = moment(0).timestamp()


class Partition:
    """One partition with no broker. `log` is its changelog."""

    def __init__(self, partitions=1, **settings):
        usual = {"emit": "alerts", "clock": "wall", "lateness": 5, "expire_idle_after": None}
        topics = Topics("app", "events", "alerts", "rejected")
        self.settings = SimpleNamespace(topics=topics, forget_closed_after=9e9, **usual | settings)
        self.versions = Versions(Version(SEPSIS / "spec.toml", 10_000), self.settings)
        self.shard, self.log, self.partitions = Shard(), [], partitions

    def take(self, each, now=0, source=EVENTS, headers=()):
        record = SimpleNamespace(
            offset=self.shard.checkpoint.offsets[source],
            timestamp=int(1000 * (START + now)),
            key=None,
            value=encode_event(each),
            headers=headers,
        )
        return self._commit(lambda batch: batch.take(source, record), now)

    def tick(self, now):
        horizon = Horizon(START + now, self.shard.checkpoint.event_time)
        batch = self._commit(lambda b: pass_time(self.shard, b, horizon, self.settings), now)
        return [(each.key, dict(each.headers)["kind"]) for each in batch.outputs]

    def _commit(self, fill, now):
        batch = Batch(0, self.partitions, self.shard, self.versions, self.settings, START + now)
        fill(batch)
        self.log += [*batch.changes.items(), (b"\xffcheckpoint", batch.checkpoint.pack())]
        self.shard = Shard()  # as after a restart
        self.shard.apply(self.log)
        return batch


def test_the_wall_clock_allows_for_lateness_and_rings_once():
    partition = Partition()
    partition.take(event(TRIAGE, {}, 0, "late"))
    partition.take(event(TRIAGE, {}, 0, "treated"))
    assert partition.tick(HOUR + 5) == []
    partition.take(event("IV Antibiotics", {}, HOUR, "treated"), now=HOUR + 5)
    assert partition.tick(HOUR + 6) == [(b"late", b"deadline")]
    assert partition.tick(HOUR + 7) == []
    assert list(partition.shard.timers_before(microseconds(moment(3 * HOUR)))) == []
    assert len(list(partition.shard.timers_before(microseconds(moment(4 * HOUR))))) == 2


def test_of_cases_that_stand_alike_the_nearest_deadline_is_listed_first():
    halves = Partition(), Partition()
    for number, minute in enumerate([30, 10, 50, 20, 40, 0]):
        halves[number % 2].take(event(TRIAGE, {}, 60 * minute, f"at {minute}"))
    halves[0].take(event("ER Registration", {"Hypotensie": True}, 0, "no deadline"))
    halves[1].take(event(TRIAGE, {}, 0, "missed"))
    halves[1].take(event("Ward round", {}, 4 * HOUR, "missed"))
    ready = dict(enumerate(halves))
    lookup = Lookup(SimpleNamespace(ready=ready), halves[0].versions, 2, dict)
    order = ["missed", *(f"at {minute}" for minute in range(0, 60, 10)), "no deadline"]
    for count in range(1, 10):
        rows = asyncio.run(lookup.worst(count)).merged([], count).cases
        assert [row.case_id for row in rows] == order[:count]
    assert (rows[1].due_activity, rows[1].due) == ("IV Antibiotics", "2026-03-11T01:00:00Z")


def test_the_event_clock_goes_by_other_cases_and_spares_one_that_is_being_told():
    partition = Partition(clock="event")
    partition.take(event(TRIAGE, {}, 0, "first"), now=9 * HOUR)
    assert partition.tick(10 * HOUR) == []
    partition.take(event(TRIAGE, {}, 0, "second"), now=10 * HOUR)
    partition.take(event("CRP", {}, 2 * HOUR, "other"), now=10 * HOUR)
    assert partition.tick(10 * HOUR) == [(b"first", b"deadline")]


def test_a_timer_rings_before_its_case_expires():
    partition = Partition(expire_idle_after=60)
    partition.take(event(TRIAGE, {}, 0))
    assert partition.tick(2 * HOUR) == [(b"case", b"deadline")]
    assert partition.tick(2 * HOUR + 61) == [(b"case", b"violation")]


def test_an_event_without_a_timestamp_takes_kafkas_even_if_it_is_forwarded():
    (forwarded,) = Partition(partitions=1_000).take(Event("p", TRIAGE), now=7).outputs
    owner = Partition(emit="all")
    batch = owner.take(Event("p", TRIAGE), 99, FORWARDED, forwarded.headers)
    assert json.loads(batch.outputs[0].value)["timestamp"] == at(7)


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
    eventually(lambda: worker.metric("guidewatch_events_total", outcome="applied") == 25_041)
    assert [each["case_id"] for each in app.assessments(1)] == ["missed"]
    assert len(app.records(app.topics.alerts)) == 1


def test_nor_ahead_of_a_forwarded_event_whose_transaction_is_not_yet_visible(app, quick):
    old = stamp(int((time.time() - HOUR) * 1e6))
    app.start("--emit", "alerts", spec=quick).ready()
    forwarder = app.writer(transactional_id=f"{app.app_id}-forwarder")
    forwarder.producer.init_transactions(30)
    forwarder.producer.begin_transaction()
    forwarder.send(app.topics.forwarded, b"p", encode_event(Event("p", "b", timestamp=old)))
    forwarder.flush()
    app.publish([Event("p", "a", timestamp=old)])
    others = [f"q{n}" for n in range(9) if owner_of(b"q%d" % n, 4) != owner_of(b"p", 4)][:2]
    for count, case in enumerate(others, start=1):  # each shows that the clock has gone on
        app.publish([Event(case, "a", timestamp=old)])
        assert sorted(by_case(app.assessments(count))) == others[:count]
    forwarder.producer.commit_transaction(30)
    app.publish([Event("p", "a", timestamp=stamp(int((time.time() - 600) * 1e6)))])
    (missed,) = by_case(app.assessments(3))["p"]
    assert missed["seq"] == 3


def test_the_event_clock_on_historical_data(any_app, quick):
    events = [event("a", {}, 0, "missed"), event("a", {}, 20, "waits"), event("c", {}, 21, "other")]
    any_app.publish(events)
    any_app.start("--clock", "event", spec=quick)
    assert by_case(any_app.assessments(4)) == replay(quick, events, START + 21)
