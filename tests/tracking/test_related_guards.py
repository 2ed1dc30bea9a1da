"""Nets whose guards relate values, against a token game."""

from fractions import Fraction
from xml.sax.saxutils import quoteattr

import pytest
from hypothesis import given
from hypothesis import strategies as st

from spec_compiler import Event, SpecificationError
from tests.cases import accepts, manifest, pnml, run, variable, writes
from tests.tracking.cases import planned, stepped

NUMBERS = variable("x", "Double", 'initialValue="1"') + variable("y", "Double")

# From the stored values `s` and the written ones `w`. A missing value raises, which is false.
GUARDS = {
    "true": lambda s, w: True,
    "x' > x": lambda s, w: w["x"] > s["x"],
    "x' == y": lambda s, w: w["x"] == s["y"],
    "y' <= 2 * x - 1": lambda s, w: w["y"] <= 2 * s["x"] - 1,
    "x' + y' == 3": lambda s, w: w["x"] + w["y"] == 3,
    "y' != x / 2": lambda s, w: w["y"] != Fraction(s["x"]) / 2,
    "y' >= 2": lambda s, w: w["y"] >= 2,
    "x < y": lambda s, w: s["x"] < s["y"],
    "x >= 2": lambda s, w: s["x"] >= 2,
    "!(x == y)": lambda s, w: s["x"] != s.get("y"),
}
# Each gives the values that it writes, or `None` if it cannot fire.
SILENT = {
    "true": lambda s: {},
    "x <= y": lambda s: {} if s["x"] <= s["y"] else None,
    "x' == x + 1 && x < 3": lambda s: {"x": s["x"] + 1} if s["x"] < 3 else None,
    "3 * y' == x": lambda s: {"y": Fraction(s["x"]) / 3},
}
PLACES = ("start", "p", "q", "end")

places = st.sampled_from(PLACES)
transitions = st.tuples(st.sampled_from("abc"), places, places, st.sampled_from([*GUARDS]))
silent_ones = st.tuples(st.just(""), places, places, st.sampled_from([*SILENT]))
numbers = st.integers(0, 3)
events = st.tuples(st.sampled_from("abc"), st.fixed_dictionaries({"x": numbers, "y": numbers}))


def guarded(label, source, target, guard, *more):
    return (label, source, target, f"guard={quoteattr(guard)}", *more)


def attempt(function, *arguments):
    try:
        return function(*arguments)
    except KeyError:
        return None


def token_game(net, trace):
    def settled(runs):
        for place, stored in runs:
            for label, source, target, guard in net:
                written = attempt(SILENT[guard], stored) if (label, source) == ("", place) else None
                if written is not None and (target, stored | written) not in runs:
                    runs.append((target, stored | written))
        return runs

    runs = settled([("start", {"x": 1})])
    for activity, values in trace:
        if any(label == activity for label, *_ in net):
            runs = settled(
                [
                    (target, stored | {n: values[n] for n in "xy" if f"{n}'" in guard})
                    for place, stored in runs
                    for label, source, target, guard in net
                    if (label, source) == (activity, place)
                    and attempt(GUARDS[guard], stored, values)
                ]
            )
    return any(place == "end" for place, _ in runs)


@given(
    st.lists(transitions | silent_ones, min_size=1, max_size=5),
    st.lists(st.sampled_from([*GUARDS]), min_size=2, max_size=2),
    st.lists(st.lists(events, min_size=1, max_size=5), min_size=4, max_size=4),
)
def test_against_a_token_game(monitor_of, write, extra, guards, traces):
    net = [("a", "start", "p", guards[0]), ("b", "p", "end", guards[1]), *extra]
    write("n.pnml", pnml(*(guarded(*each) for each in net), variables=NUMBERS))
    monitor = monitor_of("s.toml", manifest(N={"file": "n.pnml", "guards": "primed"}))
    for trace in traces:
        truth = [token_game(net, trace[:length]) for length in range(1, len(trace) + 1)]
        for seq, each in enumerate(stepped(monitor, [(*e, 0) for e in trace])[1]):
            assert (each.cost_now == 0) == truth[seq]
            assert each.cost_best == 0 or not any(truth[seq:])
            if each.exact and each.cost_best == 0:
                assert token_game(net, trace[: seq + 1] + [step[:2] for step in planned(each)])


@pytest.fixture
def net_of(monitor_of):
    return lambda *net, variables=NUMBERS: monitor_of("n.pnml", pnml(*net, variables=variables))


def test_advice_puts_the_stored_values_into_the_guard(net_of):
    monitor = net_of(
        ("triage", "start", "p", "", writes("x")), guarded("drug", "p", "end", "y' <= (x + 60)")
    )
    (assessment,) = run(monitor, [("triage", {"x": -100})])
    (advice,) = assessment.recommended
    assert (advice.activity, advice.when, assessment.exact) == ("drug", "y <= -40", True)
    assert advice.example["y"] <= -40
    assert accepts(monitor, [("triage", {"x": -100}), ("drug", {"y": -40})])
    late = run(monitor, [("triage", {"x": -100}), ("drug", {"y": -39.5})])[-1]
    assert late.verdict == "permanently_violated"


def test_a_plan_looks_ahead_to_a_silent_guard(net_of):
    monitor = net_of(
        ("bill", "start", "p", "", writes("x", "y")),
        ("pay", "p", "p", "", writes("y")),
        guarded("", "p", "end", "y >= x + 5"),
    )
    (assessment,) = run(monitor, [("bill", {"x": 30, "y": 0})])
    (step,) = assessment.plan
    assert (assessment.exact, assessment.cost_now, step.activity) == (True, 1, "pay")
    assert step.attributes["y"] >= 35


def test_a_guard_that_nothing_can_meet_is_not_called_exact(net_of):
    monitor = net_of(("a", "start", "p"), guarded("b", "p", "end", "y' > x && y' < x"))
    (assessment,) = run(monitor, ["a"])
    assert (assessment.exact, assessment.cost_best) == (False, 0)


def test_decimals_add_up_exactly_and_huge_numbers_are_stored(net_of):
    monitor = net_of(
        ("a", "start", "p", "", writes("x")), guarded("b", "p", "end", "y' == x + 0.2 * 1")
    )
    assert accepts(monitor, [("a", {"x": 0.1}), ("b", {"y": "0.3"})])
    monitor = net_of(("a", "start", "p", "", writes("x")), guarded("b", "p", "end", "y' == x + 1"))
    _, found = stepped(monitor, [("a", {"x": 10**30}, 0), ("b", {"y": 10**30 + 1}, 0)])
    assert found[-1].cost_now == 0


def test_text_is_the_same_or_different(net_of):
    monitor = net_of(
        ("order", "start", "p", "", writes("by")),
        guarded("check", "p", "end", "by' != by"),
        variables=variable("by", "String"),
    )
    verdicts = [
        accepts(monitor, [("order", {"by": "07"}), ("check", {"by": by})])
        for by in ("07", "7", None)
    ]
    assert verdicts == [False, True, False]


def test_too_many_runs_are_forgotten_in_the_nets_favour(net_of):
    monitor = net_of(
        guarded("a", "start", "start", "x' > 0"),
        ("a", "start", "start"),
        guarded("b", "start", "end", "y' == x"),
    )
    state = None
    for x in range(2, 256):
        state, _ = monitor.step(state, Event("case", "a", {"x": x}), quiet=True)
    trace = [("a", {"x": 256}, 0), ("a", {"x": 257}, 0), ("b", {}, 0)]
    _, (full, over, later) = stepped(monitor, trace, state)
    assert full.warnings == ()
    for each in (over, later):
        assert (each.exact, each.cost_now) == (False, 0)
        assert "more than 256" in each.warnings[0]


@pytest.mark.parametrize(
    ("label", "guard", "cause"),
    [
        ("a", "x' > x * y", "multiplies two variables"),
        ("a", "x' > 1 / y", "divides by a variable"),
        ("a", "x' > y / (1 - 1)", "divides by zero"),
        ("a", "x' + 1", "a value stands where a condition should"),
        ("a", "x' + (y > 1) > 2", "stands where a number should"),
        ("a", "1 < 2", "compares two constants"),
        ("a", "x' == high", "'high', which the net neither declares nor writes; text needs quotes"),
        ("a", "x' < name", "'name' is declared as text, but is used as a number"),
        ("", "x' > x", "silent transition .* must fix the value"),
    ],
)
def test_refusals(net_of, label, guard, cause):
    with pytest.raises(SpecificationError, match=rf"n\.pnml:4: .*{cause}"):
        net_of(
            guarded(label, "start", "end", guard), variables=NUMBERS + variable("name", "String")
        )
