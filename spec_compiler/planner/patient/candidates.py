"""Splits the events of one activity into cells that fare alike, among thousands of rules.

Every event of an entry has to be as good as its example. So a class is split by each rule that
some member could upset. Only a large class, and only if those rules are many, has such members
left out instead.
"""

from collections.abc import Iterable, Sequence

from spec_compiler.automata import diagrams
from spec_compiler.automata.continuous.rules import Rule
from spec_compiler.automata.patient.terms import Terms
from spec_compiler.model.terms import Holds
from spec_compiler.planner.patient.menus import Box, Menu, Menus
from spec_compiler.planner.patient.scales import KeyScale
from spec_compiler.planner.patient.world import World

FEW = 16
"""So many rules can each have their say in how the events of an activity are told apart."""


class Candidates:
    def __init__(
        self,
        menus: Menus,
        world: World,
        truth: int,
        activity: int,
        own: Sequence[Rule],
        others: Sequence[Rule],
    ) -> None:
        """`own` are the rules that the events are for, and `others` those that they may upset.

        `truth` has the terms that are true, or that a plan may make so.
        """
        self._left_out = 0
        """On the scale of the keys."""
        many: list[Rule] = []
        if len(others) > FEW:
            menu, wanted = Menu(menus, own, activity, world), _wanted(own, activity, menus)
            suspects = _Suspects(menus.stage.terms, menu.keys, truth).among(others, wanted)
            if len(suspects) > FEW and menu.keys is not None:
                few_keys = menu.keys.in_small_classes()
                many = [rule for rule, keys in suspects if keys & ~few_keys]
                suspects = [(rule, keys) for rule, keys in suspects if keys & few_keys]
            others = [rule for rule, _ in suspects]
        self.menu = menu = Menu(menus, [*own, *others], activity, world)
        if many and menu.keys is not None:
            for _, keys in _Suspects(menus.stage.terms, menu.keys, truth).among(many, wanted):
                self._left_out |= keys
            self._left_out &= ~menu.keys.in_small_classes(menu.key_tests({r.number for r in own}))

    def cells(self, box: Box) -> tuple[list[Box], bool]:
        """In each, all events fare alike. Also whether some events of the box are in none."""
        menu = self.menu
        kept = menu.with_keys(box, ~self._left_out)
        cells = menu.cells(kept) if all(kept) else []
        return (menu.some_cells(kept), True) if cells is None else (cells, kept != box)


def _wanted(rules: Iterable[Rule], activity: int, menus: Menus) -> int:
    """The terms that such an event has to move to be of use, or 0 if any event may be."""
    wanted = 0
    for rule in rules:
        if not rule.reach or rule.reach.asks >> activity & 1:
            return 0
        wanted |= rule.reach.wants.up if menus.starters >> activity & 1 else 0
        wanted |= rule.reach.wants.down if menus.enders >> activity & 1 else 0
    return wanted


class _Suspects:
    """Finds the rules that an event with some key could upset."""

    def __init__(self, terms: Terms, scale: KeyScale | None, truth: int) -> None:
        self._terms, self._scale, self._truth = terms, scale, truth
        self._keys: dict[int, int] = {}

    def among(self, rules: Iterable[Rule], wanted: int) -> list[tuple[Rule, int]]:
        """Each with the only keys that can, of those that move one of the `wanted` terms."""
        keys = 0 if wanted else -1
        for term in diagrams.bits(wanted):
            keys |= self._making_true(term)
        found, false, beyond = [], ~self._truth, 0
        for rule in rules:
            lacking, own = rule.reach.needs & false if rule.reach else 0, keys
            if lacking & beyond:  # none of the keys can make that term true
                continue
            for term in diagrams.bits(lacking):
                beyond |= 0 if keys & self._making_true(term) else 1 << term
                own &= self._making_true(term)
            found += [(rule, own)] if own else []
        return found

    def _making_true(self, number: int) -> int:
        if (keys := self._keys.get(number)) is None:
            term = self._terms.all[number]
            found = self._scale.making_true(term) if self._scale else None
            is_keyed = isinstance(term, Holds) and term.state.key is not None
            keys = self._keys[number] = (0 if is_keyed else -1) if found is None else found
        return keys
