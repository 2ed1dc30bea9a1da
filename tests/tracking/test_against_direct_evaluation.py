"""Time windows and related values, against an evaluator that sees the whole trace."""

from itertools import accumulate, product

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spec_compiler import Event
from tests.cases import manifest
from tests.oracles.timed import LINKS, OWN, PAIRED, UNPAIRED, Rule
from tests.tracking.cases import event, planned, seconds_at, stepped

activities = st.sampled_from("abc")
values = st.sampled_from([0, 0, 1, 1, 2, 2, None])
windows = st.sampled_from([None, (0, 0), (0, 2), (0, 4), (1, 3), (2, 2), (3, 9)])
conditions = st.sampled_from(["", "", "", *OWN])


@st.composite
def rules(draw, template=None):
    template = template or draw(st.sampled_from(PAIRED + UNPAIRED))
    link = draw(st.sampled_from(["", "", "", *LINKS])) if template in PAIRED else ""
    starts_on = draw(st.sampled_from([None] * 5 + ["c"]))
    names, own = draw(st.tuples(activities, activities)), draw(st.tuples(conditions, conditions))
    return Rule(template, names, own, link, draw(windows), starts_on)


@st.composite
def traces(draw, longest):
    gaps = draw(st.lists(st.sampled_from([0, 1, 1, 2, 3]), min_size=1, max_size=longest))
    return [
        (draw(activities), {"x": draw(values), "y": draw(values)}, time)
        for time in accumulate(gaps)
    ]


def loaded(monitor_of, chosen, costs=(1,)):
    components = {
        f"R{i}": {"declare": rule.line(), "cost": cost}
        | ({"starts_on": rule.starts_on} if rule.starts_on else {})
        for i, (rule, cost) in enumerate(zip(chosen, costs, strict=False))
    }
    return monitor_of("s.toml", manifest(**components))


def continuations(now):
    """Every one of up to two complete events, over a few values and times."""
    kinds = [(name, {"x": x, "y": y}) for name in "abc" for x, y in ((0, 1), (1, 2), (2, 0))]
    yield []
    for (first, gap), (second, more) in product(product(kinds, (0, 1, 2, 5)), repeat=2):
        yield [(*first, now + gap)]
        yield [(*first, now + gap), (*second, now + gap + more)]


@pytest.mark.parametrize("template", PAIRED + UNPAIRED)
@settings(max_examples=settings().max_examples // 5)
@given(data=st.data())
def test_each_template(monitor_of, template, data):
    rule = data.draw(rules(template))
    monitor = loaded(monitor_of, [rule])
    for trace in data.draw(st.lists(traces(7), min_size=3, max_size=3)):
        truth = [rule.holds(trace[:length]) for length in range(1, len(trace) + 1)]
        state, assessments = stepped(monitor, trace)
        for each in assessments:
            verdict = each.components["R0"]
            if each.activity is None:  # a deadline has passed, so nothing later can help
                assert verdict == "permanently_violated"
                assert not any(truth[each.seq :])
            else:
                assert verdict.endswith("satisfied") == truth[each.seq - 1]
                assert verdict.startswith("temporarily") or len(set(truth[each.seq - 1 :])) == 1
        (closed,) = monitor.step(state, Event("case", end=True))[1]
        assert closed.cost_now == (not truth[-1])
        alarms = [alert for each in (*assessments, closed) for alert in each.alerts]
        assert sum(alert.kind in ("deadline", "violation") for alert in alarms) == (not truth[-1])


@given(st.lists(rules(), min_size=2, max_size=4), st.permutations([1, 2, 4, 8]), traces(3))
def test_no_relaxation_reports_a_false_conflict_or_claims_too_much(
    monitor_of, chosen, costs, trace
):
    monitor = loaded(monitor_of, chosen, costs)
    state, (*_, assessment) = stepped(monitor, trace)

    def unmet(more):
        return frozenset(f"R{i}" for i, rule in enumerate(chosen) if not rule.holds(trace + more))

    def cost(names):
        return sum(monitor.costs[name] for name in names)

    now = trace[-1][2]
    endings = set(map(unmet, continuations(now)))
    assert assessment.cost_now == cost(unmet([]))
    assert assessment.cost_best <= min(map(cost, endings))
    for conflict in assessment.conflicts:
        assert all(ending & set(conflict) for ending in endings)
    for name, verdict in assessment.components.items():
        if verdict.startswith("permanently"):
            assert {name in ending for ending in endings} == {verdict.endswith("violated")}

    if assessment.exact:
        plan = planned(assessment)
        assert cost(unmet(plan)) == assessment.cost_best
        shorter = [plan[:i] + plan[i + 1 :] for i in range(len(plan))]
        assert all(cost(unmet(each)) > assessment.cost_best for each in shorter)
        for advice in assessment.recommended:
            if advice.not_before is None:
                after = monitor.step(state, event(advice.activity, advice.example, now))[1][-1]
                assert after.cost_best <= assessment.cost_best
    for advice in assessment.avoid:
        after = monitor.step(state, event(advice.activity, advice.example, now))[1][-1]
        assert after.cost_best > assessment.cost_best or not (after.exact and assessment.exact)
        assert advice.until is None or seconds_at(advice.until) >= now
