"""Turns a real patient into the one that plans begin with, whose results are constants.

A rule can tell two results apart only by its thresholds. So one stand-in serves all results that
pass the same ones, and a result that passes none is left out. Patients who differ only in such
values then share every answer that is remembered.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from spec_compiler.automata import diagrams
from spec_compiler.automata.patient.frozen import frozen
from spec_compiler.automata.patient.reading import Entries, Patient
from spec_compiler.automata.patient.terms import Terms
from spec_compiler.model.formulas import FALSE, Atom, Formula, atoms
from spec_compiler.model.ranges import as_range
from spec_compiler.model.relations import holds, references
from spec_compiler.model.specification import Form, Specification
from spec_compiler.model.terms import Derived, Turns

_Results = tuple[tuple[int, Entries], ...]
"""As in `Patient.series`."""


class _Thresholds(NamedTuple):
    """Some results, as a mask of terms, and all the tests that read them and nothing else."""

    terms: int
    tests: tuple[Atom, ...]


class Freezer:
    def __init__(self, specification: Specification, terms: Terms) -> None:
        self._terms, self._groups = terms, list[_Thresholds]()
        exact = terms.demanded
        for atom in dict.fromkeys(_planned_tests(specification, terms) if terms.constant else ()):
            names = [each.attribute for each in references(atom)]
            bits = [terms.bits[name.term] if isinstance(name, Derived) else 0 for name in names]
            if own := sum(set(bits)) & terms.constant:
                exact |= 0 if all(bit & terms.constant for bit in bits) else own
                self._join(_Thresholds(own, (atom,)))
        numbers = {terms.bits[term]: number for number, term in enumerate(terms.series)}
        self._numbers = [[numbers[1 << b] for b in diagrams.bits(g.terms)] for g in self._groups]
        self._is_exact = [bool(group.terms & exact) for group in self._groups]
        """For each group, whether a plan needs its very values."""
        self._stand_ins: dict[tuple[int, tuple[bool, ...]], _Results] = {}
        self._frozen = lru_cache(maxsize=20_000)(self._find_frozen)

    def freeze(self, patient: Patient) -> Patient:
        terms = self._terms
        if not terms.constant:
            return patient
        real = dict(patient.series)
        series = [e for e in patient.series if not terms.bits[terms.series[e[0]]] & terms.constant]
        for place, numbers in enumerate(self._numbers):
            series += self._frozen(
                place, *[(real.get(n, ()), self._last(n, real)) for n in numbers]
            )
        return Patient(patient.held, tuple(sorted(series)), patient.has_begun)

    def _last(self, number: int, real: dict[int, Entries]) -> Entries:
        """The latest value ever seen, if a test would have to supply it."""
        terms, term = self._terms, self._terms.series[number]
        if not terms.demanded or number in real or not terms.bits[term] & terms.demanded:
            return ()
        return real.get(
            terms.last.get((terms.alphabet.numbers[term.activity], term.attribute), -1), ()
        )

    def _find_frozen(self, place: int, *real: tuple[Entries, Entries]) -> _Results:
        terms, found = self._terms, []
        for number, (entries, last) in zip(self._numbers[place], real, strict=True):
            is_demanded = bool(terms.bits[term := terms.series[number]] & terms.demanded)
            if entries := frozen(term, entries, last, is_demanded=is_demanded):
                found.append((number, entries))
        values = [entries[0][1] for _, entries in found]
        if self._is_exact[place] or any(isinstance(v, str) and as_range(v) for v in values):
            return tuple(found)
        answers = self._answers(place, tuple(found))
        if answers == self._answers(place, ()):
            return ()
        return self._stand_ins.setdefault((place, answers), tuple(found))

    def _answers(self, place: int, results: _Results) -> tuple[bool, ...]:
        reading = self._terms.reading(Patient(series=results))
        return tuple([holds(test, reading.read) for test in self._groups[place].tests])

    def _join(self, new: _Thresholds) -> None:
        for old in [each for each in self._groups if each.terms & new.terms]:
            self._groups.remove(old)
            new = _Thresholds(old.terms | new.terms, old.tests + new.tests)
        self._groups.append(new)


def _planned_tests(specification: Specification, terms: Terms) -> Iterator[Atom]:
    """All that a step of a plan can be asked."""
    regardless = terms.results.regardless
    conditions: list[Formula] = [specification.ends_on or FALSE, specification.stops_on or FALSE]
    conditions += [term.condition for term in terms.all if isinstance(term, Turns)]
    for followed in terms.states:
        conditions += terms.planned_conditions(followed.state)
    for component in specification.components:
        if isinstance(form := component.model.parts[0], Form):
            lives = [component.starts_on or FALSE, component.stops_on or FALSE]
            conditions += [form.do, *map(regardless, [form.condition, *lives])]
        else:
            conditions += component.tests()
    return (atom for condition in conditions for atom in atoms(condition))
