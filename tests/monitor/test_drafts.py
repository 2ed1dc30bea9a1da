"""What is drafted agrees with the search, on more rules than the explicit product can take."""

import random
from contextlib import suppress
from functools import reduce

import pytest

from benchmarks import stories, workloads
from spec_compiler import Event, load
from spec_compiler.automata.compiler import compile_specification
from spec_compiler.planner.budget import Budget
from spec_compiler.planner.demands import UndecidedError
from spec_compiler.planner.drafts import Draft, Drafter
from spec_compiler.planner.leeway import Leeway
from spec_compiler.planner.rules import as_rule
from spec_compiler.planner.schedule import Schedule
from spec_compiler.planner.search import Search
from spec_compiler.readers.specification import read_specification

RULES = [
    "Response",
    "Precedence",
    "Succession",
    "Responded Existence",
    "Co-Existence",
    "Not Response",
    "Not Succession",
    "Not Co-Existence",
]
OTHERS = ["Choice", "Alternate Response", "Chain Response"]


def compiled_from(folder, components):
    return compile_specification(read_specification(workloads.write_manifest(folder, components)))


def random_components(chance, folder):
    """Two nets with choices and loops, and rules between their activities and some others."""
    components = []
    for net in "pq":
        places = ["start", "one", "two", "end"]
        arcs = [("start", "one"), ("one", "two"), ("two", "end"), ("one", "two"), ("two", "start")]
        arcs.append(tuple(chance.sample(places, 2)))
        steps = [(f"{net}{n}", *arc, "") for n, arc in enumerate(arcs)]
        file = workloads.write_net(folder / f"{net}.pnml", steps)
        components.append({"name": net, "cost": 1, "file": file})
    names = [f"{letter}{n}" for letter in "pqa" for n in range(6)]
    for n in range(chance.randint(4, 14)):
        template = chance.choice([*RULES, *RULES, *RULES, *OTHERS])
        rule = f"{template}[{', '.join(chance.sample(names[chance.choice([0, 12]) :], 2))}]"
        components.append({"name": f"r{n}", "cost": 1, "declare": rule})
    return components


def accepted(states, moves):
    return all(reduce(lambda s, move: s.step(*move), moves, state).accepting for state in states)


@pytest.mark.parametrize("template", RULES + OTHERS)
def test_which_templates_are_rules(tmp_path, template):
    component = {"name": "c", "cost": 1, "declare": f"{template}[a, b]"}
    (states,) = compiled_from(tmp_path, [component]).automata
    assert all(as_rule(state) for state in states if not state.dead) == (template in RULES)


def problems(folder):
    """Yields random products that need no search, with what is drafted for them."""
    chance = random.Random(1)
    for _ in range(60):
        compiled = compiled_from(folder, random_components(chance, folder))
        unplanned = chance.randrange(1, 40)
        events = [int(a != unplanned) for a in range(len(compiled.alphabet.activities))]
        drafter, search = Drafter(events, 0), Search(events, 0)
        for _ in range(20):
            states = [
                chance.choice([state for state in each if not state.dead])
                for each in compiled.automata
                if chance.random() < 0.7
            ]
            with suppress(UndecidedError):
                yield states, drafter.draft(states, (), None, Budget(10**6)), drafter, search


def can_be_met(states, search):
    return not Schedule(search, {state.slot: state for state in states}, Budget(10**7)).repair(())


def test_a_draft_is_accepted_and_a_refusal_is_true(tmp_path):
    outcomes = []
    for states, found, drafter, search in problems(tmp_path):
        outcomes.append(isinstance(found, Draft))
        if isinstance(found, Draft):
            moves = drafter.moves(found)
            assert accepted(states, moves)
            assert all(search.events[move.activity] for move in moves)
            shorter = [moves[:n] + moves[n + 1 :] for n in range(len(moves))]
            assert not (found.is_tight and any(accepted(states, each) for each in shorter))
        else:
            assert not can_be_met([state for state in states if state in found], search)
    assert min(outcomes.count(True), outcomes.count(False)) > 200


def test_all_can_still_be_met_after_an_event_within_the_leeway(tmp_path):
    allowed = 0
    for states, found, drafter, search in problems(tmp_path):
        if isinstance(found, Draft) and states:
            leeway = Leeway(drafter, found, Budget(10**6))
            for activity in range(len(search.events)):
                after = [state.step(activity, {}) for state in states]
                if leeway.allows(states[0], activity, after[0]):
                    allowed += 1
                    assert can_be_met(after, search)
    assert allowed > 200


def test_100_linked_rules_take_few_steps(tmp_path):
    monitor = load(workloads.linked_rules(tmp_path), budget=50_000)
    state, exact = None, []
    for _, activity, _ in stories.in_order(random.Random(1), 30):
        state, (assessment,) = monitor.step(state, Event("p", activity))
        exact.append(assessment.exact)
    assert exact == [True] * 30
