"""A case's life: closing, episodes, retries, ids and stored state."""

import copy

import msgpack
import pytest

from spec_compiler import Event, EventError, StateError, load
from tests.cases import EXAMPLE, manifest, replayed, run

POSITIVE = ["Helicobacter pylori test", ("Helicobacter pylori result", {"result": "positive"})]
CLASH = [*POSITIVE, ("Intervention decision", {"type": "anticoagulant"})]


@pytest.fixture(scope="module")
def example():
    return load(EXAMPLE / "spec.toml")


def test_the_record_for_the_conflict_of_the_example(example):
    record = run(example, CLASH)[-1].to_dict()
    (alert,) = record.pop("alerts")
    assert len(record.pop("id")) == 32
    assert record == {
        "schema": 1,
        "spec": example.fingerprint,
        "case_id": "case",
        "seq": 3,
        "activity": "Intervention decision",
        "timestamp": None,
        "closed": False,
        "verdict": "permanently_violated",
        "cost_now": 15,
        "cost_best": 5,
        "exact": True,
        "components": {
            "C": "temporarily_satisfied",
            "PU": "temporarily_violated",
            "VT": "temporarily_violated",
            "order": "temporarily_satisfied",
        },
        "conflicts": [["C", "PU", "VT"]],
        "options": [
            {"give_up": ["VT"], "cost": 5},
            {"give_up": ["PU"], "cost": 10},
            {"give_up": ["C"], "cost": 15},
        ],
        "recommended": [
            {"activity": "Amoxicillin therapy", "when": None, "example": {}, "because": ["PU"]}
        ],
        "avoid": [
            {
                "activity": "Warfarin therapy",
                "when": None,
                "example": {},
                "cost_best": 10,
                "because": ["C", "PU", "order"],
            }
        ],
        "plan": [
            {"activity": "Amoxicillin therapy", "attributes": {}},
            {"activity": "Peptic ulcer evaluation", "attributes": {}},
        ],
        "warnings": [],
    }
    assert (alert["kind"], alert["components"]) == ("conflict", ["C", "PU", "VT"])
    assert all(example.descriptions[name] in alert["message"] for name in alert["components"])


@pytest.mark.parametrize(
    "when",
    [
        "lab >= 4 && lab < 8",
        "lab < 4 || lab == 6 || lab > 8",
        'type in ("mech", "thromb")',
        'type != "a" && type != "b"',
        "(a == true || b > 1) && (c == false || d <= 2)",
        '"heart rate" > 100',
        "!(x > 5)",
    ],
)
def test_when_reads_as_it_would_be_written(monitor_of, when):
    monitor = monitor_of("s.toml", manifest(A={"formula": f"F (test && ({when}))"}))
    assert [each.when for each in run(monitor, ["other"])[0].recommended] == [when]


def test_a_condition_too_long_to_read_is_narrowed_to_its_example(monitor_of):
    parity = " <-> ".join(f"x{n} == true" for n in range(25))
    monitor = monitor_of("s.toml", manifest(A={"formula": f"F (test && ({parity}))"}))
    (advice,) = run(monitor, ["other"])[0].recommended
    assert advice.when.count("&&") == 24
    assert run(monitor, [("test", advice.example)])[0].cost_now == 0


def test_the_last_event_closes_the_case_and_is_avoided_while_something_is_due(monitor_of):
    rules = {"leave": "Existence[Discharge]", "check": "Response[Drug, Check]"}
    monitor = monitor_of("s.toml", manifest({"ends_on": "Discharge"}, **rules))
    drug, discharge, closing = run(monitor, ["Drug", "Discharge"], close=True)
    assert [step.activity for step in drug.plan] == ["Check", "Discharge"]
    assert [(each.activity, each.cost_best) for each in drug.avoid] == [("Discharge", 1)]
    assert (discharge.closed, closing.closed, closing.activity, closing.seq) == (
        False,
        True,
        None,
        3,
    )
    assert [alert.components for alert in closing.alerts] == [("check",)]


def test_an_event_after_closing_starts_a_new_episode_with_ids_of_its_own(example):
    events = [Event("p", "a"), Event("p", end=True), Event("p", end=True), Event("p", "a")]
    assessments = replayed(example, events)
    assert [(each.seq, each.closed) for each in assessments] == [(1, False), (2, True), (1, False)]
    assert len({each.id for each in assessments}) == 3
    assert assessments == replayed(load(EXAMPLE / "spec.toml"), events)


def test_a_retry_is_recognised_for_32_events_and_after_closing(monitor_of):
    monitor = monitor_of("m.decl", "Existence[a]")

    def seqs(*ids):
        events = [Event("p", "a", id=str(each), end=each == "last") for each in ids]
        return [each.seq for each in replayed(monitor, events)]

    assert seqs(*range(32), 0) == list(range(1, 33))
    assert seqs(*range(33), 0) == list(range(1, 35))
    assert seqs(0, "last", 0, "last") == [1, 2, 3]


def test_a_timestamp_that_is_no_time_is_an_error(example):
    with pytest.raises(EventError, match="ISO 8601"):
        example.step(None, Event("p", "a", timestamp="yesterday"))


def test_quiet_steps_keep_their_alerts_for_the_next_assessment(example):
    state = None
    for activity, attributes in [(POSITIVE[0], {}), *CLASH[1:]]:
        state, assessments = example.step(state, Event("p", activity, attributes), quiet=True)
        assert assessments == ()
    _, (assessment,) = example.step(state, Event("p", "Ward round"))
    assert (assessment.seq, [alert.kind for alert in assessment.alerts]) == (4, ["conflict"])


def test_a_violated_file_names_its_broken_constraints(write):
    write("m.decl", "Absence[a]\nAbsence[b]\nExistence[c]")
    (assessment,) = run(load(write("costs.txt", "m.decl,2")), ["b"])
    assert assessment.alerts[0].message == "m can no longer be met (cost 2). Broken: Absence[b]."


def test_a_large_specification_lists_what_is_touched_or_unmet(monitor_of):
    rules = {f"R{n}": f"Response[a{n}, b{n}]" for n in range(13)}
    monitor = monitor_of("s.toml", manifest(**rules, due="Existence[z]"))
    assert run(monitor, ["a3", "b3"])[-1].components == {
        "R3": "temporarily_satisfied",
        "due": "temporarily_violated",
    }


def test_an_assessment_cannot_be_used_to_change_later_ones(example):
    (assessment,) = run(example, ["a"])
    with pytest.raises(TypeError, match="read-only"):
        assessment.components["PU"] = "permanently_satisfied"
    assert copy.deepcopy(assessment) == assessment


def test_state_follows_behaviour_and_not_costs_or_order(monitor_of):
    a, b = "Response[a, b]", "Absence2[a]"
    first = monitor_of("s.toml", manifest(A=a, B=b))
    packed = first.pack(first.step(None, Event("p", "a"))[0])
    repriced = monitor_of("s.toml", manifest(B={"declare": b, "cost": 7}, A=a))
    assert repriced.fingerprint != first.fingerprint
    assert repriced.step(repriced.unpack(packed), Event("p", "a"))[1][0].cost_best == 7
    with pytest.raises(StateError, match="behaves differently"):
        monitor_of("s.toml", manifest(A=a, B="Absence3[a]")).unpack(packed)


@pytest.mark.parametrize(
    ("data", "cause"),
    [(b"", "damaged"), (b"\x91\x01", "damaged"), (msgpack.packb([9, "x"]), "a later release")],
)
def test_unreadable_state_is_an_error(example, data, cause):
    with pytest.raises(StateError, match=cause):
        example.unpack(data)
