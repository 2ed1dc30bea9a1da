"""Among thousands of rules, finds those that starting some key of a class could upset."""

from collections.abc import Iterable
from typing import NamedTuple

from spec_compiler.automata import diagrams
from spec_compiler.automata.continuous.rules import Rule
from spec_compiler.automata.patient.terms import Terms
from spec_compiler.model.terms import Holds
from spec_compiler.planner.patient.menus import Menu
from spec_compiler.planner.patient.scales import KeyScale

FEW = 16
"""So many rules can each have their say in how the events of an activity are told apart."""


class Suspect(NamedTuple):
    rule: Rule
    keys: int
    """No others can upset it, on the scale of the keys."""


class Suspects:
    """`truth` has the terms that are true, or that a plan may make so."""

    def __init__(self, terms: Terms, menu: Menu, truth: int) -> None:
        self._terms, self._truth = terms, truth
        scales = [(place, s) for place, s in enumerate(menu.scales) if isinstance(s, KeyScale)]
        self.place = scales[0][0] if scales else None
        self._scale = scales[0][1] if scales else None
        self._keys: dict[int, int] = {}

    def among(self, rules: Iterable[Rule], wanted: int) -> list[Suspect]:
        """For the keys that make one of the `wanted` terms true, or for all if there are none."""
        keys = 0 if wanted else -1
        for term in diagrams.bits(wanted):
            keys |= self._making_true(term)
        found = []
        for rule in rules:
            own = keys
            for term in diagrams.bits(rule.reach.needs & ~self._truth if rule.reach else 0):
                if not (own := own & self._making_true(term)):
                    break
            found += [Suspect(rule, own)] if own else []
        return found

    def _making_true(self, number: int) -> int:
        if (keys := self._keys.get(number)) is None:
            term = self._terms.all[number]
            found = self._scale.making_true(term) if self._scale else None
            is_keyed = isinstance(term, Holds) and term.state.key is not None
            keys = self._keys[number] = (0 if is_keyed else -1) if found is None else found
        return keys
