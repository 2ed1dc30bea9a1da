"""All that is as good is offered, a choice is shown as one, and advice never vanishes."""

import pytest

from tests.cases import pnml
from tests.continuous.cases import continuous, now, story
from tests.patient.cases import BLEEDING, PATIENT, formulary, listed, start, stop
from tests.tracking.cases import HOUR, at


def ways(assessment):
    """By component, each way as the drugs or else the activities of its entries."""
    names = [each.example.get("drug", each.activity) for each in assessment.recommended]
    return {
        each.because: [sorted(names[position] for position in way) for way in each.ways]
        for each in assessment.alternatives
    }


def test_every_harmless_member_of_a_small_class_is_offered_in_the_authors_order(monitor_of):
    (entry,) = now(monitor_of("s.toml", formulary(50)), start(0, "w")).recommended
    harmless = ", ".join(f'"m{n}"' for n in range(49, 29, -1))
    assert (entry.when, entry.example, entry.partial) == (
        f"drug in ({harmless})",
        {"drug": "m49"},
        False,
    )


def test_an_entry_that_leaves_out_members_of_a_large_class_says_so(monitor_of):
    (entry,) = now(monitor_of("s.toml", formulary(200)), start(0, "w")).recommended
    assert entry.partial
    assert not any(f'"m{n}"' in entry.when for n in range(30))


@pytest.mark.parametrize(
    ("written", "first"),
    [
        ('{ members = ["z"], classes = ["nsaid"] }', "z"),
        ('{ classes = ["nsaid"], members = ["a"] }', "ibuprofen"),
        ('["naproxen", "ibuprofen", "a"]', "naproxen"),
    ],
)
def test_the_example_and_the_plan_have_the_first_member(monitor_of, written, first):
    text = PATIENT.replace("[classes]", f"[classes]\nrelief = {written}")
    found = now(
        monitor_of("s.toml", continuous(pain={"goal": "on(relief)"}, b=BLEEDING) + text),
        (0, "Pulse"),
    )
    assert [found.recommended[0].example, found.plan[0].attributes] == [{"drug": first}] * 2


def test_a_limit_on_one_drug_puts_no_dose_on_another_and_exempts_no_overdose(ward):
    most = {"never": 'Start && drug == "apixaban" && mg > 10'}
    monitor = ward(stroke={"goal": "on(anticoagulant)"}, most=most)
    (entry,) = now(monitor, (0, "Pulse")).recommended
    assert entry.when == 'drug in anticoagulant && !(drug == "apixaban" && mg > 10)'
    assert entry.example == {"drug": "Warfarin"}
    keep = {"never": "Stop", "cost": 20}
    monitor = ward(stroke={"goal": "on(anticoagulant)"}, most=most, bleeding=BLEEDING, keep=keep)
    assert [(e.when, e.cost_best) for e in now(monitor, start(0, "naproxen")).avoid] == [
        ("drug in anticoagulant", 15),
        ('drug == "apixaban" && mg > 10', 16),
    ]


def test_either_side_of_an_interaction_may_go_and_the_shorter_way_is_first(ward):
    trace = [start(0, "warfarin"), start(1, "naproxen"), start(2, "ibuprofen")]
    assert ways(now(ward(bleeding=BLEEDING), *trace)) == {
        "bleeding": [["Warfarin"], ["ibuprofen", "naproxen"]]
    }


def test_all_but_one_of_three_must_go(ward):
    found = now(ward(one={"never": "count(on()) > 1"}), *[start(0, drug) for drug in "abc"])
    assert sorted(ways(found)["one"]) == [["a", "b"], ["a", "c"], ["b", "c"]]


def test_steps_that_are_all_needed_are_no_choice(ward):
    found = now(ward(none={"never": "on(nsaid)"}), start(0, "naproxen"), start(1, "ibuprofen"))
    assert (len(found.recommended), found.alternatives) == (2, ())


def test_a_replacement_belongs_to_the_way_that_needs_it(ward):
    monitor = ward(
        clash={"never": 'on("warfarin") && on("naproxen")'},
        stroke={"goal": "on(anticoagulant)"},
        pain={"goal": "on(nsaid)"},
    )
    found = now(monitor, start(0, "warfarin"), start(1, "naproxen"))
    assert ways(found) == {"clash": [["Warfarin"], ["ibuprofen", "naproxen"]]}


@pytest.mark.parametrize(
    "rule",
    [
        {"when": "Fall", "do": "CT || MRI"},
        {"every": "1d", "do": "CT || MRI"},
        {"declare": "Choice[CT, MRI]"},
        {"file": "either.pnml"},
    ],
)
def test_any_kind_of_rule_can_leave_a_choice(monitor_of, write, rule):
    branches = [(name, "p", "q") for name in ("CT", "MRI")]
    write("either.pnml", pnml(("Fall", "start", "p"), *branches, ("Review", "q", "end")))
    assert ways(now(monitor_of("s.toml", continuous(scan=rule)), (0, "Fall"))) == {
        "scan": [["CT"], ["MRI"]]
    }


def test_parallel_branches_of_a_net_are_no_choice(monitor_of, write):
    both = [("Fall", "start", "p q"), ("CT", "p", "r"), ("ECG", "q", "s"), ("Review", "r s", "end")]
    write("both.pnml", pnml(*both))
    found = now(monitor_of("s.toml", continuous(G={"file": "both.pnml"})), (0, "Fall"))
    assert (len(found.recommended), found.alternatives) == (2, ())


def test_a_longest_course_is_marked_until_it_is_overdue(ward):
    monitor = ward(
        course={"goal": "!on(nsaid)", "within": "5d"}, pain={"goal": 'on("x")', "within": "9d"}
    )
    _, (first, *_, late) = story(monitor, start(0, "naproxen"), (121, "Pulse"))
    assert [(e.activity, e.ends_course) for e in first.recommended] == [
        ("Start", False),
        ("Stop", True),
    ]
    assert [(e.activity, e.ends_course) for e in late.recommended] == [
        ("Stop", False),
        ("Start", False),
    ]


def test_without_a_budget_each_rule_gives_its_own_steps_but_none_that_is_banned(monitor_of):
    text = continuous(
        clash={"never": 'on("warfarin") && on("x")', "severity": "critical"},
        keep={"goal": "on(anticoagulant)"},
        bleeding=BLEEDING,
        pain={"goal": "on(analgesic)", "within": "4h"},
        abx="Response[Triage, Antibiotics] | | |1,2,h",
    )
    monitor = monitor_of("s.toml", text + PATIENT, budget=1)
    found = now(monitor, start(0, "warfarin"), start(0, "x"), (0, "Triage"))
    assert not found.exact
    assert listed(found.recommended) == [
        ("Stop", 'drug == "Warfarin"'),
        ("Stop", 'drug == "x"'),
        ("Antibiotics", None),
        ("Start", 'drug == "paracetamol"'),
    ]
    assert [(e.unchecked, e.urgent, e.not_before, e.due) for e in found.recommended] == [
        *[(True, True, None, None)] * 2,
        (True, False, at(HOUR), at(2 * HOUR)),
        (True, False, None, at(4 * HOUR)),
    ]
    assert ways(found) == {"clash": [["Warfarin"], ["x"]]}


def test_a_drug_that_still_lingers_is_not_offered_without_the_rest_of_its_class(monitor_of):
    rules = continuous(
        pain={"never": "on(nsaid)"}, af={"goal": "on(anticoagulant)", "within": "2d"}
    )
    monitor = monitor_of("s.toml", rules + PATIENT + 'lingers = "24h"\n')
    events = [start(0, "apixaban"), start(0, "naproxen"), stop(1, "apixaban"), stop(2, "naproxen")]
    assert listed(now(monitor, *events).recommended) == [("Start", "drug in anticoagulant")]
