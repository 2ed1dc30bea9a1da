"""Times that are wrong, stray or local: first with a clock that the test sets, then on Kafka."""

import time
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from spec_compiler import Event, load
from spec_compiler.model.times import parsed
from tests.brokers.deployment import by_case, eventually
from tests.cases import manifest
from tests.stream.brokerless import START, Brokerless
from tests.stream.ward import ANTIBIOTICS, SPEC, TRIAGE, ago, everyone, replay, send, settled
from tests.tracking.cases import HOUR, at, event
from worker.events.event_clock import believed
from worker.events.replaying import replayed
from worker.stream.cases.versions import Version

pytestmark = pytest.mark.xdist_group("behaviour")

VERSION = Version(SPEC, 10_000)
STRAY = "2099-01-01T00:00:00Z"
RULE = "Response[a, b] | | |0,1,h"


@pytest.mark.parametrize(("ahead", "counts_at"), [(-9_000, -8_940), (300, 360), (301, 60)])
def test_an_event_counts_at_its_own_time_up_to_the_skew(ahead, counts_at):
    worker = Brokerless(VERSION)
    batch = worker.take(event(TRIAGE, {}, 60 + ahead), now=60)
    (found,) = worker.assessments()
    assert (found["timestamp"], batch.tally.skews) == (at(counts_at), [ahead])
    assert len(found["warnings"]) == batch.tally.future_events == (ahead > 300)


def test_a_closing_from_the_future_rings_nothing():
    worker = Brokerless(VERSION)
    worker.take(event(TRIAGE, {}, 0), Event("case", timestamp=STRAY, end=True))
    _, closing = worker.assessments()
    assert {each["kind"] for each in closing["alerts"]} == {"violation"}
    assert "2099-01-01 00:00 UTC, which had not come yet" in closing["warnings"][0]


@pytest.mark.parametrize("timestamp", [None, at(HOUR)])
def test_a_kafka_timestamp_from_the_future_is_no_better(timestamp):
    worker = Brokerless(VERSION)
    worker.send(Event("p", TRIAGE, timestamp=timestamp), sent=HOUR)
    worker.take(now=5)
    assert worker.assessments()[0]["timestamp"] == at(5)


@pytest.mark.parametrize(("sent", "offset"), [("00:31", "+01:00"), ("01:31", "+00:00")])
def test_kafkas_timestamp_settles_a_repeated_hour(write, sent, offset):
    spec = write("s.toml", manifest({"timezone": "Europe/London"}, R=RULE))
    worker = Brokerless(Version(spec, 10_000))
    now = parsed(f"2026-10-25T{sent}:00Z").timestamp() - START
    worker.take(Event("p", "a", timestamp="2026-10-25T01:30:00"), now=now)
    (found,) = worker.assessments()
    assert (found["timestamp"], found["warnings"]) == (f"2026-10-25T01:30:00{offset}", [])


@pytest.mark.parametrize(
    ("times", "clock"),
    [
        ([], None),
        ([900], 900),
        ([1, 11], 11),
        ([1, 12], 1),
        ([1, 2, 3, 900], 3),
        ([1, 2, 3, 900, 901], 3),
        ([1, 2, 3, 4, 900, 901, 902], 902),
        ([-900, 1, 2], 2),
        ([1, 900, 901], 901),
    ],
)
def test_a_leap_needs_other_cases_to_bear_it_out(times, clock):
    assert believed(times, max_leap=10) == clock


def test_replay_does_not_go_by_a_stray_time_either():
    events, notes = [*everyone(TRIAGE, 30, count=8), Event("stray", "CRP", timestamp=STRAY)], []
    assert len(list(replayed(load(SPEC), events, close=False, note=notes.append))) == 9
    assert "2099-01-01 00:00 UTC is far beyond the other cases'" in notes[0]
    assert len(list(replayed(load(SPEC), events, close=False, max_leap=9e9))) == 9 + 16


def test_events_from_the_future_count_when_they_were_sent(app):
    worker, began = app.start(spec=SPEC), time.time()
    early = [Event("lab", TRIAGE, timestamp=ago(20)), Event("lab", "CRP", timestamp=ago(-180))]
    send(app, [*early, Event("far", TRIAGE, timestamp=STRAY)])
    found = by_case(app.assessments(3))
    for assessment in (found["lab"][1], found["far"][0]):
        assert "deadline" not in [each["kind"] for each in assessment["alerts"]]
        assert len(assessment["warnings"]) == 1
        counted = parsed(assessment["timestamp"]).timestamp()
        assert began - 1 < counted < time.time()
    due = {each["activity"]: each.get("due") for each in found["far"][0]["recommended"]}
    assert parsed(due[ANTIBIOTICS]).timestamp() == pytest.approx(counted + HOUR, abs=0.01)
    assert "had not come yet" in worker.get("/cases/far")[1]
    assert settled(worker, 3).metric("guidewatch_future_events_total") == 2
    skew = "guidewatch_clock_skew_seconds"
    assert [worker.metric(f"{skew}_count", direction=d) for d in ("ahead", "behind")] == [2, 1]
    assert worker.metric(f"{skew}_bucket", direction="ahead", le="21600.0") == 1


@pytest.mark.parametrize("year", [2026, 2184])
def test_a_stray_time_does_not_move_the_event_clock(app, year):
    def then(case, activity, time):
        return Event(case, activity, timestamp=f"{year}-03-11T{time}:00Z")

    events = [then(f"p{n}", TRIAGE, "08:00") for n in range(8)]
    events.append(Event("stray", "CRP", timestamp=f"{year + 73}-01-01T00:00:00Z"))
    send(app, events)
    worker = app.start("--clock", "event", spec=SPEC)
    eventually(lambda: "more than --max-leap" in worker.log())
    worker.terminate()
    worker = app.start("--clock", "event", spec=SPEC)
    eventually(lambda: "more than --max-leap" in worker.log())

    later = [*(then(f"p{n}", ANTIBIOTICS, "08:30") for n in range(6)), then("q", "CRP", "10:00")]
    send(app, later)
    expected = replay([*events, *later], until_now=False)
    assert [case for case, told in expected.items() if told[-1]["activity"] is None] == ["p6", "p7"]
    assert by_case(app.assessments(9 + 7 + 2)) == expected
    assert len(app.records(app.topics.alerts)) == 18


@pytest.mark.parametrize("zone", ["America/New_York", "Asia/Tokyo"])
def test_a_feed_in_local_time(app, write, zone):
    def local(minutes_ago):
        moment = datetime.fromtimestamp(time.time() - 60 * minutes_ago, ZoneInfo(zone))
        return moment.replace(tzinfo=None).isoformat()

    send(app, [Event("fresh", "a", timestamp=local(0)), Event("old", "a", timestamp=local(150))])
    worker = app.start(spec=write("s.toml", manifest({"timezone": zone}, R=RULE)))
    found = by_case(app.assessments(3))
    assert [len(found[case]) for case in ("fresh", "old")] == [1, 2]
    assert found["fresh"][0]["warnings"] == []
    assert found["old"][1]["alerts"][0]["kind"] == "deadline"
    eventually(lambda: worker.metric("guidewatch_timers") == 1)
