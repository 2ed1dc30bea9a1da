"""Advice on related values: with many open duties, beside windows, and whatever is cached."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from spec_compiler import Event
from tests.cases import manifest, run
from tests.tracking.cases import HOUR, MINUTE, at, event, last, planned, stepped

GIVEN = "Response[Order, Give] | |same drug and T.dose <= A.dose |0,6,h"
ANSWERED = "Response[Order, Give] | |same drug |"
ORDERED = "Precedence[Order, Give] | |same drug |"
CHECKED = "Precedence[Check, Give] | |same drug |"
FIRST_ORDER = ("Order", {"drug": "a", "dose": 2}, 0)


def orders(count, drugs=None):
    return [
        ("Order", {"drug": f"d{n % (drugs or count)}", "dose": 1 + n, "by": f"u{n}"}, n * MINUTE)
        for n in range(count)
    ]


def skimmed(monitor, trace, state=None):
    for each in trace:
        state, _ = monitor.step(state, event(*each), quiet=True)
    return state


def final_cost(monitor, state, trace):
    return monitor.step(skimmed(monitor, trace, state), Event("case", end=True))[1][-1].cost_now


@pytest.mark.parametrize(
    ("rules", "drugs", "length"),
    [
        ([GIVEN, "Not Response[Order, Sign] | |same by |"], 50, 50),
        ([GIVEN, ORDERED], 50, 50),
        ([GIVEN, CHECKED], 50, 100),
        ([GIVEN, "Response[Give, Chart] | |same drug |"], 50, 100),
        ([GIVEN, "Not Response[Order, Give] | |same by |"], 50, 50),
        ([ANSWERED, "Not Response[Order, Give] | |same drug |0,2,h"], 50, 50),
        (["Response[Order, Give] | |same drug |1,6,h"], 25, 25),
        (["Response[Order, Give] | |same drug and T.dose >= A.dose |"], 3, 3),
        (["Response[Order, Give] | |T.dose == 2 * A.dose + 1 |"], 50, 50),
        (["Co-Existence[Order, Give] | |same drug |"], 50, 50),
    ],
)
def test_fifty_open_orders_have_a_plan_without_a_needless_step(monitor_of, rules, drugs, length):
    monitor = monitor_of("m.decl", "\n".join(rules))
    *earlier, latest = orders(50, drugs)
    state, (assessment,) = stepped(monitor, [latest], skimmed(monitor, earlier))
    plan = planned(assessment)
    assert (assessment.exact, assessment.cost_best, len(plan)) == (True, 0, length)
    assert final_cost(monitor, state, plan) == 0
    assert all(final_cost(monitor, state, plan[:n] + plan[n + 1 :]) for n in range(length))
    assert plan[0][0] in [each.activity for each in assessment.recommended]


def test_as_many_open_orders_as_are_remembered(monitor_of):
    monitor = monitor_of("m.decl", GIVEN)
    *earlier, latest = orders(256)
    _, (assessment,) = stepped(monitor, [latest], skimmed(monitor, earlier))
    (advice,) = assessment.recommended
    assert (assessment.exact, advice.due, advice.example["drug"]) == (True, at(6 * HOUR), "d0")
    assert advice.when.split(" || ") == [f'(drug == "d{n}" && dose <= {n + 1})' for n in range(256)]
    assert [step.attributes["drug"] for step in assessment.plan] == [f"d{n}" for n in range(256)]


def test_a_long_case_that_conforms_stays_exact(monitor_of):
    monitor = monitor_of("s.toml", manifest(answered=ANSWERED, ordered=ORDERED))
    found = run(monitor, [(name, {"drug": n}) for n in range(200) for name in ("Order", "Give")])
    assert all(each.exact and not each.cost_best for each in found)
    plans = [[step.attributes for step in each.plan] for each in found]
    assert plans == [plan for n in range(200) for plan in ([{"drug": n}], [])]
    (avoid,) = found[4].avoid
    assert avoid.when == "!(drug == 0 || drug == 1 || drug == 2)"
    assert (avoid.cost_best, avoid.because) == (1, ("ordered",))


def test_advice_does_not_depend_on_what_was_assessed_before(monitor_of):
    rules = manifest(given=GIVEN, checked=CHECKED, eyes="Not Response[Order, Give] | |same by |")
    *earlier, latest = orders(20)
    warm, cold = monitor_of("warm.toml", rules), monitor_of("cold.toml", rules)
    (fresh,) = stepped(cold, [latest], skimmed(cold, earlier))[1]
    assert last(warm, *earlier, latest) == fresh


def test_what_must_come_first_gets_the_value_and_the_deadline(monitor_of):
    monitor = monitor_of("s.toml", manifest(given=GIVEN, checked=CHECKED))
    assessment = last(monitor, ("Check", {"drug": "b"}, 0), FIRST_ORDER)
    (advice,) = assessment.recommended
    assert (advice.activity, advice.when, advice.due) == ("Check", 'drug == "a"', at(6 * HOUR))
    assert (advice.because, assessment.exact) == (("checked",), True)


@pytest.mark.parametrize("link", ["", "same drug"])
def test_an_event_that_only_has_to_wait_is_recommended_for_later(monitor_of, link):
    ban = f"Not Response[Order, Give] | |{link} |0,2,h"
    assessment = last(monitor_of("s.toml", manifest(ban=ban, given=GIVEN)), FIRST_ORDER)
    (advice,), (avoid,) = assessment.recommended, assessment.avoid
    assert (advice.not_before, advice.due) == (at(2 * HOUR + 1e-6), at(6 * HOUR))
    assert (advice.example["drug"], advice.because) == ("a", ("given",))
    assert (avoid.until, avoid.because) == (at(2 * HOUR), ("ban",))
    assert (assessment.exact, assessment.plan[0].not_before) == (True, advice.not_before)


def test_no_plan_counts_on_an_unplanned_event(monitor_of):
    rules = manifest({"unplanned": ["Check"]}, given=GIVEN, checked=CHECKED)
    assessment = last(monitor_of("s.toml", rules), ("Check", {"drug": "b"}, 0), FIRST_ORDER)
    assert not assessment.exact
    assert "Check" not in [each.activity for each in (*assessment.plan, *assessment.recommended)]


def test_no_plan_upsets_a_rule_that_the_relaxation_had_no_need_of(monitor_of):
    rules = manifest(
        answer="Response[a, b] | |different x |",
        both="Not Exclusive Choice[c, b] |A.x <= A.y | |0,4,s",
        never="Absence[c]",
    )
    assessment = last(monitor_of("s.toml", rules), ("a", {"x": 2}, 0))
    assert ([step.activity for step in assessment.plan], assessment.exact) == (["b"], True)
    assert [each.not_before for each in assessment.recommended] == [at(4 + 1e-6)]


def test_an_order_without_its_value_is_not_called_exact(monitor_of):
    assessment = last(monitor_of("m.decl", GIVEN), FIRST_ORDER, ("Order", {"drug": "b"}, 0))
    assert (assessment.exact, assessment.cost_best) == (False, 0)


spellings = st.sampled_from(
    [None, 0, 1, "1", "01", "1.0", 0.1, 0.3, "0.3", 3, True, "TRUE", "a", 1e23, 10**23, 2**53 + 1]
)


@pytest.mark.parametrize(
    "link",
    ["same x", "T.x == A.x + 0.2", "T.x <= A.x", "3 * A.x <= T.x", "T.x > A.x and different x"],
)
@given(st.lists(spellings, min_size=2, max_size=5), spellings)
def test_a_target_answers_among_many_what_it_answers_alone(monitor_of, link, values, target):
    monitor = monitor_of("m.decl", f"Response[a, b] | |{link} |")

    def kept(activations, answered):
        trace = [("a", {"x": x}, 0) for x in activations] + [("b", {"x": target}, 0)] * answered
        return skimmed(monitor, trace).position.tracks

    unanswered = [x for x in values if kept([x], True) == kept([x], False)]
    if unanswered:
        assert kept(values, True) == kept(unanswered, False)
    else:
        assert kept(values, True) == kept(values[:1], True)


def test_the_results_of_an_observation_are_priced_with_its_related_value(monitor_of):
    rules = manifest(
        {"observed": ["result"]},
        tested="Response[Order, Test] | |same drug |",
        clear={"declare": "Absence[Test] |A.result is toxic |", "cost": 4},
    )
    (assessment,) = run(monitor_of("s.toml", rules), [("Order", {"drug": "a"})])
    (advice,) = assessment.recommended
    assert (advice.when, advice.example, assessment.exact) == ('drug == "a"', {"drug": "a"}, True)
    assert [each.cost_best for each in advice.outcomes] == [0, 4]
