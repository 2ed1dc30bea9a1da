"""Breaches against evaluators that see the whole trace, and advice against what then happens."""

from collections import Counter
from itertools import count

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from spec_compiler import Event, load
from tests import strategies
from tests.cases import run
from tests.continuous.cases import at_the_end, breaches_in, closing, continuous
from tests.oracles import ltl
from tests.oracles.breaches import CLOSE, breaches
from tests.oracles.product import ExplicitProduct
from tests.oracles.specifications import Component, Specification
from tests.oracles.timed import PAIRED, UNPAIRED
from tests.tracking.cases import event, planned, stepped
from tests.tracking.test_against_direct_evaluation import loaded, rules, traces

FEWER = settings(max_examples=settings().max_examples // 3)


@pytest.mark.parametrize("template", PAIRED + UNPAIRED)
@settings(max_examples=settings().max_examples // 12)
@given(data=st.data())
def test_each_template(monitor_of, template, data):
    rule, overdue = data.draw(rules(template))._replace(starts_on=None), data.draw(st.booleans())
    # One that no event could meet has nobody to blame, and is left to `check`.
    assume(template in PAIRED or rule.activities[0] != rule.activities[1])
    # Each answer would need one with a still higher value, which no search gives up on quickly.
    assume(template != "Co-Existence" or rule.link != "T.x > A.x")
    keys = {"declare": rule.line(), "cost": 3} | ({"overdue": overdue} if rule.window else {})
    monitor = monitor_of("s.toml", continuous(R=keys))
    for trace in data.draw(st.lists(traces(9), min_size=4, max_size=4)):
        state, assessments = stepped(monitor, trace)
        closed = closing(monitor, state)
        expected = breaches(rule, trace, overdue=overdue)
        assert Counter(breaches_in([*assessments, closed], "R")) == Counter(expected)
        assert (closed.cost_spent, closed.breaches.get("R", 0)) == (
            3 * len(expected),
            len(expected),
        )
        assert assessments[-1].components["R"].endswith("violated") == (CLOSE in expected)
        assert (closed.components["R"] == "permanently_violated") == bool(expected)

        quietly = None
        for each in trace:
            quietly, _ = monitor.step(quietly, event(*each), quiet=True)
        assert closing(monitor, quietly).breaches == closed.breaches


def both_modes(specification, folder):
    path = specification.write(folder)
    other = path.with_name("continuous.toml")
    other.write_text('mode = "continuous"\n' + path.read_text())
    return load(path), load(other)


@FEWER
@given(strategies.formulas(), st.lists(strategies.traces(), min_size=5, max_size=5))
def test_a_formula_goes_on_as_though_the_breach_had_not_come(tmp_path, formula, several):
    specification = Specification([Component("C", 1, formula)])
    oracle, (_, monitor) = ExplicitProduct(specification), both_modes(specification, tmp_path)

    def is_lost(trace):
        state = oracle.start
        for each in trace:
            state = oracle.step(state, oracle.index(*each))
        return oracle.verdicts(state)["C"] == "permanently_violated"

    assume(not is_lost([]))
    for trace in several:
        kept, expected = [], []
        for position, each in enumerate(trace):
            if is_lost([*kept, each]):
                expected.append(("event", position))
            else:
                kept.append(each)
        expected += [CLOSE] * (not ltl.holds(formula, kept))
        assert breaches_in(run(monitor, trace, close=True), "C") == expected


def _after_skipping(net, runs, activity):
    """Of a net without guards. Only runs that can still end count."""
    labels = {each.label for each in net.transitions} - {None}

    def step(these, label):
        return frozenset(filter(can_end, net.step(these, (label, {}))))

    def can_end(run):
        found = {run}
        while not net.accepts(reached := net.with_silent_steps(found)):
            found = reached.union(*(net.step(reached, (label, {})) for label in labels))
            if found == reached:
                return False
        return True

    level = runs
    for skipped in count():
        if taken := step(level, activity):
            return (runs | taken if skipped else taken), bool(skipped)
        level = frozenset().union(*(step(level, label) for label in labels))
        if skipped > 20:
            return runs, True
    raise AssertionError


@FEWER
@given(strategies.nets("abc"), st.lists(st.text("abc", max_size=7), min_size=5, max_size=5))
def test_a_net_follows_the_runs_with_the_event_extra_and_with_steps_skipped(tmp_path, net, several):
    net = net._replace(
        transitions=tuple(t._replace(guard=("true",), writes=()) for t in net.transitions)
    )
    _, monitor = both_modes(Specification([Component("C", 1, net)]), tmp_path)
    labels = {each.label for each in net.transitions}
    for trace in several:
        runs, expected = net.start(), []
        for position, activity in enumerate(trace):
            runs, is_breach = (
                _after_skipping(net, runs, activity) if activity in labels else (runs, False)
            )
            expected += [("event", position)] * is_breach
        expected += [CLOSE] * (not net.accepts(runs))
        assert breaches_in(run(monitor, list(trace), close=True), "C") == expected


def _advice(assessment):
    """Any event that `when` covers will do as an example."""
    kinds = (assessment.recommended, assessment.avoid, assessment.banned)
    return [[replace(each, example={}) for each in kind] for kind in kinds]


def assert_agree(in_trace_mode, in_continuous_mode):
    for old, new in zip(in_trace_mode, in_continuous_mode, strict=False):
        if "permanently_violated" in old.components.values() or not (old.exact and new.exact):
            return
        assert (new.cost_spent, new.breaches) == (0, {})
        assert (new.verdict, new.components, new.cost_now) == (
            old.verdict,
            old.components,
            old.cost_now,
        )
        assert (new.cost_best, new.conflicts) == (old.cost_best, old.conflicts)
        assert [(o.give_up, o.cost) for o in new.options] == [
            (o.give_up, o.cost) for o in old.options
        ]
        assert _advice(new) == _advice(old)
        assert [(a.kind, a.components) for a in new.alerts] == [
            (a.kind, a.components) for a in old.alerts
        ]


@FEWER
@given(st.lists(rules(), min_size=1, max_size=4), traces(5))
def test_until_the_first_breach_both_modes_agree_on_windows(monitor_of, chosen, trace):
    chosen = [r._replace(starts_on=None) for r in chosen if r.activities[0] != r.activities[1]]
    assume(chosen)
    components = {f"R{i}": {"declare": rule.line(), "cost": 2**i} for i, rule in enumerate(chosen)}
    old = stepped(loaded(monitor_of, chosen, [1, 2, 4, 8]), trace)[1]
    assert_agree(old, stepped(monitor_of("c.toml", continuous(**components)), trace)[1])


@FEWER
@given(strategies.wards(), strategies.traces("abcdefgh", 5))
def test_until_the_first_breach_both_modes_agree_on_guidelines(tmp_path, ward, trace):
    def is_plain(model):
        return not isinstance(model, list) or all(
            len({a for a, _ in r.arguments}) == len(r.arguments) for r in model
        )

    ward = Specification([c._replace(starts_on=None) for c in ward.components if is_plain(c.model)])
    assume(ward.components)
    assert_agree(*(run(monitor, trace) for monitor in both_modes(ward, tmp_path)))


def assert_plans_are_kept(monitor, state, assessment, timed):
    """Each option's plan breaches nothing but what the option gives up."""
    if not assessment.exact:
        return
    for option in (*assessment.options, assessment):
        plan = (
            planned(assessment, option.plan)
            if timed
            else [(s.activity, s.attributes) for s in option.plan]
        )
        after, seen = state, []
        for each in plan:
            after, new = monitor.step(after, event(*each) if timed else Event("case", *each))
            seen += new
        seen += monitor.step(after, Event("case", end=True))[1]
        breached = {
            n for n, times in seen[-1].breaches.items() if times > assessment.breaches.get(n, 0)
        }
        if option is assessment:
            assert sum(monitor.costs[name] for name in breached) <= assessment.cost_best
        else:
            assert breached <= set(option.give_up)


LIVES = st.fixed_dictionaries(
    {}, optional={"starts_on": st.sampled_from("acd"), "stops_on": st.sampled_from("bcd")}
)


@FEWER
@given(st.lists(st.tuples(rules(), LIVES), min_size=1, max_size=3), traces(6), st.booleans())
def test_plans_hold_after_breaches_of_windows(monitor_of, chosen, trace, lifts_all):
    components = {
        f"R{i}": {"declare": rule.line(), "cost": 2**i, **life}
        for i, (rule, life) in enumerate(chosen)
    }
    monitor = monitor_of("s.toml", continuous({"stops_on": "c"} if lifts_all else {}, **components))
    assert_plans_are_kept(monitor, *at_the_end(monitor, trace), timed=True)


@FEWER
@given(strategies.specifications(), strategies.traces(longest=8))
def test_plans_hold_after_breaches_of_guidelines(tmp_path, specification, trace):
    _, monitor = both_modes(Specification(specification.components), tmp_path)
    state = None
    for each in trace:
        state, (assessment,) = monitor.step(state, Event("case", *each))
        assert monitor.unpack(monitor.pack(state)).position[1:] == state.position[1:]
        assert "permanently_violated" not in assessment.components.values()
        assert_plans_are_kept(monitor, state, assessment, timed=False)
