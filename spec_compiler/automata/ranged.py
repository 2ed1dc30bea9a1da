"""Moves automata by a range, though it lies in no one cell.

A comparison that only some of a range meets is false, and so is its opposite. No cell of a domain
is like that in general. But one part has few comparisons, and nearly always there is a cell that
answers those just as the range does. So each part is given a cell of its own.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from spec_compiler.automata.dfa import closure
from spec_compiler.automata.diagrams import bits
from spec_compiler.automata.domains import Domain, Spread
from spec_compiler.model.formulas import FALSE, Atom, Comparison, HasVerdict, atoms
from spec_compiler.model.relations import compared
from spec_compiler.model.specification import Component, Specification


class Choice(NamedTuple):
    cell: int
    is_decided: bool
    """Whether the range settles each comparison of the part."""


class Ranged:
    def __init__(self, specification: Specification, components: Sequence[Component]) -> None:
        """The slots are those of the `components`' parts, and then one for `ends_on`."""
        self._specification = specification
        self._parts = [(each, part) for each in components for part in each.model.parts]
        self._by_name = {each.name: each for each in components}
        self.choice = lru_cache(maxsize=5_000)(self._choose)

    def _choose(self, spread: Spread, slot: int | None) -> Choice:
        """Failing a perfect cell, one in the range that meets the fewest open comparisons.

        Without a `slot` it is for all parts at once, which is enough for a supposed event.
        """
        domain = spread.domain
        tests = {
            test
            for test in (domain.tests if slot is None else self._atoms(slot))
            if isinstance(test, Comparison) and test.attribute == domain.name
        }
        answers = [(domain.satisfying(each), _answer(each, spread, domain)) for each in tests]

        def faults(cell: int) -> tuple[int, int]:
            wrong = [a is not None for mask, a in answers if bool(mask & cell) != bool(a)]
            return sum(wrong), len(wrong)

        best = min((1 << each for each in bits(domain.everything)), key=faults)
        return Choice(best, all(answer is not None for _, answer in answers))

    def _atoms(self, slot: int) -> Iterator[Atom]:
        if slot == len(self._parts):
            yield from atoms(self._specification.ends_on or FALSE)
            return
        component, part = self._parts[slot]
        own = list(replace(component, model=replace(component.model, parts=(part,))).atoms())
        yield from (*own, *atoms(self._specification.stops_on or FALSE))
        for name in closure(_watched(own), lambda each: _watched(self._by_name[each].atoms())):
            yield from self._by_name[name].atoms()


def _watched(tests: Iterable[Atom]) -> list[str]:
    return [each.component for each in tests if isinstance(each, HasVerdict)]


def _answer(test: Comparison, spread: Spread, domain: Domain) -> bool | None:
    """To a test on text, it is text."""
    if test.kind.numeric:
        return compared(spread.range, test)
    return bool(domain.satisfying(test) & spread)
