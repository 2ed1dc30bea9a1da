"""Every field of every assessment is what the explicit product says."""

import json
import re
from functools import reduce

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spec_compiler import Event, load
from spec_compiler.errors import Location
from spec_compiler.model import formulas
from spec_compiler.readers.expressions import parse_typed
from tests import strategies
from tests.oracles import ltl
from tests.oracles.product import LOST, ExplicitProduct

FEWER = settings(max_examples=settings().max_examples // 2)
KINDS = {"mixed": strategies.specifications(), "ward": strategies.wards()}


def drawn(data, kind, folder, **options):
    """The oracle and the monitor of a random specification, in which little is unplanned."""
    specification = data.draw(KINDS[kind])
    unplanned = [a for a in specification.activities() if data.draw(st.integers(0, 7)) == 7]
    path = specification.write(folder)
    path.write_text(f"unplanned = {json.dumps(unplanned)}\n{path.read_text()}")
    return ExplicitProduct(specification, unplanned), load(path, **options)


def walk(data, oracle, monitor):
    """Yields each assessment of a random case, with the oracle's state and the events so far."""
    state, expected, history = None, oracle.start, []
    for _ in range(data.draw(st.integers(1, 6))):
        # Events drawn blindly would ruin nearly every net at once.
        lost = list(oracle.verdicts(expected).values()).count(LOST)
        gentle = [
            i
            for i in oracle.complete
            if list(oracle.verdicts(oracle.step(expected, i)).values()).count(LOST) == lost
        ]
        anything = st.integers(0, len(oracle.events) - 1)
        i = data.draw(st.one_of(*[st.sampled_from(gentle)] * 3, anything) if gentle else anything)
        activity, attributes = oracle.events[i]
        state, assessments = monitor.step(state, Event("case", activity or "z", attributes))
        state = monitor.unpack(monitor.pack(state))
        expected = oracle.step(expected, i)
        history.append(i)
        assert len(assessments) == 1 + (i in oracle.last)
        for assessment in assessments:
            yield assessment.to_dict(), expected, history
        if state.closed:
            return
    (closing,) = monitor.step(state, Event("case", end=True))[1]
    yield closing.to_dict(), expected, history


@pytest.mark.parametrize("kind", KINDS)
@given(data=st.data())
def test_assessments(tmp_path, kind, data):
    oracle, monitor = drawn(data, kind, tmp_path)
    previous = {"components": {}, "conflicts": []}
    for seq, (got, state, history) in enumerate(walk(data, oracle, monitor), start=1):
        assert (got["seq"], got["exact"]) == (seq, True)
        assert got["cost_now"] == oracle.cost(oracle.satisfied(state))
        if got["closed"]:
            check_closing(got, oracle, state)
        else:
            assert got["components"] == oracle.verdicts(state)
            assert got["verdict"] == oracle.verdict(state)
            assert got["cost_best"] == oracle.cost_best(state)
            assert got["conflicts"] == oracle.conflicts(state)
            options = [{"give_up": names, "cost": c} for c, names in oracle.options(state) if names]
            assert got["options"] == options[:5]
            check_plan(got, oracle, state)
            check_advice(got, oracle, state, history)
            assert warned_of(got) == oracle.needed_values(history[:-1], history[-1])
        check_alerts(got, previous)
        previous = got


@pytest.mark.parametrize("kind", KINDS)
@FEWER
@given(data=st.data(), budget=st.integers(0, 120))
def test_what_is_said_past_the_budget_is_true(tmp_path, kind, data, budget):
    oracle, monitor = drawn(data, kind, tmp_path, budget=budget)
    for got, state, history in walk(data, oracle, monitor):
        if got["closed"]:
            check_closing(got, oracle, state)
            continue
        assert got["components"] == oracle.verdicts(state)
        assert got["cost_now"] == oracle.cost(oracle.satisfied(state))
        assert got["cost_best"] <= oracle.cost_best(state)
        assert all(conflict in oracle.conflicts(state) for conflict in got["conflicts"])
        assert all(entry["because"] for entry in got["recommended"])
        assert got["verdict"] != LOST or oracle.verdict(state) == LOST
        if got["exact"]:
            assert got["cost_best"] == oracle.cost_best(state)
            assert got["conflicts"] == oracle.conflicts(state)
            check_plan(got, oracle, state)
            check_advice(got, oracle, state, history)


@FEWER
@given(strategies.wards(), st.lists(strategies.traces("abcdefgh", 4)), st.integers(0, 300))
def test_no_assessment_depends_on_what_was_assessed_before(tmp_path, ward, traces, budget):
    path = ward.write(tmp_path)
    seasoned = load(path, budget=budget)
    for trace in traces[:4]:
        state = None
        for activity, attributes in trace:
            event, fresh = Event("case", activity, attributes), load(path, budget=budget)
            _, expected = fresh.step(state and fresh.unpack(seasoned.pack(state)), event)
            state, got = seasoned.step(state, event)
            assert got[0].to_json() == expected[0].to_json()


def check_closing(got, oracle, state):
    met = oracle.satisfied(state)
    unmet = sorted(set(oracle.costs) - met)
    assert got["components"] == {
        n: "permanently_satisfied" if n in met else LOST for n in oracle.costs
    }
    assert got["verdict"] == (LOST if unmet else "permanently_satisfied")
    assert got["cost_best"] == got["cost_now"]
    assert got["options"] == ([{"give_up": unmet, "cost": got["cost_now"]}] if unmet else [])
    assert got["activity"] is None
    assert got["conflicts"] == got["recommended"] == got["avoid"] == got["plan"] == []


def check_plan(got, oracle, state):
    def cost_after(steps):
        current = state
        for i in steps:
            current = oracle.step(current, i)
        return oracle.cost(oracle.satisfied(current))

    plan = [oracle.index(step["activity"], step["attributes"]) for step in got["plan"]]
    assert set(plan) <= set(oracle.plannable)
    assert oracle.last.isdisjoint(plan[:-1])
    assert cost_after(plan) == got["cost_best"]
    assert all(cost_after(plan[:i] + plan[i + 1 :]) > got["cost_best"] for i in range(len(plan)))
    assert (plan == []) == (got["cost_now"] == got["cost_best"])


def check_advice(got, oracle, state, history):
    recommended, avoid = oracle.advice(state, history)
    said = set().union(*(covered(entry, oracle) for entry in got["recommended"]))
    for step in got["plan"][:1]:
        first = oracle.index(step["activity"], step["attributes"])
        assert first in said
        # The first step stands for the events that are as good a start.
        needy = in_need_of_first(got["plan"], oracle, state)
        recommended |= {
            i: recommended.get(i, set()) | needy
            for i in said
            if oracle.events[i][0] == step["activity"]
            and first not in recommended
            and oracle.cost_best(oracle.step(state, i), i in oracle.last) == got["cost_best"]
        }
    assert said == recommended.keys()
    for entry in got["recommended"]:
        served = set().union(*(recommended[i] for i in covered(entry, oracle)))
        assert entry["because"] == sorted(served) != []
    assert {i: e["cost_best"] for e in got["avoid"] for i in covered(e, oracle)} == avoid
    for entry in got["avoid"]:
        victims = set().union(*(oracle.victims(state, i) for i in covered(entry, oracle)))
        assert set() < set(entry["because"]) <= victims
        assert len(covered(entry, oracle)) > 1 or set(entry["because"]) == victims


def in_need_of_first(plan, oracle, state):
    steps = [oracle.index(step["activity"], step["attributes"]) for step in plan]
    met, met_without = (oracle.satisfied(reduce(oracle.step, s, state)) for s in (steps, steps[1:]))
    return met - met_without


def covered(entry, oracle):
    """The complete events that an entry of `recommended` or `avoid` speaks of."""
    own = [i for i in oracle.complete if oracle.events[i][0] == entry["activity"]]
    when = parse_typed("condition", entry["when"] or "true", Location("when"))
    events = {i for i in own if meets(when, oracle.events[i])}
    assert oracle.index(entry["activity"], entry["example"]) in events
    assert (entry["when"] is None) == (events == set(own))
    return events


def meets(condition, event):
    if isinstance(condition, formulas.Comparison):
        test = ("test", condition.attribute, condition.operator, condition.constant)
        return ltl.atom_holds(test, event)
    results = [meets(operand, event) for operand in condition.operands]
    return {formulas.And: all(results), formulas.Or: any(results)}.get(
        type(condition), not any(results)
    )


def check_alerts(got, previous):
    expected = [
        ("violation", [name])
        for name, verdict in sorted(got["components"].items())
        if verdict == LOST and previous["components"].get(name) != LOST
    ] + [
        ("conflict", conflict)
        for conflict in got["conflicts"]
        if not any(set(conflict) <= set(earlier) for earlier in previous["conflicts"])
    ]
    assert [(alert["kind"], alert["components"]) for alert in got["alerts"]] == expected
    assert all(name in a["message"] for a in got["alerts"] for name in a["components"])


def warned_of(got):
    found = [
        re.match(r"the attribute '(\w)', needed by (.*), is absent", w) for w in got["warnings"]
    ]
    return {(name, match[1]) for match in found for name in match[2].split(", ")}
