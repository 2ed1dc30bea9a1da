"""Histories in a worker's table, without a broker."""

import json
from datetime import timedelta
from random import Random
from statistics import mean
from types import SimpleNamespace

import msgspec
import pytest

from spec_compiler import Event, load
from tests.brokers.deployment import by_case
from tests.cases import manifest
from tests.continuous.cases import continuous
from tests.revisions.cases import ALLERGY, ANTIBIOTICS, record
from tests.revisions.charting import charted, write_ward
from tests.stream.brokerless import Brokerless
from tests.tracking.cases import HOUR, at
from worker.events.replaying import replayed
from worker.events.topic_records import erasure_record
from worker.stream.cases.versions import Version, Versions

DAY = 24 * HOUR


@pytest.fixture
def worker(write):
    """Started with the first specification. `deploy` restarts it with another."""
    entries = {}
    catalogue = SimpleNamespace(entries=entries, at_risk=dict, write=entries.update)

    def start(text=None, **settings):
        def deploy(text, **more):
            vars(started.settings).update(more)
            history = started.settings.history_age, started.settings.history_events
            version = Version(write("s.toml", text), 10_000, history=history)
            started.versions = Versions(version, started.settings, catalogue)
            started.versions.register()

        started = Brokerless(**settings)
        started.deploy = deploy
        deploy(text or continuous(abx=ANTIBIOTICS, allergy=ALLERGY))
        return started

    return start


def alerts(batch):
    written = [json.loads(each.value) for each in batch.outputs if each.topic == "alerts"]
    return [(a["kind"], *a["components"]) for each in written for a in each["alerts"]]


def reasons(worker):
    return [dict(e.headers)["reason"].decode() for e in worker.outputs if e.topic == "rejected"]


def held(worker):
    """What compaction leaves of the changelog."""
    return {key: value for key, value in dict(worker.changelog).items() if value}


def doses(case_id, count, start=1):
    return [record(case_id, start + n / 10, "Amoxicillin", id=f"e{n}") for n in range(count)]


def test_in_batches_of_any_size_and_across_restarts_it_says_what_replay_does(tmp_path):
    spec, random = write_ward(tmp_path), Random(1)
    worker = Brokerless(Version(spec, 500_000), clock="event")
    records = [each for n in range(6) for each in charted(random, f"p{n}", 60)[1]]
    expected = [each.to_dict() for _, each in replayed(load(spec), records, close=False)]
    while records:
        for each in records[: (count := random.choice([1, 5, 60]))]:
            worker.send(each)
        del records[:count]
        worker.read_all()
        worker.commit()
        if random.random() < 0.3:
            worker.restart()
    found = by_case(worker.assessments())
    for case_id, own in by_case(expected).items():
        assert found[case_id] == own[: len(found[case_id])]
        assert not any(
            each["activity"] or each.get("revised") for each in own[len(found[case_id]) :]
        )


def test_what_an_event_in_order_writes_does_not_grow_with_the_case(worker):
    mapping = '\n[[fhir.code]]\nresource = "Observation"\nsystem = "s"\ncode = "k"\nactivity = "K"'
    worker, written = worker(continuous(allergy=ALLERGY) + mapping, clock="event"), []
    for n in range(1_500):
        resource = {
            "resourceType": "Observation",
            "id": f"{n:036}",
            "status": "final",
            "subject": {"reference": "Patient/p"},
            "code": {"coding": [{"system": "s", "code": "k"}]},
            "effectiveDateTime": at(60 * n),
        }
        worker.send(json.dumps(resource).encode())
        worker.read_all()
        written.append(sum(len(k) + len(v or b"") for k, v in worker.commit().changes.items()))
    assert mean(written[-160:]) < 1.05 * mean(written[32:192])
    for each in worker.topic[0][::100]:
        worker.send(each.value)
    assert worker.take().tally.outcomes == {"repeated": 15}


def test_a_refused_record_is_rejected_once_with_its_cause_and_opens_no_case(worker):
    worker = worker(clock="event", history_age=timedelta(days=1))
    worker.take(record("p", 0, "Allergy", id="a"), record("p", 99, "Pulse"))
    unusual = {
        "case_id": "q",
        "retracts": "a",
        "activity": "x",
        "attributes": {"a": msgspec.msgpack.Ext(5, b"")},
    }
    batch = worker.take(
        record("p", 99, retracts="a"),
        record("q", 1, override={"component": "none", "reason": "x"}),
        msgspec.msgpack.encode(unusual),
    )
    worker.take()
    assert [each[:23] for each in reasons(worker)] == [
        "the event 'a' is older ",
        "the override names the ",
        "a retraction has no act",
    ]
    assert (batch.tally.rejections, batch.changes) == ({"too_old": 1, "refused": 2}, {})


def test_in_trace_mode_an_override_is_rejected_and_a_retraction_only_warned_of(worker):
    worker = worker(manifest(allergy=ALLERGY), emit="changes")
    worker.take(record("p", 0, "Allergy", id="a"))
    override = record("p", 0, override={"component": "allergy", "reason": "mild"})
    assert not worker.take(
        override, record("p", 0, merge_into="q"), record("p", 0, retracts="a")
    ).changes
    assert [each.split(" needs mode")[0] for each in reasons(worker)] == ["override", "merge_into"]
    assert "retracts needs mode" in worker.assessments()[-1]["warnings"][0]


def test_records_without_times_count_when_sent_but_for_replacements_and_retries(worker):
    worker = worker()
    worker.take(triage := Event("p", "Triage", id="t"), now=0)
    assert not worker.take(triage, now=600).outputs
    worker.take(Event("p", "Triage", {"by": "u2"}, replaces="t"), now=1_200)
    assert worker.assessments()[-1]["recommended"][0]["due"] == at(HOUR)


def test_late_records_that_come_together_raise_nothing_in_between(worker):
    worker = worker()
    worker.take(record("p", 0, "Triage"), record("p", 0, "Allergy"))
    assert worker.tick(9 * HOUR) == [(b"p", b"deadline")]
    late = [record("p", 2, "Triage"), record("p", 2.5, "Antibiotics")]
    assert alerts(worker.take(*late, now=9 * HOUR)) == []
    assert worker.tick(10 * HOUR) == []


def test_care_before_an_end_without_a_time_revises_and_later_care_starts_again(worker):
    worker = worker()
    worker.take(record("p", 0, "Triage"))
    assert alerts(worker.take(Event("p", end=True), now=0.9 * HOUR)) == [("violation", "abx")]
    late = worker.take(record("p", 0.5, "Antibiotics"), now=3 * HOUR)
    assert (alerts(late), list(worker.shard.closed)) == ([("withdrawn", "abx")], [b"p"])
    worker.take(record("p", 1, "Pulse"), now=3 * HOUR)
    assert (worker.assessments()[-1]["seq"], list(worker.shard.open)) == (1, [b"p"])


def test_an_override_lapses_by_a_timer_though_no_rule_has_a_window(worker):
    worker = worker(continuous(allergy=ALLERGY), emit="changes")
    override = {"component": "allergy", "reason": "mild", "until": at(2 * HOUR)}
    batch = worker.take(record("p", 0, "Allergy"), Event("p", override=override), now=HOUR)
    assert batch.tally.overrides == ["allergy"]
    assert worker.assessments()[-1]["overridden"]["allergy"]["since"] == at(HOUR)
    assert (worker.tick(1.5 * HOUR), worker.tick(3 * HOUR)) == ([], [(b"p", b"update")])
    assert worker.assessments()[-1]["banned"]


def test_a_revision_with_too_many_alerts_for_one_record_has_several(worker, monkeypatch):
    monkeypatch.setattr("worker.stream.cases.outputs.MAX_RECORD_BYTES", 5_000)
    worker = worker(clock="event")
    worker.take(*doses("p", 100))
    batch = worker.take(record("p", 0, "Allergy"))
    assert alerts(batch) == [("violation", "allergy")] * 100
    assert max(len(each.value) for each in batch.outputs) <= 5_000
    assert len({each["id"] for each in worker.assessments()}) == len(worker.outputs)


def test_a_closed_case_is_forgotten_with_its_pages_but_a_merge_is_not(worker):
    worker = worker(clock="event", forget_closed_after=DAY)
    worker.take(*doses("p1", 40), record("p1", 5, merge_into="p9"), record("p9", 6, end=True))
    worker.take()
    assert [key for key in held(worker) if key.endswith(b"p1")] == [b"p1"]
    assert len(held(worker)) > 2
    worker.tick(2 * DAY)
    assert (list(held(worker)), worker.shard.archive.keys()) == ([b"p1"], [])
    junk = b'{"case_id": "p1", "activity": "Allergy", "replaces": [1]}'
    worker.take(junk, record("p1", 7, "Allergy"))
    worker.take()
    assert (list(worker.shard.open), reasons(worker)[0][:16]) == ([b"p9"], "replaces must be")


def test_two_cases_that_are_merged_into_each_other_at_once_become_one(worker):
    worker = worker(clock="event")
    worker.take(record("a", 0, "Allergy"), record("b", 1, "Amoxicillin"))
    worker.take(record("a", 2, merge_into="b"), record("b", 2, merge_into="a"))
    assert [each for _ in range(4) for each in alerts(worker.take())] == [("violation", "allergy")]
    assert (list(worker.shard.open), worker.take().outputs) == ([b"a"], [])


def test_erasure_leaves_nothing_of_a_case_and_a_later_event_starts_afresh(worker):
    worker = worker(clock="event")
    worker.take(record("p", 0, "Allergy"), record("p", 0, "Triage"), *doses("p", 40))
    batch = worker.take(*doses("p", 80)[40:], erasure_record("p"))
    assert (held(worker), worker.shard.archive.keys(), worker.checkpoint.recent) == ({}, [], {})
    assert (len(batch.outputs), list(worker.shard.timers)) == (40, [])
    worker.take(record("p", 0, "Allergy"), *doses("p", 40), erasure_record("p"), *doses("p", 20))
    assert alerts(worker.take(record("p", 0, "Allergy"))) == [("violation", "allergy")] * 20


def test_an_erased_case_keeps_its_offsets_while_its_records_may_be_read_again(worker):
    worker = worker(clock="event")
    worker.send(record("slow", 0, "Pulse"), sent=9)
    for each in (record("p", 0, "Allergy"), *doses("p", 1), erasure_record("p")):
        worker.send(each, sent=1)
    worker.read_all()
    worker.inbox.in_order = lambda: worker.inbox.lanes[0].waiting[1:]
    assert alerts(worker.commit()) == [("violation", "allergy")]
    worker.restart()
    assert alerts(worker.take()) == []
    worker.take(erasure_record("p"))
    assert list(held(worker)) == [b"slow"]


OLD = continuous(
    abx=ANTIBIOTICS, treat="Response[Infection, Amoxicillin]", allergy=ALLERGY, ecg="Absence[ECG]"
)
NEW = continuous(
    review="Response[Potassium, Review] |A.value > 6 | |0,1,h",
    allergy=ALLERGY,
    abx=ANTIBIOTICS | {"declare": "Response[Triage, Antibiotics] | | |0,4,h"},
    treat="Response[Infection, Amoxicillin]",
    consent="Precedence[Consent, ECG]",
)
STAY = [
    record("p", 0, "Triage"),
    record("p", 0, "Allergy"),
    record("p", 0, "Amoxicillin", id="dose"),
    record("p", 0, "Potassium", {"value": 7}),
    record("p", 2, "Review"),
    record("p", 2, "ECG"),
    record("p", 2, "Infection"),
    record("p", 2, "Potassium", {"value": 6.5}),
    *[record("p", 3.5, "Pulse")] * 20,
]


def sweep(worker):
    worker.read_all()
    return worker.commit(sweep=True)


def test_reassessment_alerts_only_what_stands_now(worker):
    worker = worker(OLD, clock="event")
    worker.take(*STAY)
    worker.deploy(NEW)
    assert not sweep(worker).changes
    worker.deploy(NEW, reassess=True)
    assert alerts(sweep(worker)) == [
        ("deadline", "review"),
        ("withdrawn", "abx"),
        ("withdrawn", "ecg"),
    ]
    anew, monitor = worker.assessments()[-1], worker.versions.current
    *_, (_, clean) = replayed(monitor, STAY, close=False)
    for field in ("spec", "breaches", "recommended", "conflicts", "overdue", "cost_best"):
        assert anew[field] == clean.to_dict()[field]
    assert anew["alerts"][0]["due"] == at(3 * HOUR)
    assert "earlier breaches of consent" in anew["warnings"][1]
    assert not sweep(worker).changes

    late = [record("p", 1, "Consent"), record("p", 1, retracts="dose")]
    assert alerts(worker.take(*late)) == [("withdrawn", "allergy")]


def test_an_event_does_not_wait_for_the_sweep_and_an_old_worker_does_not_undo_it(worker):
    worker = worker(OLD, clock="event", reassess=True)
    worker.take(*STAY)
    old = worker.versions
    worker.deploy(continuous(ecg="Absence[ECG]"))
    ended = alerts(worker.take(record("p", 4, "ECG")))
    assert ended[0] == ("resolved", "allergy", "treat")
    assert ended[1:] == [("withdrawn", "allergy"), ("withdrawn", "abx"), ("violation", "ecg")]
    worker.versions = old
    assert not sweep(worker).changes


@pytest.mark.parametrize("old", [manifest(allergy=ALLERGY), continuous(allergy=ALLERGY)])
def test_a_case_without_its_whole_history_stays_under_its_version(worker, old):
    worker = worker(old, clock="event", history_events=10)
    worker.take(record("p", 0, "Allergy"), *doses("p", 60))
    worker.deploy(NEW, reassess=True)
    assert (sweep(worker).changes, worker.versions.kept_back) == ({}, {b"p"})


def test_a_closed_case_is_revised_under_its_version_and_starts_again_under_the_new(worker):
    worker = worker(OLD, clock="event")
    worker.take(*STAY, record("p", 4, end=True))
    old = worker.versions.current.fingerprint
    worker.deploy(NEW)
    assert alerts(worker.take(record("p", 0.5, "Antibiotics"))) == [("withdrawn", "abx")] * 2
    assert alerts(worker.take(record("p", 9, "ECG"))) == [("violation", "consent")]
    assert [each["spec"] == old for each in worker.assessments()[-2:]] == [True, False]
    worker.take(record("p", 10, end=True))
    worker.deploy(manifest(allergy=ALLERGY))
    worker.take(record("p", 11, "Pulse"))
    assert list(held(worker)) == [b"p"]
