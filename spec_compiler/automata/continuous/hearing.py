"""Finds the components that an event or a change in the patient concerns."""

from collections.abc import Sequence
from operator import attrgetter

from spec_compiler.automata import diagrams
from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.continuous.rules import Rule
from spec_compiler.automata.patient.forms import Never
from spec_compiler.automata.patient.reading import Reading

_RANK = attrgetter("rank")


class Hearing:
    def __init__(self, compiled: Compiled) -> None:
        activities = compiled.alphabet.activities
        self._plain: list[list[Rule]] = [[] for _ in activities]
        self._guarded: list[list[tuple[int, Rule]]] = [[] for _ in activities]
        """Each with the terms that have to be true for it to care."""
        self._by_term: dict[int, list[tuple[int, Rule]]] = {}
        """Each with the terms that have to be true, before or after the change, for it to care."""
        self._first: list[Rule] = []
        for rule in compiled.rules:
            if (reach := rule.reach) is None:
                for activity in diagrams.bits(rule.listens(compiled.alphabet)):
                    self._plain[activity].append(rule)
                continue
            for heard, needs in reach.hears:
                for activity in diagrams.bits(heard):
                    self._guarded[activity].append((needs, rule))
            is_plain = isinstance(rule.parts[0], Never) and not rule.life.stop
            needs = reach.needs if is_plain and reach.needs == reach.reads == reach.standing else 0
            for term in diagrams.bits(reach.standing):
                self._by_term.setdefault(term, []).append((needs, rule))
            self._first += [rule] * reach.wakes_first

    def of_event(self, activity: int, reading: Reading | None) -> Sequence[Rule]:
        """One that watches a component comes after it."""
        if reading is None:
            return self._plain[activity]
        woken = [*self._plain[activity]]
        if guarded := self._guarded[activity]:
            false = ~(reading.truth | reading.members)
            woken += [rule for needs, rule in guarded if not needs & false]
        if reading.before and not reading.before.patient.has_begun:
            woken += self._first
        return self._with_changes(woken, reading)

    def of_moment(self, reading: Reading) -> Sequence[Rule]:
        return self._with_changes([], reading)

    def _with_changes(self, woken: list[Rule], reading: Reading) -> Sequence[Rule]:
        false = ~(reading.truth | reading.before.truth) if reading.before else 0
        for term in diagrams.bits(reading.touched):
            woken += [rule for needs, rule in self._by_term.get(term, ()) if not needs & false]
        return sorted({rule.rank: rule for rule in woken}.values(), key=_RANK)
