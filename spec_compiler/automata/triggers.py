"""Indexes automata by activity, so that an event costs only what it touches."""

from collections import defaultdict

from spec_compiler.automata import diagrams
from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.domains import Domain
from spec_compiler.automata.states import State


class Triggers:
    """Both lists have an entry for each activity."""

    woken_by: list[list[State]]
    """The initial states that the activity may move."""
    tested_on: list[list[Domain]]
    """The attributes that some state tests on the activity."""

    def __init__(self, compiled: Compiled) -> None:
        alphabet = compiled.alphabet
        activities = range(len(alphabet.activities))
        self.woken_by = [[] for _ in activities]
        for initial, *_ in compiled.automata:
            for activity in initial.on if initial.otherwise is initial else activities:
                if initial.on.get(activity) is not initial:
                    self.woken_by[activity].append(initial)

        tested: dict[int, set[int]] = defaultdict(set)
        tested_on_all: set[int] = set()
        for states in (*compiled.automata, [compiled.closer]):
            for state in states:
                tested_on_all |= diagrams.variables(state.otherwise)
                for activity, branch in state.on.items():
                    tested[activity] |= diagrams.variables(branch)
        for rule in compiled.rules:  # after a breach, a part may test what no state of it does
            names = compiled.components[rule.number].tested() | compiled.specification.lifting()
            heard = diagrams.bits(rule.listens(alphabet)) if names else ()
            for activity in heard:
                tested[activity] |= {
                    alphabet.domains[n].variable for n in names & alphabet.domains.keys()
                }
        self.tested_on = [
            [alphabet.by_variable[variable] for variable in sorted(tested[each] | tested_on_all)]
            for each in activities
        ]
