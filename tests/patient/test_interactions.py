"""Drugs that must not be given together, and the advice that follows."""

import json

import pytest

from tests.cases import pnml, variable, writes
from tests.continuous.cases import continuous, named, now, story, told
from tests.patient.cases import BLEEDING, PATIENT, listed, start
from tests.tracking.cases import HOUR, at


def test_an_interaction_is_banned_by_class_and_its_alert_names_and_cites_both_drugs(ward):
    _, (warned, _, found) = story(
        ward(bleeding=BLEEDING), start(0, "WARFARIN "), (1, "Pulse"), start(2, "Ibuprofen")
    )
    assert listed(warned.banned) == [("Start", "drug in nsaid")]
    assert "on Warfarin, ibuprofen" in found.alerts[0].message
    assert [(e.seq, e.attributes["drug"]) for e in found.alerts[0].evidence] == [
        (1, "WARFARIN "),
        (3, "Ibuprofen"),
    ]
    assert {each.when for each in found.recommended} == {
        'drug == "Warfarin"',
        'drug == "ibuprofen"',
    }
    assert [step.attributes for step in found.plan] == [{"drug": "ibuprofen"}]


def test_the_substitute_is_advised_and_a_needed_drug_is_not_stopped_only_to_start_it_again(ward):
    monitor = ward(
        bleeding=BLEEDING,
        stroke={"goal": "on(anticoagulant)", "cost": 20},
        pain={"goal": "on(analgesic)"},
    )
    found = now(monitor, start(0, "warfarin"))
    assert listed(found.recommended) == [("Start", 'drug == "paracetamol"')]
    assert [(*e, found.avoid[0].cost_best) for e in listed(found.avoid)] == [
        ("Start", "drug in nsaid", 15)
    ]
    assert listed(now(monitor, start(0, "warfarin"), start(1, "naproxen")).recommended) == [
        ("Stop", 'drug == "naproxen"'),
        ("Start", 'drug == "paracetamol"'),
    ]


def test_a_needed_drug_may_be_replaced_by_one_that_does_not_interact(ward):
    monitor = ward(
        clash={"never": 'on("warfarin") && on(nsaid)'}, stroke={"goal": "on(anticoagulant)"}
    )
    found = now(monitor, start(0, "warfarin"), start(1, "naproxen"))
    assert {each.example["drug"] for each in found.recommended} == {"Warfarin", "naproxen"}


def test_many_interactions_are_ended_without_touching_a_drug_that_a_goal_needs(ward):
    rules = {f"R{n}": {"never": f'on(anticoagulant) && on("d{n}")'} for n in range(8)}
    monitor = ward(
        stroke={"goal": "on(anticoagulant)", "cost": 20},
        pain={"goal": "on(analgesic)"},
        bleeding=BLEEDING,
        **rules,
    )
    found = now(monitor, start(0, "warfarin"), *[start(1, f"d{n}") for n in range(8)])
    drugs = {"paracetamol", *[f"d{n}" for n in range(8)]}
    assert (found.exact, found.cost_best) == (True, 0)
    assert {each.example["drug"] for each in found.recommended} == drugs
    assert sorted(step.attributes["drug"] for step in found.plan) == sorted(drugs)


@pytest.mark.parametrize("more", ["", 'lingers = "1d"'])
def test_a_conflict_is_proven_however_many_members_the_classes_have(monitor_of, more):
    classes = "".join(f"{c} = {json.dumps([f'{c}{n}' for n in range(500)])}\n" for c in "ab")
    text = continuous(A={"goal": "on(a)"}, B={"goal": "on(b)"}, C={"never": "on(a) && on(b)"})
    monitor = monitor_of(
        "s.toml", text + PATIENT.replace("[classes]", f"[classes]\n{classes}") + more
    )
    found = now(monitor, (0, "Pulse"))
    assert (found.exact, found.conflicts) == (True, (("A", "B", "C"),))


def test_a_guideline_as_a_net_conflicts_with_what_the_patient_is_on(ward, write):
    guard = 'guard="drug\' in nsaid"'
    write(
        "g.pnml",
        pnml(
            ("Gout", "start", "p"),
            ("Start", "p", "end", guard, writes("drug")),
            variables=variable("drug", "String"),
        ),
    )
    monitor = ward(
        G={"file": "g.pnml", "starts_on": "Gout", "cost": 4},
        bleeding=BLEEDING,
        stroke={"never": "Stop && drug in anticoagulant", "cost": 20},
    )
    assert listed(now(monitor, (0, "Gout")).recommended) == [("Start", "drug in nsaid")]
    found = now(monitor, start(0, "warfarin"), (1, "Gout"))
    assert (found.conflicts, found.cost_best, found.exact) == (
        (("G", "bleeding", "stroke"),),
        4,
        True,
    )


def test_a_plain_net_is_planned_round_a_rule_about_the_patient(ward, write):
    write("g.pnml", pnml(("Mass", "start", "p"), ("Surgery", "p", "q"), ("Review", "q", "end")))
    monitor = ward(
        G={"file": "g.pnml", "starts_on": "Mass"},
        bleed={"never": "Surgery && on(anticoagulant)", "cost": 9},
    )
    found = now(monitor, start(0, "apixaban"), (1, "Mass"))
    assert named(found.plan) == ["Stop", "Surgery", "Review"]
    assert [(each.activity, each.cost_best) for each in found.avoid] == [("Surgery", 9)]
    assert listed(found.banned) == [("Surgery", None)]


def test_declare_reads_classes_and_states_in_both_conditions(ward):
    rule = "Response[Start, Start] |A.drug in nsaid and on(anticoagulant) |T.drug is ppi |0,24,h"
    monitor = ward(cover=rule)
    assert now(monitor, start(0, "naproxen")).recommended == ()
    _, (*_, owed, missed, late) = story(
        monitor, start(0, "warfarin"), start(1, "naproxen"), start(30, "ppi")
    )
    assert [(e.when, e.due) for e in owed.recommended] == [('drug == "ppi"', at(25 * HOUR))]
    assert (told(missed), missed.recommended[0].overdue, late.done_late) == (
        [("deadline", "cover")],
        True,
        {"cover": at(25 * HOUR)},
    )


def test_a_formula_and_an_ltl_file_read_terms(ward, write):
    write("f.ltl", "G (Start -> F Review) |Start.drug in nsaid")
    monitor = ward(a={"formula": "G (Scan -> latest(eGFR, value) >= 30)"}, b={"file": "f.ltl"})
    found = now(monitor, (0, "eGFR", {"value": 20}), start(1, "naproxen"), (2, "Scan"))
    assert (told(found), named(found.recommended)) == ([("violation", "a")], ["Review"])
