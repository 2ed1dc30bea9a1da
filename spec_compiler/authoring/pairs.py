"""Short histories in which one rule may call for what another forbids.

They are guesses, for the monitor to confirm, so they also serve where the clash is one of times.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import islice, product

from spec_compiler.automata import diagrams
from spec_compiler.automata.alphabet import UNNAMED
from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.diagrams import Region
from spec_compiler.model.specification import Constraint
from spec_compiler.planner.search import Move

_MAX_OPENINGS = 4
_BOTH_WAYS = ("Existence", "Choice", "Succession", "Not Precedence")


class Pairs:
    def __init__(self, compiled: Compiled) -> None:
        self._compiled = compiled
        self._needs: dict[int, set[int]] = defaultdict(set)
        self._naming: dict[int, list[int]] = defaultdict(list)
        self._openings: dict[int, list[list[Move]]] = {}
        for number, component in enumerate(compiled.components):
            rule, *others = component.model.parts
            is_plain = compiled.slots[number][0] not in compiled.patient_slots
            if isinstance(rule, Constraint) and is_plain and not others:
                states = compiled.automata[compiled.slots[number][0]]
                for state in states:
                    if not (state.accepting or state.dead):
                        wanted = state.needs | (state.moves_on & state.named)
                        self._needs[number].update(diagrams.bits(wanted))
                named = {compiled.alphabet.numbers[each.activity] for each in rule.arguments}
                for activity in named.union(diagrams.bits(states[0].named)):
                    self._naming[activity].append(number)
                self._openings[number] = self._openings_of(number, rule)

    def rivals(self, rule: int) -> list[int]:
        """The rules that have a say in something that this one may come to need."""
        return sorted({other for a in self._needs[rule] for other in self._naming[a]} - {rule})

    def histories(self, rule: int, rival: int) -> list[list[Move]]:
        """The shortest first."""
        found: list[list[Move]] = []
        for a, b in product(self._openings[rule], self._openings[rival]):
            for moves in (b + a, a + b):
                if moves and moves not in found:
                    found.append(moves)
        return sorted(found, key=len)

    def _openings_of(self, number: int, rule: Constraint) -> list[list[Move]]:
        """Ways to start the rule, and perhaps to activate it."""
        alphabet, starts_on = self._compiled.alphabet, self._compiled.components[number].starts_on
        state = self._compiled.automata[self._compiled.slots[number][0]][0]
        start = [] if starts_on is None else [*islice(self._events(alphabet.region(starts_on)), 1)]
        for move in start:
            state = state.step(*move)
        # The second argument is what is called for or forbidden, unless either can come first.
        arguments = rule.arguments[: None if (rule.template or "").endswith(_BOTH_WAYS) else 1]
        regions = [alphabet.region(each.event) for each in arguments] or [
            diagrams.both(alphabet.activity_region(1 << activity), region)
            for activity, branch in state.on.items()
            for target, region in diagrams.split(alphabet.complete[activity], branch)
            if target is not state and not target.dead
        ]
        moves = (move for region in regions for move in self._events(region))
        return [start, *[[*start, move] for move in islice(moves, _MAX_OPENINGS)]]

    def _events(self, region: Region) -> Iterator[Move]:
        alphabet, unreal = self._compiled.alphabet, self._compiled.breach_activities | 1 << UNNAMED
        for activities, values in alphabet.by_activity(region):
            for activity in diagrams.bits(activities & ~unreal if values else 0):
                if complete := diagrams.both(values, alphabet.complete[activity]):
                    yield Move(activity, diagrams.first_member(complete))
