"""Results are observed, not chosen."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from spec_compiler import Outcome, SpecificationError, load
from tests.cases import EXAMPLE, manifest, run

TEST, RESULT = "Helicobacter pylori test", "Helicobacter pylori result"
ANTICOAGULANT = ("Intervention decision", {"type": "anticoagulant"})


@pytest.fixture(scope="module")
def example():
    return load(EXAMPLE / "spec.toml")


def test_the_anticoagulant_warns_once_while_the_result_is_due(example):
    trace = [TEST, ANTICOAGULANT, "Ward round", (RESULT, {"result": "positive"})]
    found = run(example, trace)
    alerts = [[(alert.kind, alert.components) for alert in each.alerts] for each in found]
    clash = ("C", "PU", "VT")
    assert alerts == [[], [("at_risk", clash)], [], [("conflict", clash)]]
    assert f'If {RESULT} comes with result == "positive"' in found[1].alerts[0].message
    assert (found[1].cost_best, found[1].avoid) == (0, ())

    advice = next(each for each in found[1].recommended if each.activity == RESULT)
    assert (advice.when, advice.example) == (None, {})
    assert advice.outcomes == (
        Outcome('result == "negative"', {"result": "negative"}, 0),
        Outcome('result == "positive"', {"result": "positive"}, 5),
    )
    assumed = [(step.activity, step.assumes) for step in found[1].plan if step.assumes]
    assert assumed == [(RESULT, {"result": "negative"})]


def test_a_result_that_does_not_move_the_guideline_is_an_outcome_too(monitor_of):
    rules = manifest(
        {"observed": ["level"]},
        normal="Existence[Test] |A.level < 5|",
        toxic={"declare": "Absence[Test] |A.level > 9|", "cost": 7},
    )
    (assessment,) = run(monitor_of("s.toml", rules), ["Start"])
    assert [(each.when, each.cost_best) for each in assessment.recommended[0].outcomes] == [
        ("level < 5", 0),
        ("level >= 5 && level <= 9", 0),
        ("level > 9", 7),
    ]
    assert [(each.kind, each.components) for each in assessment.alerts] == [("at_risk", ("toxic",))]


def test_with_nothing_marked_the_new_fields_are_absent(monitor_of):
    record = run(monitor_of("m.decl", "Existence[Test] |A.level < 5|"), ["Start"])[0].to_dict()
    assert record["recommended"] == [
        {
            "activity": "Test",
            "when": "level < 5",
            "example": {"level": 4},
            "because": ["Existence[Test]"],
        }
    ]
    assert record["plan"] == [{"activity": "Test", "attributes": {"level": 4}}]


def test_a_component_can_mark_an_attribute_and_a_typo_is_refused(monitor_of):
    rule = {"declare": "Existence[Test] |A.level < 5|"}
    monitor = monitor_of("s.toml", manifest(R=rule | {"observed": ["level"]}))
    assert run(monitor, ["Start"])[0].recommended[0].when is None
    with pytest.raises(SpecificationError, match=r"s\.toml:1: .*'levle'; did you mean 'level'"):
        monitor_of("s.toml", manifest({"observed": ["levle"]}, R=rule))


conditions = st.sampled_from(["", "_.r > 1", "_.r < 1", "_.d > 1", "_.r > 1 and _.d < 1"])
unary = st.builds(
    lambda template, activity, text: f"{template}[{activity}] |{text.replace('_', 'A')}|",
    st.sampled_from(["Existence", "Existence", "Absence"]),
    st.sampled_from("ab"),
    conditions,
)
binary = st.builds(
    lambda template, pair, text: f"{template}[{pair}] |{text.replace('_', 'A')}| |",
    st.sampled_from(["Response", "Not Co-Existence", "Not Response"]),
    st.sampled_from(["a, b", "b, a", "a, c"]),
    conditions,
)
values = st.fixed_dictionaries({"r": st.integers(0, 2), "d": st.integers(0, 2)})


@given(
    st.lists(unary | binary, min_size=2, max_size=4),
    st.lists(st.tuples(st.sampled_from("abcz"), values), min_size=1, max_size=3),
)
def test_outcomes_and_risks_are_what_the_results_bring(monitor_of, lines, trace):
    lines = [*lines, "Absence[never] |A.r > 1|"]
    rules = {f"R{i}": {"declare": line, "cost": 2**i} for i, line in enumerate(lines)}
    unmarked = run(monitor_of("s.toml", manifest(**rules)), trace)[-1]
    monitor = monitor_of("s.toml", manifest({"observed": ["r"]}, **rules))
    *earlier, assessment = run(monitor, trace)

    def after(advice, result):
        return run(monitor, [*trace, (advice.activity, {**advice.example, **result})])[-1]

    assert (assessment.cost_best, assessment.options) == (unmarked.cost_best, unmarked.options)
    activities = [[each.activity for each in a.recommended] for a in (assessment, unmarked)]
    assert activities[0] == activities[1]
    for advice in (*assessment.recommended, *assessment.avoid):
        assert "r" not in advice.example
        assert "r " not in (advice.when or "")
    for advice in assessment.avoid:
        assert min(after(advice, {"r": r}).cost_best for r in range(3)) == advice.cost_best
    warned = {x.components for a in (*earlier, assessment) for x in a.alerts if x.kind == "at_risk"}
    for advice in assessment.recommended:
        costs = {after(advice, {"r": r}).cost_best for r in range(3)}
        assert {each.cost_best for each in advice.outcomes} <= costs
        assert min(costs) == assessment.cost_best
        for outcome in advice.outcomes:
            assert after(advice, outcome.example).cost_best == outcome.cost_best
            assert warned or outcome.cost_best == assessment.cost_best
