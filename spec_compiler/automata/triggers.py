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
        plain = [each for each in compiled.automata if each[0].slot not in compiled.patient_slots]
        for initial, *_ in plain:
            for activity in initial.on if initial.otherwise is initial else activities:
                if initial.on.get(activity) is not initial:
                    self.woken_by[activity].append(initial)

        tested: dict[int, set[int]] = defaultdict(set)
        tested_on_all: set[int] = set()
        for states in (*plain, [compiled.closer]):
            for state in states:
                tested_on_all |= diagrams.variables(state.otherwise)
                for activity, branch in state.on.items():
                    tested[activity] |= diagrams.variables(branch)
        lifting = compiled.specification.lifting()
        for rule in compiled.rules:  # after a breach, a part may test what no state of it does
            names = (compiled.components[rule.number].tested() | lifting) & alphabet.domains.keys()
            heard = diagrams.bits(rule.listens(alphabet)) if names else ()
            for activity in heard:
                tested[activity] |= {alphabet.domains[n].variable for n in names}
        self.tested_on = [
            [alphabet.by_variable[variable] for variable in sorted(tested[each] | tested_on_all)]
            for each in activities
        ]
