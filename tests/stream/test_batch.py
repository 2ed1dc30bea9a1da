"""From records to outputs, with no broker."""

import json
from types import SimpleNamespace

import pytest

from spec_compiler import Event
from tests.cases import EXAMPLE
from worker.events.record import encode_event
from worker.metrics.status import Status
from worker.stream.cases.batch import EVENTS, FORWARDED, Batch, owner_of
from worker.stream.cases.table import Shard
from worker.stream.cases.versions import Version, Versions
from worker.stream.settings import Topics

STORY = [
    Event("p", "Helicobacter pylori test"),
    Event("p", "Ward round"),
    Event("p", "Helicobacter pylori result", {"result": "positive"}),
    Event("p", "Intervention decision", {"type": "anticoagulant"}),
    Event("p", "Ward round"),
    Event("p", "Amoxicillin therapy"),
    Event("p", end=True),
]


def taken(shard, records, emit="all", source=EVENTS, spec=EXAMPLE / "spec.toml"):
    settings = SimpleNamespace(
        topics=Topics("app", "events", "alerts", "rejected"), emit=emit, clock="wall"
    )
    batch = Batch(0, 1, shard, Versions(Version(spec, 10_000), settings), settings, now=100.0)
    for offset, event, *headers in records:
        value = encode_event(event)
        batch.take(
            source,
            SimpleNamespace(offset=offset, timestamp=0, key=None, value=value, headers=headers),
        )
    shard.apply(batch.changes.items())
    return batch


def seqs(batch):
    return [json.loads(output.value)["seq"] for output in batch.outputs]


@pytest.mark.parametrize(
    ("emit", "expected"),
    [("all", [1, 2, 3, 4, 5, 6, 7]), ("changes", [1, 3, 4, 6, 7]), ("alerts", [4, 7])],
)
def test_what_is_emitted_does_not_depend_on_the_batches(emit, expected):
    assert seqs(taken(Shard(), enumerate(STORY), emit)) == expected
    shard = Shard()
    assert [
        seq for each in enumerate(STORY) for seq in seqs(taken(shard, [each], emit))
    ] == expected


def test_redelivery_is_skipped_and_never_reopens_a_closed_case():
    shard = Shard()
    taken(shard, enumerate(STORY))
    again = taken(shard, [*list(enumerate(STORY))[3:], (7, STORY[0])])
    assert (again.tally.outcomes, seqs(again)) == ({"repeated": 4, "applied": 1}, [1])


def test_an_event_that_is_forwarded_twice_is_applied_once():
    origins = [b"2:7", b"2:7", b"3:1", b"2:8"]
    records = [(i, STORY[1], ("origin", origin)) for i, origin in enumerate(origins)]
    assert seqs(taken(Shard(), records, source=FORWARDED)) == [1, 2, 3]


def test_owners_are_those_of_javas_partitioner():
    # Apache Kafka's own test vectors for murmur2.
    hashes = {b"21": -973932308, b"foobar": -790332482, b"abc": 479470107}
    assert {key: owner_of(key, 1000) for key in hashes} == {
        key: (value & 0x7FFFFFFF) % 1000 for key, value in hashes.items()
    }


def test_health_lapses_unless_it_is_earned_again():
    now = [0.0]
    status = Status(patience=30, clock=lambda: now[0])

    def illness_at(time):
        now[0] = time
        return status.illness()

    assert (illness_at(30), illness_at(31)) == (None, "starting")
    status.report(None)
    assert (illness_at(61), illness_at(62)) == (None, "the worker is not responding")
    status.report("no progress")
    assert illness_at(63) == "no progress"
