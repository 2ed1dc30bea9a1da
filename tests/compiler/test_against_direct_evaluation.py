"""Each kind of component accepts what its oracle accepts."""

from itertools import product

import pytest
from hypothesis import given
from hypothesis import strategies as st

from spec_compiler import load
from spec_compiler.automata import compiler
from spec_compiler.automata.compiler import compile_specification
from spec_compiler.model.templates import BINARY
from spec_compiler.readers.specification import read_specification
from tests import strategies
from tests.cases import accepts
from tests.oracles import declare, ltl
from tests.oracles.product import ExplicitProduct
from tests.oracles.specifications import Component, Rule, Specification

several_traces = st.lists(strategies.traces(), min_size=5, max_size=15)


def single(model, folder, starts_on=None):
    return load(Specification([Component("C", 1, model, starts_on)]).write(folder))


@given(strategies.formulas(leaves=8), several_traces)
def test_formula(tmp_path, formula, traces):
    monitor = single(formula, tmp_path)
    for trace in traces:
        assert accepts(monitor, trace) == ltl.holds(formula, trace)


@given(strategies.formulas(), strategies.conditions, several_traces)
def test_starts_on_judges_the_trace_from_the_first_such_event(tmp_path, formula, start, traces):
    monitor = single(formula, tmp_path, start)
    for trace in traces:
        first = next((i for i, event in enumerate(trace) if ltl.meets(start, event)), None)
        assert accepts(monitor, trace) == (first is None or ltl.holds(formula, trace[first:]))


@given(strategies.nets("abc"), st.lists(strategies.traces("abcz", 5), min_size=10, max_size=20))
def test_net(tmp_path, net, traces):
    monitor = single(net, tmp_path)
    for trace in traces:
        runs = net.start()
        for length, event in enumerate(trace, start=1):
            runs = net.step(runs, event)
            assert accepts(monitor, trace[:length]) == net.accepts(runs)


@given(strategies.nets() | strategies.formulas())
def test_automata_are_minimal(tmp_path, model):
    specification = Specification([Component("C", 1, model)])
    compiled = compile_specification(read_specification(specification.write(tmp_path)))
    assert len(compiled.automata[0]) == len(ExplicitProduct(specification).tables["C"].rows)


def test_the_oracle_knows_every_binary_template():
    assert declare.BINARY.keys() == BINARY.keys()


HIGH, LOW = ("test", "x", ">", 1), ("test", "x", "<", 3)


@pytest.mark.parametrize("template", [*declare.UNARY, *declare.BINARY])
@pytest.mark.parametrize(
    ("arguments", "events"),
    [
        ((("a", None), ("b", None)), [("a", {}), ("b", {}), ("c", {})]),
        ((("a", HIGH), ("b", LOW)), [(name, {"x": x}) for name in "ab" for x in (0, 4)]),
        ((("a", HIGH), ("a", LOW)), [("a", {"x": 0}), ("a", {"x": 2}), ("a", {"x": 4}), ("a", {})]),
    ],
    ids=["plain", "with conditions", "one event as both arguments"],
)
def test_template_on_every_short_trace(monitor_of, template, arguments, events):
    rule = Rule(template, arguments if template in declare.BINARY else arguments[:1])
    monitor = monitor_of("rule.decl", rule.written())
    for trace in (trace for length in range(6) for trace in product(events, repeat=length)):
        positions = [[i for i, e in enumerate(trace) if ltl.meets(c, e)] for c in rule.events()]
        if template in declare.BINARY:
            expected = declare.BINARY[template](*positions)
        else:
            expected = declare.UNARY[template](*positions, len(trace))
        assert accepts(monitor, trace) == expected, trace


@pytest.mark.parametrize("template", BINARY)
@pytest.mark.parametrize("pair", ["a, b", "b, a", "c, a", "b, b"])
def test_translating_a_shape_once_leaves_the_behaviour_as_it_was(
    monitor_of, monkeypatch, template, pair
):
    text = f"{template}[{pair}]\nResponse[a, c]\nAbsence2[b]"
    shared = monitor_of("m.decl", text).fingerprint
    monkeypatch.setattr(compiler, "by_shape", lambda *_: None)
    assert monitor_of("m.decl", text).fingerprint == shared
