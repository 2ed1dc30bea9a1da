"""Advice under windows and related values, and when it is exact."""

import pytest
from msgspec.structs import replace

from spec_compiler import Avoidance, Ban, Event, Recommendation
from tests.cases import accepts, manifest, run
from tests.tracking.cases import HOUR, at, last, planned, stepped

BAN = {"declare": "Not Response[Amoxicillin, Warfarin] | | |0,48,h", "cost": 15}
JUST_AFTER = 48 * HOUR + 0.000_001
AMOXICILLIN = ("Amoxicillin", {}, 0)


def test_a_ban_with_a_window_is_met_by_waiting(monitor_of):
    monitor = monitor_of("s.toml", manifest(ban=BAN, VT="Existence[Warfarin]"))
    assessment = last(monitor, AMOXICILLIN)
    assert (assessment.conflicts, assessment.cost_best, assessment.exact) == ((), 0, True)
    assert assessment.avoid == (Avoidance("Warfarin", None, {}, 15, at(48 * HOUR), ("ban",)),)
    assert assessment.banned == (Ban("Warfarin", None, {}, at(48 * HOUR), ("ban",)),)
    advice = Recommendation("Warfarin", None, {}, because=("VT",))
    assert assessment.recommended == (replace(advice, not_before=at(JUST_AFTER)),)
    assert planned(assessment) == [("Warfarin", {}, JUST_AFTER)]

    later = last(monitor, AMOXICILLIN, ("Round", {}, 49 * HOUR))
    assert (later.avoid, later.banned, later.recommended) == ((), (), (advice,))
    assert last(monitor, AMOXICILLIN, ("Warfarin", {}, 48 * HOUR)).cost_best == 15


def test_a_ban_is_listed_even_if_nothing_calls_for_the_event_and_each_dose_renews_it(monitor_of):
    monitor = monitor_of("s.toml", manifest(ban=BAN))
    assessment = last(monitor, *[("Amoxicillin", {}, hour * HOUR) for hour in range(300)])
    assert [(each.activity, each.until) for each in assessment.avoid] == [
        ("Warfarin", at(347 * HOUR))
    ]
    assert (assessment.verdict, assessment.warnings) == ("temporarily_satisfied", ())


def test_what_is_urgent_comes_before_the_wait(monitor_of):
    urgent = "Response[Amoxicillin, Zinc] | | |0,1,h"
    monitor = monitor_of("s.toml", manifest(ban=BAN, a="Existence[Warfarin]", z=urgent))
    assessment = last(monitor, AMOXICILLIN)
    assert assessment.exact
    assert planned(assessment) == [("Zinc", {}, 0), ("Warfarin", {}, JUST_AFTER)]
    assert [each.until for each in assessment.avoid] == [at(48 * HOUR)]


def test_a_clash_of_times_alone_is_a_conflict_and_ends_in_a_missed_deadline(monitor_of):
    soon = "Response[Amoxicillin, Warfarin] | | |0,24,h"
    monitor = monitor_of("s.toml", manifest(ban=BAN, soon=soon))
    _, (first, missed, _) = stepped(monitor, [AMOXICILLIN, ("Round", {}, 25 * HOUR)])
    assert (first.exact, first.conflicts, first.cost_best) == (True, (("ban", "soon"),), 1)
    assert (missed.exact, missed.cost_best) == (True, 1)


def test_a_deadline_takes_part_in_a_conflict(monitor_of):
    rules = manifest(
        due="Response[Triage, Drug] | | |0,1,h", allergy={"declare": "Absence[Drug]", "cost": 5}
    )
    assessment = last(monitor_of("s.toml", rules), ("Triage", {}, 0))
    assert (assessment.conflicts, assessment.exact) == ((("allergy", "due"),), True)
    assert [(each.give_up, each.cost) for each in assessment.options] == [
        (("due",), 1),
        (("allergy",), 5),
    ]


def test_an_event_that_would_come_too_early(monitor_of):
    (advice,) = last(monitor_of("m.decl", "Response[a, b] | | |2,6,h"), ("a", {}, 0)).recommended
    assert (advice.not_before, advice.due) == (at(2 * HOUR), at(6 * HOUR))
    (advice,) = last(monitor_of("m.decl", "Precedence[a, b] | | |2,6,h"), ("a", {}, 0)).avoid
    assert (advice.activity, advice.until) == ("b", at(2 * HOUR))


def test_advice_names_the_related_value(monitor_of):
    monitor = monitor_of("m.decl", "Response[Order, Give] | |same drug and T.dose < A.dose + 5|")
    orders = [("Order", {"drug": "a", "dose": 1}), ("Order", {"drug": "b", "dose": 10})]
    first, second = run(monitor, orders)
    assert first.recommended[0].when == 'drug == "a" && dose < 6'
    assert second.exact
    assert sorted(step.attributes["drug"] for step in second.plan) == ["a", "b"]


def test_a_ban_on_related_values_narrows_what_is_called_for(monitor_of):
    rules = manifest(eyes="Not Response[Order, Check] | |same by|", check="Response[Order, Check]")
    (assessment,) = run(monitor_of("s.toml", rules), [("Order", {"by": "n1"})])
    assert [(each.activity, each.when) for each in assessment.recommended] == [
        ("Check", 'by != "n1"')
    ]
    assert assessment.avoid == (
        Avoidance("Check", 'by == "n1"', {"by": "n1"}, 1, because=("eyes",)),
    )
    assert assessment.exact


@pytest.mark.parametrize(
    ("condition", "first", "second", "holds"),
    [
        ("same x", 5, "5.0", True),
        ("same x", "007", "7", False),
        ("same x", True, "TRUE", True),
        ("same x", True, 1, False),
        ("same x", "é" * 5_000, "é" * 5_000, True),
        ("same x", "é" * 5_000, "é" * 5_001, False),
        ("Different x", "a", 5, True),
        ("different x", "a", None, False),
        ("different x", "a", ["b"], False),
        ("T.x is not A.x", "a", "b", True),
        ("A.x<T.x", 1, "2", True),
        ("T.x-A.x >= 0.2", 0.1, 0.3, True),
        ("T.x >= 2*A.x-1", 3, 4, False),
        ("T.x in (A.x, 9)", 3, 9, True),
        ("5 < T.x and T.x <= A.x / 2", 12, 6, True),
    ],
    ids=lambda value: str(value)[:20],
)
def test_ways_to_relate_values(monitor_of, condition, first, second, holds):
    monitor = monitor_of("m.decl", f"Response[a, b] | |{condition} |")
    assert last(monitor, ("a", {"x": first}, 0), ("b", {"x": second}, 0)).cost_now == (not holds)


def test_names_with_spaces_hyphens_and_aliases(monitor_of):
    line = "Response[Test t, Review r] | |r.blood type is t.blood type and r.co-pay > t.co-pay |"
    test, review = ({"blood type": "O", "co-pay": pay} for pay in (1, 2))
    assert accepts(monitor_of("m.decl", line), [("Test", test), ("Review", review)])
    assert not accepts(monitor_of("m.decl", line), [("Test", test), ("Review", test)])


def test_a_second_condition_on_the_activation_alone_is_pointed_out(monitor_of):
    monitor = monitor_of("m.decl", "Response[a, b] | |A.x > 1 |")
    assert "to pick activations, use the first" in monitor.notes[0]
    assert not accepts(monitor, [("a", {"x": 0}), "b"])


def test_an_absent_related_value_is_warned_of(monitor_of):
    monitor = monitor_of("s.toml", manifest(R="Response[a, b] | |T.x > A.x |"))
    absent, wrong = run(monitor, [("a", {}), ("b", {"x": "high"})])
    assert absent.warnings == ("the attribute 'x', needed by R, is absent",)
    assert "is not of type number" in wrong.warnings[0]


@pytest.mark.parametrize(
    ("template", "cost"), [("Response", 1), ("Precedence", 0), ("Not Response", 0)]
)
def test_past_the_limit_there_is_a_warning_and_no_wrong_violation(monitor_of, template, cost):
    monitor, state = monitor_of("m.decl", f"{template}[a, b] | |same x |"), None
    for x in range(255):
        state, _ = monitor.step(state, Event("case", "a", {"x": x}), quiet=True)
    state, (full, over) = stepped(monitor, [("a", {"x": x}, 0) for x in (255, 256)], state)
    assert full.warnings == ()
    assert ("more than 256" in over.warnings[0], over.exact) == (True, False)
    size = len(monitor.pack(state))
    for x in range(257, 1_000):
        state, _ = monitor.step(state, Event("case", "a", {"x": x}), quiet=True)
    assert len(monitor.pack(state)) < 2 * size
    _, (_, closed) = monitor.step(state, Event("case", "b", {"x": 0}, end=True))
    assert (closed.cost_now, closed.exact, closed.warnings) == (cost, False, over.warnings)
