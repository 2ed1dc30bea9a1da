"""From records to outputs, with no broker."""

import pytest

from spec_compiler import Event
from tests.cases import continuous, manifest
from tests.stream.brokerless import Brokerless
from tests.tracking.cases import HOUR, at
from worker.metrics.status import Status
from worker.stream.cases.checkpoint import Checkpoint, Source
from worker.stream.cases.table import owner_of
from worker.stream.cases.versions import Version

STORY = [
    Event("p", "Helicobacter pylori test"),
    Event("p", "Ward round"),
    Event("p", "Helicobacter pylori result", {"result": "positive"}),
    Event("p", "Intervention decision", {"type": "anticoagulant"}),
    Event("p", "Ward round"),
    Event("p", "Amoxicillin therapy"),
    Event("p", end=True),
]


def seqs(worker):
    return [each["seq"] for each in worker.assessments()]


@pytest.mark.parametrize(
    ("emit", "expected"),
    [("all", [1, 2, 3, 4, 5, 6, 7]), ("changes", [1, 3, 4, 6, 7]), ("alerts", [4, 7])],
)
def test_what_is_emitted_does_not_depend_on_the_batches(emit, expected):
    at_once, singly = Brokerless(emit=emit), Brokerless(emit=emit)
    at_once.take(*STORY)
    for event in STORY:
        singly.take(event)
    assert seqs(at_once) == seqs(singly) == expected


def test_a_record_with_alerts_has_the_highest_severity_in_a_header(write):
    rules = manifest(
        note={"formula": "G !(a || b || c)", "severity": "info"},
        usual={"formula": "G !(b || c)"},
        grave={"formula": "G !c", "severity": "critical"},
    )
    worker = Brokerless(Version(write("s.toml", rules), 10_000))
    worker.take(*[Event(activity, activity) for activity in "abcd"])
    severities = {each.key: dict(each.headers).get("severity") for each in worker.outputs}
    assert severities == {b"a": b"info", b"b": b"warning", b"c": b"critical", b"d": None}


def test_a_new_ban_alone_is_no_change(write):
    version = Version(write("m.decl", "Not Response[a, b]"), 10_000)
    everything, changes = (Brokerless(version, emit=emit) for emit in ("all", "changes"))
    for worker in (everything, changes):
        worker.take(Event("p", "Ward round"), Event("p", "a"))
    assert ["banned" in each for each in everything.assessments()] == [False, True]
    assert seqs(changes) == [1]


def test_in_continuous_mode_bans_and_late_care_are_changes(write):
    rules = continuous(ban="Not Response[a, b]", due="Response[c, d] | | |0,1,h")
    worker = Brokerless(Version(write("s.toml", rules), 10_000), emit="changes")
    story = [("x", 0), ("a", 0), ("x", 0), ("c", 0), ("x", 2), ("d", 3), ("x", 3)]
    worker.take(*[Event("p", name, {}, at(hours * HOUR)) for name, hours in story], now=3 * HOUR)
    assert [each["activity"] for each in worker.assessments()] == ["x", "a", "c", None, "d"]


@pytest.mark.parametrize(
    ("ending", "headers"), [("well", (b"resolved", b"critical")), ("odd", (b"violation", b"info"))]
)
def test_the_end_of_a_critical_conflict_makes_no_other_alert_critical(write, ending, headers):
    rules = continuous(
        needs="Response[ill, drug]",
        ban={"declare": "Absence[drug]", "stops_on": "well || odd", "severity": "critical"},
        note={"declare": "Absence[odd]", "severity": "info"},
    )
    rules = f'unplanned = ["well", "odd"]\n{rules}'
    worker = Brokerless(Version(write("s.toml", rules), 10_000), emit="alerts")
    worker.take(Event("p", "ill"), Event("p", ending))
    assert "resolved" in [alert["kind"] for alert in worker.assessments()[1]["alerts"]]
    assert [tuple(dict(each.headers).values()) for each in worker.outputs] == [
        (b"conflict", b"critical"),
        headers,
    ]


def test_redelivery_is_skipped_and_never_reopens_a_closed_case():
    worker = Brokerless()
    worker.take(*STORY)
    worker.checkpoint = Checkpoint([Source("events", b"first", {0: 3})])
    worker.restart()
    again = worker.take(STORY[0])
    assert (again.tally.outcomes, seqs(worker)[7:]) == ({"repeated": 4, "applied": 1}, [1])


def test_offsets_belong_to_their_topic_and_going_back_to_one_repeats_nothing():
    worker = Brokerless()
    worker.take(*STORY[:3])
    first = worker.source, worker.topic
    for source, event in ((Source("events", b"second"), 3), (Source("other", b"third"), 4)):
        worker.source, worker.topic = source, [[]]
        worker.restart()
        worker.take(STORY[event])
    worker.source, worker.topic = first
    worker.restart()
    worker.take(STORY[5])
    assert seqs(worker) == [1, 2, 3, 4, 5, 6]
    assert worker.checkpoint.lost_at > 0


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
