"""Deadlines, and the timers that report them."""

from datetime import timedelta

import pytest

from spec_compiler import Event, EventError, StateError, load
from tests.cases import SEPSIS_TRACE, manifest
from tests.tracking.cases import HOUR, MINUTE, at, event, last, moment, stepped
from worker.events.replaying import replayed

TRIAGED = [
    ("ER Registration", {"Hypotensie": False}, 0),
    ("ER Triage", {}, 0),
    ("ER Sepsis Triage", {}, 0),
]


@pytest.fixture(scope="module")
def sepsis():
    return load(SEPSIS_TRACE, due_soon=timedelta(minutes=15))


def alarms(assessments):
    return [(a.timestamp, x.kind, *x.components) for a in assessments for x in a.alerts]


def test_a_recommendation_carries_its_deadline(sepsis):
    assessment = last(sepsis, *TRIAGED)
    due = {each.activity: each.due for each in assessment.recommended}
    assert due == {"IV Antibiotics": at(HOUR), "LacticAcid": at(3 * HOUR)}
    assert (assessment.exact, assessment.cost_now, assessment.cost_best) == (True, 30, 0)


def test_timers_ring_once_and_in_order_with_no_event(sepsis):
    state, _ = stepped(sepsis, TRIAGED)
    assert sepsis.timer(state) == moment(45 * MINUTE)
    assert sepsis.advance(state, "case", moment(45 * MINUTE)) == (state, ())
    state, rung = sepsis.advance(state, "case", moment(9 * HOUR))
    assert alarms(rung) == [
        (at(45 * MINUTE), "due_soon", "antibiotics"),
        (at(HOUR), "deadline", "antibiotics"),
        (at(165 * MINUTE), "due_soon", "lactate"),
        (at(3 * HOUR), "deadline", "lactate"),
    ]
    assert [(a.activity, a.seq, a.closed, a.cost_best) for a in rung] == [
        (None, 3, False, cost) for cost in (0, 20, 20, 30)
    ]
    assert len({each.id for each in rung}) == 4
    assert rung[0].alerts[0].due == at(HOUR)
    assert "IV Antibiotics was due by 2026-03-11 01:00 UTC" in rung[1].alerts[0].message
    assert sepsis.timer(state) is None
    assert sepsis.step(state, Event("case", end=True))[1][0].alerts == ()


def test_the_records_do_not_depend_on_when_the_clock_is_looked_at(sepsis):
    start, _ = stepped(sepsis, TRIAGED)
    state, ticked = start, []
    for minutes in range(0, 200, 7):
        state, rung = sepsis.advance(state, "case", moment(minutes * MINUTE))
        state = sepsis.unpack(sepsis.pack(state))
        ticked += rung
        assert not ticked or sepsis.latest(state, "case") == ticked[-1]
    final = [("Release A", {}, 4 * HOUR)]
    assert ticked + stepped(sepsis, final, state)[1] == stepped(sepsis, final, start)[1]


@pytest.mark.parametrize(("seconds", "cost"), [(HOUR, 0), (HOUR + 0.000_001, 20)])
def test_the_bound_is_included(sepsis, seconds, cost):
    assert last(sepsis, *TRIAGED, ("IV Antibiotics", {}, seconds)).cost_best == cost


def test_an_event_that_arrives_after_its_deadline_was_reported_says_so(sepsis):
    state, _ = sepsis.advance(stepped(sepsis, TRIAGED)[0], "case", moment(2 * HOUR))
    _, (assessment,) = stepped(sepsis, [("IV Antibiotics", {}, 50 * MINUTE)], state)
    assert assessment.components["antibiotics"] == "permanently_violated"
    assert "happened before the deadline of antibiotics" in assessment.warnings[0]


def test_closing_before_the_deadline_is_a_violation(sepsis):
    _, (closed,) = sepsis.step(stepped(sepsis, TRIAGED)[0], Event("case", end=True))
    assert [alert.kind for alert in closed.alerts] == ["violation", "violation"]


def test_a_log_that_tells_one_case_after_another_misses_no_deadline_wrongly(sepsis):
    done = [("IV Antibiotics", {}, MINUTE), ("LacticAcid", {}, MINUTE)]
    stories = {
        "waits": TRIAGED,
        "long": [*TRIAGED, *done, ("CRP", {}, 2 * HOUR)],
        "ok": TRIAGED + done,
    }
    events = [event(*each, case) for case, story in stories.items() for each in story]
    found = [each for _, each in replayed(sepsis, events, close=False)]
    assert [(a.case_id, x.kind) for a in found for x in a.alerts] == [
        ("waits", "due_soon"),
        ("waits", "deadline"),
    ]


def test_an_event_needs_a_timestamp(sepsis):
    with pytest.raises(EventError, match=r"'CRP' of case 'p' has no timestamp.*'antibiotics'"):
        sepsis.step(None, Event("p", "CRP"))


def test_a_unary_window_counts_from_the_first_event_that_the_component_judges(monitor_of):
    rule = "Existence[ECG] | |0,10,m"
    monitor = monitor_of("s.toml", manifest(case=rule, own={"declare": rule, "starts_on": "Pain"}))
    _, found = stepped(monitor, [("Arrival", {}, 0), ("Pain", {}, HOUR), ("ECG", {}, HOUR + 600)])
    assert alarms(found) == [(at(600), "deadline", "case")]
    assert found[-1].components["own"] == "permanently_satisfied"


def test_each_constraint_of_a_file_reports_its_own_deadline(monitor_of, write):
    write("m.decl", "Response[a, b] | | |0,1,h\nResponse[a, c] | | |0,2,h")
    monitor = monitor_of("s.toml", manifest(F={"file": "m.decl"}))
    _, found = stepped(monitor, [("a", {}, 0), ("z", {}, 5 * HOUR)])
    assert alarms(found) == [(at(HOUR), "deadline", "F"), (at(2 * HOUR), "deadline", "F")]


def test_a_meta_constraint_can_watch_a_timed_component(monitor_of):
    escalate = {"formula": "F permanently_violated(T) -> F Escalate"}
    monitor = monitor_of("s.toml", manifest(T="Response[a, b] | | |0,1,h", M=escalate))
    assert last(monitor, ("a", {}, 0), ("b", {}, HOUR)).cost_now == 0
    late = last(monitor, ("a", {}, 0), ("b", {}, 2 * HOUR))
    assert (late.cost_now, late.cost_best, late.exact) == (2, 1, True)
    assert [each.activity for each in late.recommended] == ["Escalate"]


def test_a_window_beyond_the_calendar(monitor_of):
    monitor = monitor_of("m.decl", "Response[a, b] | | |0,99999999999999,d")
    state, (assessment,) = stepped(monitor, [("a", {}, 0)])
    assert assessment.recommended[0].due.startswith("9999-12-31")
    assert monitor.advance(state, "case", monitor.timer(state)) == (state, ())


@pytest.mark.parametrize("other", ["| | |0,2,h", "| |same x |0,1,h", "|A.x > 1 | |0,1,h"])
def test_state_is_not_read_under_another_window_or_relation(monitor_of, other):
    monitor = monitor_of("m.decl", "Response[a, b] | | |0,1,h")
    packed = monitor.pack(stepped(monitor, [("a", {}, 0)])[0])
    assert monitor_of("m.decl", "Response[a, b] | | |0,60,m").unpack(packed).seq == 1
    with pytest.raises(StateError):
        monitor_of("m.decl", f"Response[a, b] {other}").unpack(packed)
