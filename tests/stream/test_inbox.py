"""The order in which a shard takes its events, with no broker."""

import random
from collections import defaultdict

import pytest
from hypothesis import given
from hypothesis import strategies as st

from spec_compiler import Event
from tests.cases import EXAMPLE, SEPSIS_TRACE
from tests.stream.brokerless import Brokerless
from tests.tracking.cases import HOUR, at, event
from worker.errors import SettingsError
from worker.stream.cases.versions import Version
from worker.stream.order import chunks, inbox

VERSION = Version(EXAMPLE / "spec.toml", 10_000)


def stories(worker):
    found = defaultdict(list)
    for each in worker.assessments():
        found[each["case_id"]].append(each["activity"])
    return found


def follow(worker, dice, restarts=0.0, most=20):
    """Reads and commits in any order that the feed might, until all is taken."""
    for _ in range(100_000):
        lanes = worker.inbox.lanes
        if not worker.inbox.size and [each.read for each in lanes] == list(map(len, worker.topic)):
            return
        if dice.random() < 0.6 and (wanted := worker.inbox.wanted()):
            worker.fetch(dice.choice(list(wanted)), dice.randint(1, most))
        elif dice.random() < restarts:
            worker.restart()
        else:
            worker.commit(most=dice.randint(1, most))
    raise AssertionError("the inbox is stuck")


@given(st.integers(0, 10**6))
def test_a_backlog_is_applied_by_kafka_timestamps_once_whatever_the_restarts(seed):
    dice, worker = random.Random(seed), Brokerless(VERSION, partitions=3)
    times = dice.sample(range(1_000), 30)
    sent = [(dice.choice("pqr"), dice.randrange(3), time) for time in sorted(times)]
    # Producers flush late, so in one partition different cases can be in any order.
    queues = defaultdict(list)
    for case, partition, time in sent:
        queues[case, partition].append(time)
    while queues:
        case, partition = key = dice.choice(list(queues))
        time = queues[key].pop(0)
        worker.send(Event(case, str(time)), time, partition)
        if dice.random() < 0.1:
            worker.send(b"junk %d" % time, time, partition)
        if not queues[key]:
            del queues[key]
    follow(worker, dice, restarts=0.1, most=5)
    assert stories(worker) == {
        case: [str(time) for each, _, time in sent if each == case] for case, _, _ in sent
    }
    junk = [each.value for log in worker.topic for each in log if each.value.startswith(b"junk")]
    assert sorted(each.value for each in worker.outputs if each.topic == "rejected") == sorted(junk)


@pytest.mark.parametrize("limit", [12_000, 160_000])
@pytest.mark.parametrize("seed", range(6))
def test_a_backlog_far_larger_than_memory_keeps_its_order_and_its_bound(monkeypatch, seed, limit):
    monkeypatch.setattr(inbox, "WINDOW_BYTES", limit // 4)
    monkeypatch.setattr(inbox, "LIMIT_BYTES", limit)
    monkeypatch.setattr(chunks, "MAX_RECORDS", 10)
    monkeypatch.setattr(inbox, "MAX_BYTES", 6_000)
    dice, worker, expected = (
        random.Random(seed),
        Brokerless(VERSION, partitions=5),
        defaultdict(list),
    )
    for time in range(3_000):
        # The last two partitions are added late, and one producer's clock is far off.
        case, partition = f"p{dice.randrange(30)}", dice.randrange(3 if time < 2_000 else 5)
        worker.send(Event(case, str(time)), time, partition)
        expected[case].append(str(time))
        if not time % 37:
            worker.send(Event(f"stray{time}", "x"), dice.choice([-9e8, 9e8]), partition)
            expected[f"stray{time}"].append("x")
    sizes, commit = [], worker.commit
    worker.commit = lambda **how: sizes.append(worker.inbox.size) or commit(**how)
    follow(worker, dice)
    assert stories(worker) == expected
    assert max(sizes) < limit + 4 * 5 * 6_000


def test_a_case_keeps_the_order_of_its_partition_though_the_producers_clock_goes_back():
    worker = Brokerless(VERSION, partitions=2)
    for activity, time, partition in [("b", 5, 0), ("c", 1, 0), ("a", 3, 1), ("d", 6, 1)]:
        worker.send(Event("p", activity), time, partition)
    worker.take()
    assert stories(worker) == {"p": list("abcd")}


def test_within_a_millisecond_the_events_own_times_decide():
    worker = Brokerless(VERSION, partitions=2)
    worker.send(Event("p", "b", timestamp="2026-03-11T10:00:00Z"), 0, 0)
    worker.send(Event("p", "a", timestamp="2026-03-11T10:30:00+01:00"), 0, 1)
    worker.take()
    assert stories(worker) == {"p": ["a", "b"]}


def test_an_event_waits_until_every_partition_has_been_asked_after_it_came():
    worker = Brokerless(VERSION, partitions=2)
    worker.read_all()
    worker.send(Event("p", "first"), 1, partition=1)
    worker.send(Event("p", "second"), 2, partition=0)
    worker.fetch(0)
    worker.fetch(0)
    assert worker.inbox.in_order() == []
    worker.take()
    assert stories(worker) == {"p": ["first", "second"]}


def test_a_retry_that_is_read_again_after_a_restart_stays_one():
    worker = Brokerless(VERSION, partitions=2)
    worker.take(Event("p", "a", end=True))
    worker.send(Event("q", "holds the checkpoint back"), 9, 0)
    worker.send(Event("p", end=True), 1, 0)
    worker.send(Event("p", "starts again"), 2, 1)
    worker.read_all()
    worker.commit(most=2)
    worker.restart()
    worker.take()
    assert stories(worker)["p"] == ["a", None, "starts again"]


@pytest.mark.parametrize("carries", [False, True])
def test_a_silent_partition_is_waited_for_only_by_shards_whose_events_come_that_way(carries):
    worker = Brokerless(VERSION, partitions=2)
    worker.send(Event("p", "a"), 0, partition=int(carries))
    worker.take()
    worker.read_all()
    worker.send(Event("p", "b"), 1)
    taken = []
    for seconds in (0.5, 0.5, 1_000):
        worker.inbox.wait(seconds)
        worker.fetch(0)
        worker.fetch(0)
        taken.append(len(worker.inbox.in_order()))
    assert taken == ([0, 0, 0] if carries else [0, 1, 1])


def test_an_open_transaction_holds_back_only_the_cases_that_it_hides():
    worker = Brokerless(Version(SEPSIS_TRACE, 10_000), partitions=2, emit="alerts")
    worker.take(*[event("ER Sepsis Triage", {}, 0, case) for case in ("treated", "missed")])
    worker.open_from[1] = 0
    worker.send(event("IV Antibiotics", {}, 60, "treated"), 60, partition=1)
    worker.send(Event("treated", "LacticAcid", timestamp=at(2 * HOUR)), 2 * HOUR)
    worker.read_all()
    assert worker.inbox.known_until() == -float("inf")
    worker.fetch(1, committed=False)
    assert (worker.inbox.in_order(), worker.inbox.lag(1)) == ([], 2)
    assert worker.tick(2 * HOUR) == [(b"missed", b"deadline")]
    worker.open_from.clear()
    worker.take(now=2 * HOUR)
    assert worker.tick(9 * HOUR) == [(b"missed", b"deadline")]
    assert [each.key for each in worker.outputs if ("kind", b"deadline") in each.headers] == [
        b"missed"
    ] * 2


def test_a_partition_that_always_lags_a_little_is_known_up_to_a_moment_ago():
    worker, known = Brokerless(VERSION), []
    worker.send(Event("p", "a"))
    for _ in range(6):
        worker.send(Event("p", "a"))
        worker.fetch(0, most=1)
        known.append(worker.inbox.known_until())
    assert (known[0], len(set(known))) == (-float("inf"), 6)


def test_a_partition_that_has_lost_its_end_is_refused():
    worker = Brokerless(VERSION)
    worker.take(Event("p", "a"))
    with pytest.raises(SettingsError, match="partition 0 of events ends before offset 1"):
        worker.inbox.skip(0, 1, first=0, shards=1)
