"""Large and hard specifications. Work is bounded by the budget, never measured by the clock."""

import gc
import random
import sys

import pytest

from benchmarks import workloads
from spec_compiler import Event, load
from spec_compiler.planner.budget import Budget, Memo
from tests.cases import manifest, run


def follow_plan(monitor, history):
    """The assessment after `history`, checked against what its plan really costs."""
    assessment = run(monitor, history)[-1]
    steps = [(step.activity, step.attributes) for step in assessment.plan]
    assert assessment.exact
    assert run(monitor, history + steps, close=True)[-1].cost_now == assessment.cost_best
    return assessment


def test_a_patient_needs_the_same_few_steps_in_any_size_of_hospital(tmp_path):
    monitor = load(workloads.hospital(tmp_path, 200, 2_000), budget=2_000)
    assessment = follow_plan(monitor, ["diagnosis7", "diagnosis8", ("test7", {"lab7": 5})])
    assert [each.activity for each in assessment.recommended] == ["drug7a", "drug7b", "test8"]
    assert set(assessment.components) == {"G7", "G8"}


def test_every_conflict_of_a_ladder_is_found_and_priced(tmp_path):
    monitor = load(workloads.ladder(tmp_path, 30))
    history = [(f"decide{n}", {f"type{n}": "anticoagulant"}) for n in range(30)]
    assessment = follow_plan(monitor, history)
    assert {frozenset(each) for each in assessment.conflicts} == {
        frozenset({f"V{n - 1}", f"V{n}", f"B{n}"}) for n in range(1, 30)
    }
    cost = monitor.costs
    kept, given_up = 0, cost["V0"]
    for n in range(1, 30):
        kept, given_up = min(given_up, kept + cost[f"B{n}"]), min(kept, given_up) + cost[f"V{n}"]
    assert assessment.cost_best == min(kept, given_up)


def test_25_attributes_on_one_activity(tmp_path):
    path = workloads.many_attributes(tmp_path)
    path.write_text(path.read_text() + manifest(shortage="Absence[treat_flag17]"))
    monitor = load(path)
    assessment = follow_plan(monitor, ["arrive"])
    assert [(e.activity, e.when) for e in assessment.recommended] == [
        ("register", "flag17 == false")
    ]
    assert [(e.when, e.cost_best) for e in assessment.avoid] == [("flag17 == true", 1)]
    assert (
        follow_plan(monitor, [("register", {f"flag{n}": True for n in range(25)})]).cost_best == 1
    )


def test_200_constraints_as_one_component(tmp_path):
    monitor = load(workloads.declare_model(tmp_path, 200, 40))
    assert follow_plan(monitor, ["step0", "step1"]).cost_best == 0
    assert run(monitor, ["step39", "step0"])[-1].components["model"] == "permanently_violated"


def test_past_the_budget_the_easy_conflict_is_still_reported(tmp_path):
    monitor = load(workloads.pigeonholes(tmp_path, 12), budget=20_000)
    hard = run(monitor, ["full", "ill", "allergic"])[-1]
    assert (hard.exact, hard.conflicts, hard.cost_best) == (False, (("allergy", "needs"),), 2)
    assert hard.components["p0"] == "temporarily_violated"
    assert follow_plan(monitor, ["ill", "allergic"]).cost_best == 2


def test_the_same_problem_is_exact_when_it_is_small(tmp_path):
    assessment = follow_plan(load(workloads.pigeonholes(tmp_path, 3)), ["full"])
    assert (assessment.cost_best, len(assessment.conflicts[0])) == (1, 7)


def test_a_memo_is_bounded_and_charges_the_same_whether_it_remembers_or_not():
    computed = []

    def square(n, budget):
        computed.append(n)
        budget.spend(10)
        return n * n

    memo, budget = Memo(square, size=2), Budget(100)
    assert [memo(n, budget) for n in (3, 3, 4, 5, 3)] == [9, 9, 16, 25, 9]
    assert (computed, budget.left) == ([3, 4, 5, 3], 50)


@pytest.mark.skipif(not sys.getallocatedblocks(), reason="this Python does not count allocations")
def test_memory_stops_growing_over_different_cases(monitor_of):
    monitor = monitor_of("m.decl", "\n".join(f"Absence[a{n}]" for n in range(40)))
    chance = random.Random(1)

    def blocks_after(cases):
        for _ in range(cases):
            state = None
            for n in chance.sample(range(40), 5):
                state, _ = monitor.step(state, Event("p", f"a{n}"))
        gc.collect()
        return sys.getallocatedblocks()

    before, filled = blocks_after(0), blocks_after(2_000)
    assert blocks_after(4_000) - filled < (filled - before) / 10
