"""Times without an offset are in the manifest's zone, and so are the times that people read."""

import json
import subprocess
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from spec_compiler import Event, SpecificationError
from tests.brokers.deployment import GUIDEWATCH
from tests.cases import manifest, read, replayed

RULE = "Response[triage, drug] | | |0,1,h"
LONDON = manifest({"timezone": "Europe/London"}, R=RULE)


def told(monitor, *story):
    return replayed(monitor, [Event("p", name, timestamp=time) for name, time in story])


@pytest.mark.parametrize(
    ("zone", "time", "due"),
    [
        ("Europe/London", "2026-07-01T10:00:00", "2026-07-01T10:00:00Z"),
        ("Europe/London", "2026-01-01T10:00:00", "2026-01-01T11:00:00Z"),
        ("Europe/London", "2026-07-01T10:00:00Z", "2026-07-01T11:00:00Z"),
        ("Europe/London", "2026-07-01T10:00:00-04:00", "2026-07-01T15:00:00Z"),
        ("Europe/London", "2184-07-01T10:00:00", "2184-07-01T10:00:00Z"),
        ("Asia/Kolkata", "2026-07-01", "2026-06-30T19:30:00Z"),
        ("UTC", "2026-07-01T10:00:00", "2026-07-01T11:00:00Z"),
    ],
)
def test_a_deadline_counts_from_the_local_time(monitor_of, zone, time, due):
    (first,) = told(monitor_of("s.toml", manifest({"timezone": zone}, R=RULE)), ("triage", time))
    assert (first.recommended[0].due, first.warnings) == (due, ())


def test_the_record_has_the_offset_and_the_message_the_local_time(monitor_of):
    monitor = monitor_of("s.toml", LONDON)
    state, (first,) = monitor.step(None, Event("p", "triage", timestamp="2026-07-01T10:00:00"))
    assert first.timestamp == "2026-07-01T10:00:00+01:00"
    assert monitor.advance(state, "p", datetime(2026, 7, 1, 11))[1] == ()
    (missed,) = monitor.advance(state, "p", datetime(2026, 7, 1, 11, 1))[1]
    assert "was due by 2026-07-01 11:00 BST" in missed.alerts[0].message


def test_a_skipped_time_is_that_of_a_clock_which_was_not_put_forward(monitor_of):
    monitor = monitor_of("s.toml", LONDON)
    state, (first,) = monitor.step(None, Event("p", "triage", timestamp="2026-03-29T01:30:00"))
    assert first.recommended[0].due == "2026-03-29T02:30:00Z"
    assert first.warnings == (
        "the clocks of Europe/London skipped the time 2026-03-29T01:30:00, "
        "which was read as 2026-03-29 02:30 BST",
    )
    assert monitor.latest(state, "p") == first


@pytest.mark.parametrize(
    ("triage", "drug", "offset", "cost"),
    [
        ("00:40", "01:30", "+01:00", 0),
        ("01:50", "01:10", "+00:00", 0),  # twenty minutes later
        ("01:10", "01:10", "+01:00", 0),
        ("01:30", "02:10", "+00:00", 1),  # a hundred minutes later
    ],
)
def test_a_repeated_time_is_the_first_unless_the_case_would_go_back(
    monitor_of, triage, drug, offset, cost
):
    story = [("triage", f"2026-10-25T{triage}:00"), ("drug", f"2026-10-25T{drug}:00")]
    last = told(monitor_of("s.toml", LONDON), *story)[-1]
    assert (last.timestamp[-6:], last.cost_now) == (offset, cost)
    assert ["repeated" in each for each in last.warnings] == [True] * drug.startswith("01")


@pytest.mark.parametrize("time", ["0001-01-01T00:00:00", "9999-12-31T23:30:00"])
@pytest.mark.parametrize("zone", ["Pacific/Kiritimati", "America/Adak"])
def test_the_first_and_last_days_do_not_overflow(monitor_of, zone, time):
    monitor = monitor_of("s.toml", manifest({"timezone": zone}, R=RULE))
    last = told(monitor, ("triage", time), ("other", "9999-12-31T23:59:59-23:00"))[-1]
    assert last.seq == 2


def test_the_zone_changes_the_fingerprint_but_open_cases_go_on(monitor_of):
    plain, local = monitor_of("a.toml", manifest(R=RULE)), monitor_of("b.toml", LONDON)
    spelt = monitor_of("c.toml", manifest({"timezone": "UTC"}, R=RULE))
    assert plain.fingerprint == spelt.fingerprint != local.fingerprint
    state, _ = plain.step(None, Event("p", "triage", timestamp="2026-07-01T10:00:00"))
    assert local.timer(local.unpack(plain.pack(state))) == plain.timer(state)


@pytest.mark.parametrize(
    ("name", "hint"),
    [
        ("Europe/Lundon", "did you mean 'Europe/London'"),
        ("+01:00", "such as"),
        ("localtime", "no time zone"),
        ("../../etc/passwd", "no time zone"),
        ("", "such as"),
    ],
)
def test_an_unknown_zone_is_refused_with_its_line(monitor_of, name, hint):
    with pytest.raises(SpecificationError, match=rf"s\.toml:2: .*{hint}"):
        monitor_of("s.toml", manifest({"name": "ward", "timezone": name}, R=RULE))


def test_a_log_with_mixed_times_is_sorted_by_the_zone():
    log = "case,activity,time\np,drug,2026-07-01T09:30:00Z\np,triage,2026-07-01T10:00:00\n"
    notes = []
    events = read(log, notes, timezone=ZoneInfo("Europe/London"))
    assert [each.activity for each in events] == ["triage", "drug"]
    assert "read as Europe/London" in notes[0]


def test_the_reports_give_local_times(write, tmp_path):
    log = "case,activity,time\np,triage,2026-07-01 10:00\np,drug,2026-07-01T10:30:00Z\n"
    command = [*GUIDEWATCH, "replay", write("s.toml", LONDON), write("log.csv", log)]

    def output(*options):
        return subprocess.run([*command, *options], capture_output=True, check=True).stdout.decode()

    assert "drug, due by 2026-07-01 11:00 BST" in output()
    lines = output("--json", "--html", tmp_path / "report.html").splitlines()
    assert json.loads(lines[1])["alerts"][0]["due"] == "2026-07-01T10:00:00Z"
    page = (tmp_path / "report.html").read_text()
    assert "<time>2026-07-01 11:30 BST</time>" in page
    assert "Times are in Europe/London." in page
