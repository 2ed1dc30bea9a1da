"""Finds the conflicts that can arise between a rule and the guidelines that it links.

A rule and its guidelines are few, so their product is walked in full.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import combinations, islice
from typing import Any

from spec_compiler.automata import diagrams
from spec_compiler.automata.alphabet import UNNAMED
from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.dfa import Numbering, closure, predecessors
from spec_compiler.automata.diagrams import Node, Region, TooLargeError
from spec_compiler.automata.states import Product
from spec_compiler.model.nets import Net
from spec_compiler.planner.search import Move, split

MAX_PRODUCT_STATES = 20_000

_MAX_TOGETHER = 4
_MAX_PAIRS = 50
_MAX_VARIANTS = 1_000

Found = dict[tuple[int, ...], list[Move]]
"""For each conflict, a history that leads to it."""


class Histories:
    def __init__(self, compiled: Compiled) -> None:
        self._compiled = compiled
        self._guidelines: dict[int, set[int]] = defaultdict(set)
        self.rules: list[int] = []
        for number, component in enumerate(compiled.components):
            if compiled.slots[number][0] in compiled.patient_slots:
                continue  # its automata do not tell what it needs
            is_net = isinstance(component.model.parts[0], Net)
            if not is_net:
                self.rules.append(number)
            if is_net or component.starts_on is not None or len(component.model.parts) > 1:
                for activity in self._activities(compiled.slots[number]):
                    self._guidelines[activity].add(number)

    def of_rule(self, rule: int) -> tuple[Found, bool]:
        """Also says whether the search was complete. A file is taken a constraint at a time."""
        found: Found = {}
        complete = True
        for slot in self._compiled.slots[rule]:
            named = self._activities([slot])
            linked = sorted({g for activity in named for g in self._guidelines[activity]} - {rule})
            if linked and not (len(linked) <= _MAX_TOGETHER and self._walk(slot, linked, found)):
                complete = False
                pairs = combinations(linked, min(2, len(linked) - 1))
                for fewer in islice(pairs, _MAX_PAIRS) if len(linked) > 1 else ():
                    self._walk(slot, fewer, found)
        return found, complete

    def _activities(self, slots: Sequence[int]) -> set[int]:
        automata = self._compiled.automata
        return {activity for slot in slots for activity in diagrams.bits(automata[slot][0].named)}

    def _walk(self, rule_slot: int, guidelines: Sequence[int], found: Found) -> bool:
        compiled = self._compiled
        slots = [rule_slot, *(slot for each in guidelines for slot in compiled.slots[each])]
        start = (*(compiled.automata[slot][0] for slot in slots), compiled.closer)
        try:
            graph = _Graph(start, compiled.alphabet.complete)
        except TooLargeError:
            return False
        for conflict, history in graph.conflicts(start[0].component, guidelines):
            found.setdefault(conflict, history)
        return True


class _Graph:
    """The product of some automata, the last of which is the closer."""

    def __init__(self, start: Product, complete: Sequence[Region]) -> None:
        self._complete = complete
        number = Numbering(start, MAX_PRODUCT_STATES)
        self._products = number.found
        self._edges: list[dict[int, tuple[int, Region]]] = [
            {number(after): (activity, region) for after, activity, region in self._steps(product)}
            for product in number.found
        ]
        self._before = predecessors(self._edges)

    def _steps(self, product: Product) -> Iterator[tuple[Product, int, Region]]:
        moving, named = 0, 1 << UNNAMED
        for state in product[:-1]:
            moving |= state.moves_on
            named |= state.uses
        for activity in diagrams.bits(moving & named & product[-1].survives):
            branches = tuple([state.on.get(activity, state.otherwise) for state in product])
            variants: list[tuple[Any, Region]] = [(branches, self._complete[activity])]
            for i, branch in enumerate(branches) if Node in map(type, branches) else ():
                if isinstance(branch, Node):
                    variants = [
                        ((*states[:i], target, *states[i + 1 :]), piece)
                        for states, region in variants
                        for target, piece in split(region, branch)
                    ]
                if len(variants) > _MAX_VARIANTS:
                    raise TooLargeError
            for after, region in variants:
                yield after, activity, region

    def conflicts(
        self, rule: int, guidelines: Sequence[int]
    ) -> Iterator[tuple[tuple[int, ...], list[Move]]]:
        unmet = [{s.component for s in product if not s.accepting} for product in self._products]
        closer = self._products[0][-1]
        still_open = {i for i, product in enumerate(self._products) if product[-1] is closer}

        @cache
        def can_meet(components: frozenset[int]) -> set[int]:
            met = [i for i, each in enumerate(unmet) if components.isdisjoint(each)]
            return closure(met, self._before.__getitem__)

        for size in range(1, len(guidelines) + 1):
            for chosen in combinations(guidelines, size):
                conflict = frozenset({rule, *chosen})
                places = still_open - can_meet(conflict)
                for component in conflict if places else ():
                    places &= can_meet(conflict - {component})
                if places:
                    # Histories in which every guideline was followed are the telling ones.
                    faultless = {i for i in places if not any(s.dead for s in self._products[i])}
                    yield tuple(sorted(conflict)), self._shortest(faultless or places)

    def _shortest(self, goals: set[int]) -> list[Move]:
        """Products are numbered breadth first, so the lowest number is the nearest."""
        moves: list[Move] = []
        current = min(goals)
        while current:
            parent = self._before[current][0]
            activity, region = self._edges[parent][current]
            moves.append(Move(activity, diagrams.first_member(region)))
            current = parent
        return moves[::-1]
