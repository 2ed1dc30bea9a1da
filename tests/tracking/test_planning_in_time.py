"""Continuations have times: inherited deadlines, clashes of times, and the cost of waiting."""

from datetime import timedelta
from random import Random

import pytest

from spec_compiler import Event, Evidence
from spec_compiler.planner.timed.slack import Slacks
from tests.cases import manifest
from tests.tracking.cases import HOUR, at, event, last, moment, planned, stepped

THEATRE = manifest(
    operate={"declare": "Response[Booked, Operation] | | |0,24,h", "cost": 9, "source": "Local"},
    fast={"declare": "Precedence[Fast, Operation] | | |8,24,h", "cost": 4, "severity": "critical"},
)


def dues(assessment):
    return {each.activity: (each.not_before, each.due) for each in assessment.recommended}


def test_what_has_to_come_first_inherits_the_deadline(monitor_of):
    booked = last(monitor_of("s.toml", THEATRE), ("Booked", {}, 0))
    assert dues(booked) == {"Fast": (None, at(16 * HOUR))}
    assert planned(booked) == [("Fast", {}, 0), ("Operation", {}, 8 * HOUR)]
    assert [(e.activity, e.because) for e in booked.avoid] == [("Operation", ("fast",))]


def test_two_unrelated_prerequisites_are_both_shown(monitor_of):
    rules = {}
    for name, hours in (("a", 1), ("b", 2)):
        rules[name] = f"Response[Start, {name}] | | |0,{hours},h"
        rules[f"before {name}"] = f"Precedence[pre-{name}, {name}]"
    started = last(monitor_of("s.toml", manifest(**rules)), ("Start", {}, 0))
    assert dues(started) == {"pre-a": (None, at(HOUR)), "pre-b": (None, at(2 * HOUR))}


def test_waiting_brings_a_conflict_about_and_is_warned_of(monitor_of):
    monitor = monitor_of("s.toml", THEATRE, due_soon=timedelta(hours=1))
    state, _ = stepped(monitor, [("Booked", {}, 0)])
    found = []
    for hour in range(1, 26):
        state, rung = monitor.advance(state, "case", moment(hour * HOUR))
        state = monitor.unpack(monitor.pack(state))
        assert not rung or monitor.latest(state, "case") == rung[-1]
        found += rung
    assert [(a.timestamp, a.cost_best, *[x.kind for x in a.alerts]) for a in found] == [
        (at(15 * HOUR), 0, "due_soon"),
        (at(16 * HOUR), 4, "conflict"),
        (at(23 * HOUR), 4, "due_soon"),
        (at(24 * HOUR), 9, "deadline"),
    ]
    warning, conflict = found[0].alerts[0], found[1].alerts[0]
    assert warning.message.startswith("Fast is due by 2026-03-11 16:00 UTC, or else fast and")
    assert (conflict.severity, conflict.sources) == ("critical", ("Local",))
    assert conflict.evidence == (Evidence(None, "Booked", at(0)),)
    start = stepped(monitor, [("Booked", {}, 0)])[0]
    assert list(monitor.advance(start, "case", moment(25 * HOUR))[1]) == found


def test_at_the_last_moment_it_is_not_too_late(monitor_of):
    _, found = stepped(monitor_of("s.toml", THEATRE), [("Booked", {}, 0), ("Fast", {}, 16 * HOUR)])
    assert [each.cost_best for each in found] == [0, 0]
    assert dues(found[-1]) == {"Operation": (at(24 * HOUR), at(24 * HOUR))}


def test_a_conflict_within_an_earlier_one_is_news_if_waiting_brought_it(monitor_of):
    rules = THEATRE + "\n" + manifest(fed="Absence[Fast]")
    _, (booked, tipped, _) = stepped(
        monitor_of("s.toml", rules), [("Booked", {}, 0), ("Round", {}, 17 * HOUR)]
    )
    assert (booked.conflicts, booked.cost_best) == ((("fast", "fed", "operate"),), 1)
    assert [(a.kind, a.components) for a in tipped.alerts] == [("conflict", ("fast", "operate"))]
    assert tipped.cost_best == 4


def test_a_late_event_does_not_bring_a_bans_end_forward(monitor_of):
    rules = manifest(ban="Not Response[a, b] | | |0,5,h", need="Response[a, b] | | |1,9,h")
    assessment = last(monitor_of("s.toml", rules), ("a", {}, 3 * HOUR), ("other", {}, HOUR))
    assert dues(assessment) == {"b": (at(8 * HOUR + 0.000_001), at(12 * HOUR))}


def test_an_unplanned_event_meets_no_deadline_in_a_plan(monitor_of):
    rules = manifest({"unplanned": ["Death"]}, R="Response[a, Death] | | |0,1,h")
    assessment = last(monitor_of("s.toml", rules), ("a", {}, 0))
    assert (assessment.conflicts, assessment.recommended) == ((("R",),), ())


def test_an_alert_cites_its_event_with_the_values_that_were_tested(monitor_of):
    monitor = monitor_of(
        "s.toml", manifest(R="Absence[Dose] |A.mg > 10 |", S="Absence[x] |A.y > 1 |")
    )
    given = Event("case", "Dose", {"mg": 20, "y": 5, "nurse": "n1"}, at(0), "e1")
    state, (assessment,) = monitor.step(None, given)
    assert assessment.alerts[0].evidence == (Evidence(1, "Dose", at(0), "e1", {"mg": 20}),)
    assert monitor.latest(monitor.unpack(monitor.pack(state)), "case") == assessment


def random_ward(random):
    drugs, tests, rules = ["a", "b", "c", "d"], ["p", "q"], {}
    for number in range(random.randint(3, 8)):
        (x, y), test, most = random.sample(drugs, 2), random.choice(tests), random.choice([2, 5, 9])
        line = random.choice(
            [
                *[f"Not Response[{x}, {y}] | | |0,{most},h"] * 3,
                *[f"Response[{x}, {test}] | | |0,{most},h"] * 3,
                *[f"Existence[{x}]"] * 2,
                f"Not Co-Existence[{x}, {y}] | | |0,{most},h",
                f"Not Response[{x}, {x}] | | |0,{most},h",
                f"Response[{x}, {y}]",
                f"Response[{x}, {test}]",
                f"Precedence[{x}, {y}]",
                f"Not Co-Existence[{x}, {y}]",
                f"Existence2[{x}]",
            ]
        )
        rules[f"r{number}"] = {"declare": line, "cost": 2**number}
        if random.random() < 0.15:
            rules[f"r{number}"]["starts_on"] = random.choice(drugs)
    top = random.choice([{}, {}, {}, {"ends_on": "d"}])
    times = sorted(random.choices(range(12), k=5))
    return manifest(top, **rules), [(random.choice(drugs + tests), {}, HOUR * t) for t in times]


def findings(assessment):
    plan = assessment.plan
    # A plan's first step is recommended too, and there can be several plans.
    unmet = {name for name, verdict in assessment.components.items() if "violated" in verdict}
    return (
        *(assessment.exact, assessment.cost_best, assessment.conflicts, assessment.options),
        {
            (e.activity, e.not_before, e.due)
            for e in assessment.recommended
            if unmet & set(e.because)
        },
        {(e.activity, e.cost_best, e.until) for e in assessment.avoid},
        bool(plan),
    )


@pytest.mark.parametrize("seeds", [range(n, n + 60) for n in range(0, 240, 60)])
def test_putting_times_in_afterwards_gives_what_the_search_with_times_does(
    monitor_of, monkeypatch, seeds
):
    for seed in seeds:
        text, trace = random_ward(Random(seed))
        quick = monitor_of("s.toml", text)
        with monkeypatch.context() as patch:
            patch.setattr(Slacks, "of", lambda _self, _cluster: None)
            searched = stepped(monitor_of("s.toml", text), trace)[1]
        state = None
        for each in trace:
            state, (*_, assessment) = quick.step(state, event(*each))
            other = next(a for a in searched if a.id == assessment.id)
            searched = searched[searched.index(other) + 1 :]
            assert findings(assessment)[:4] == findings(other)[:4], (text, trace)
            if assessment.closed:
                continue
            firsts = {step.activity for a in (assessment, other) for step in a.plan[:1]}
            ours, theirs = findings(assessment)[4], findings(other)[4]
            assert {e for e in ours ^ theirs if e[0] not in firsts} == set(), (text, trace)
            assert dues(assessment).items() & dues(other).items() == {
                (name, times) for name, times in dues(assessment).items() if name in dues(other)
            }, (text, trace)
            assert findings(assessment)[5:] == findings(other)[5:], (text, trace)
            for advice in assessment.avoid:
                after = quick.step(state, event(advice.activity, {}, each[2]))[1][-1]
                assert advice.cost_best == after.cost_best, (text, trace)
            plan = planned(assessment)
            assert cost_after(quick, state, plan) == assessment.cost_best, (text, trace)
            for i in range(len(plan)):
                assert cost_after(quick, state, plan[:i] + plan[i + 1 :]) > assessment.cost_best


def cost_after(monitor, state, steps):
    for step in steps:
        state, closing = monitor.step(state, event(*step), quiet=True)
        if closing:
            return closing[0].cost_now
    return monitor.step(state, Event("case", end=True))[1][0].cost_now
