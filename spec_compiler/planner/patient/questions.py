"""What a component asks of the values of one event, whether directly or through a term."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from spec_compiler.automata import diagrams
from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.continuous.rules import Rule
from spec_compiler.automata.patient.conditions import on_activity
from spec_compiler.automata.patient.reading import Held, Reading
from spec_compiler.model.formulas import (
    FALSE,
    TRUE,
    Atom,
    Comparison,
    Formula,
    HasVerdict,
    Or,
    Reference,
    Relation,
    atoms,
    comparisons,
)
from spec_compiler.model.nets import Net
from spec_compiler.model.relations import exact, given, references
from spec_compiler.model.specification import Form
from spec_compiler.model.terms import (
    Count,
    Derived,
    Holds,
    Series,
    conditions_of,
    inner_name,
    member,
    state_of,
    terms_in,
)
from spec_compiler.model.values import Kind, as_number
from spec_compiler.planner.patient.world import Stage, World

_MAX_COPIES = 6


class Questions(NamedTuple):
    tests: list[tuple[Comparison, Formula]]
    """Of the event's attributes and their classes, each with a condition for it to matter."""
    keys: set[str]
    """The attributes that are keys."""
    amounts: set[str]
    """Those that are summed."""
    copies: int
    """How many keys of a kind a plan may need."""
    is_exact: bool
    """False if other values than those that the tests tell apart might do better."""


class Asking:
    def __init__(self, compiled: Compiled, stage: Stage) -> None:
        self._compiled, self._stage = compiled, stage
        self._terms, self._alphabet = stage.terms, stage.alphabet
        self._fixed = lru_cache(maxsize=20_000)(self._find_fixed)
        self._of_terms = lru_cache(maxsize=10_000)(self._find_of_terms)

    def of(self, rule: Rule, activity: int, world: World, held: Sequence[Held]) -> Questions:
        own, terms = self._fixed(rule.number, activity), self._terms
        found = own._replace(tests=list(own.tests))
        for number, key, *_ in reversed(held) if rule.reach else ():
            state, _, _, starters, enders, _ = terms.planned[number]
            is_read = rule.reach and terms.of_key(number, key) & rule.reach.reads
            if is_read and state.key and (starters | enders) >> activity & 1:
                found.tests.append((self._is(state.key, key), TRUE))
        reading = terms.reading(world.patient)
        reading.demand(rule.reach.demands if rule.reach else 0)
        for atom, guard in self._of_terms(rule.number, activity):
            asked = comparisons(self._asked(atom, activity, reading))
            found.tests.extend([(t, guard) for t in asked if not isinstance(t.attribute, Derived)])
            if isinstance(atom, Relation) and self._is_open(atom, activity, reading):
                found = found._replace(is_exact=False)
        for part in rule.parts:
            tracker = self._stage.trackers.get(part.seat.slot)
            if tracker and tracker.tests_values and not tracker.follows_time:
                memory = world.memories.get(part.seat.slot, tracker.fresh)
                related = [tracker.wish(memory, activity), *tracker.tests(memory, activity)]
                related += [each for a, each in tracker.suspects(memory, 0) if a == activity]
                tests = [test for each in related for test in comparisons(each)]
                found.tests.extend([(test, TRUE) for test in tests if inner_name(test.attribute)])
                found = found._replace(is_exact=False)
        return found

    def _find_fixed(self, number: int, activity: int) -> Questions:
        terms, component = self._terms, self._compiled.components[number]
        tests = [
            (replace(a, stored=False), guard)
            for a, guard in self._atoms(number, activity)
            if isinstance(a, Comparison) and inner_name(a.attribute)
        ]
        keys = {
            inner_name(test.attribute) or ""
            for test, _ in tests
            if isinstance(test.attribute, Derived)
        }
        amounts, copies = set(), 1
        # Its own classes go first, as advice names their members in their order.
        own = [part.formula for part in component.model.parts if not isinstance(part, Net)]
        stop = self._compiled.specification.stops_on or FALSE
        for term in terms_in([*own, *component.tests(), stop]):
            holds, state = term.holds if isinstance(term, Count) else term, state_of(term)
            followed = terms.planned[terms.numbers[state]] if state else None
            if followed and (followed.starters | followed.enders) >> activity & 1:
                if isinstance(holds, Holds) and (key := holds.state.key):
                    keys.add(key)
                    tests += [(test, TRUE) for test in [self.key_test(holds)] if test]
            elif (
                isinstance(term, Series)
                and self._alphabet.numbers[term.activity] == activity
                and term.function == "sum"
                and term.attribute
                and not terms.bits[term] & terms.constant
            ):
                amounts.add(term.attribute)
                tests.append((Comparison(term.attribute, ">", 0, Kind.NUMBER), TRUE))
        for test in component.tests():
            names = [each.attribute for each in references(test)]
            if any(isinstance(name, Derived) and isinstance(name.term, Count) for name in names):
                bound = as_number(test.constant) if isinstance(test, Comparison) else None
                copies = max(
                    copies, _MAX_COPIES if bound is None else min(int(bound) + 1, _MAX_COPIES)
                )
        is_exact = not any(isinstance(test, HasVerdict) for test in component.tests())
        return Questions(tests, keys, amounts, copies, is_exact)

    def _atoms(self, number: int, activity: int) -> Iterator[tuple[Atom, Formula]]:
        """Those that an event of this activity has to answer, its states' included.

        Each comes with the part of its condition that fails or holds with it.
        """
        specification, component = self._compiled.specification, self._compiled.components[number]
        regardless, start = self._terms.results.regardless, component.starts_on or FALSE
        stops = [component.stops_on or FALSE, specification.stops_on or FALSE]
        conditions = [*map(regardless, stops), specification.ends_on or FALSE]
        conditions += [regardless(start) if isinstance(component.model.parts[0], Form) else start]
        read = terms_in([*component.tests(), *stops, specification.ends_on or FALSE])
        for state in filter(None, dict.fromkeys(map(state_of, read))):
            conditions += self._terms.planned_conditions(state)
        for part, model in zip(self._stage.rules[number].parts, component.model.parts, strict=True):
            if isinstance(model, Form):
                conditions += [regardless(model.condition), model.do]
            elif isinstance(model, Net):
                yield from ((atom, TRUE) for atom in self._of_net(model, activity))
            elif model.arguments:
                conditions += [each.event for each in model.arguments]
            elif (part.listens | part.wakes) >> activity & 1:
                steps = [state.on.get(activity, state.otherwise) for state in part.states]
                tested = {
                    self._alphabet.by_variable[v].name
                    for each in steps
                    for v in diagrams.variables(each)
                }
                is_whole = part.seat.slot in self._stage.trackers
                yield from (
                    (a, TRUE)
                    for a in atoms(model.formula)
                    if is_whole or not isinstance(a, Comparison) or a.attribute in tested
                )
        for condition in conditions:
            own = on_activity(condition, activity, self._alphabet)
            for choice in own.operands if isinstance(own, Or) else [own]:
                yield from ((atom, choice) for atom in atoms(choice))

    def _of_net(self, net: Net, activity: int) -> Iterator[Atom]:
        own = [
            t
            for t in net.transitions
            if t.activity and self._alphabet.numbers[t.activity] == activity
        ]
        written = {name for each in own for name in each.writes}
        for transition in own:
            yield from (
                a for a in atoms(transition.guard) if not any(r.stored for r in references(a))
            )
        for transition in net.transitions:
            yield from (
                t for t in comparisons(transition.guard) if t.stored and t.attribute in written
            )

    def _find_of_terms(
        self, number: int, activity: int
    ) -> list[tuple[Comparison | Relation, Formula]]:
        """The tests whose answer for such an event depends on its values and on the patient."""
        component = self._compiled.components[number]
        inner = [
            a for t in terms_in(component.tests()) for each in conditions_of(t) for a in atoms(each)
        ]
        found: list[tuple[Comparison | Relation, Formula]] = [
            (a, guard)
            for a, guard in self._atoms(number, activity)
            if isinstance(a, Relation) and any(inner_name(r.attribute) for r in references(a))
        ]
        for atom in (*component.tests(), *inner):
            is_fed = any(self._series_of(each, activity) for each in references(atom))
            found += [(atom, TRUE)] if is_fed and isinstance(atom, Comparison | Relation) else []
        return list(dict.fromkeys(found))

    def _series_of(self, reference: Reference, activity: int) -> Series | None:
        """The series that the reference reads, if it is of an attribute of this activity."""
        term = reference.attribute.term if isinstance(reference.attribute, Derived) else None
        is_own = isinstance(term, Series) and self._alphabet.numbers[term.activity] == activity
        return term if isinstance(term, Series) and is_own and term.attribute else None

    def _fed(self, reference: Reference, activity: int, reading: Reading) -> Series | None:
        """That series, if the event's value goes into it. A result's does only if there is none."""
        term, terms = self._series_of(reference, activity), self._terms
        if term is None or not terms.bits[term] & terms.constant:
            return term
        return term if terms.bits[term] & reading.demands & ~reading.truth else None

    def _asked(self, atom: Comparison | Relation, activity: int, reading: Reading) -> Formula:
        """The test in terms of the event's own attributes."""
        if isinstance(atom, Comparison):
            term = self._fed(atom.reference, activity, reading)
            if term is None or term.picks_one:
                return replace(atom, attribute=term.attribute or "") if term else atom
            atom = Relation(
                ((Fraction(1), atom.reference),), atom.operator, Fraction(exact(atom.constant))
            )
        terms = []
        for coefficient, reference in atom.terms:
            if term := self._fed(reference, activity, reading):
                terms.append((coefficient, replace(reference, attribute=term.attribute or "")))
            if term is None or not term.picks_one:
                terms.append((coefficient, reference))
        merged: dict[Reference, Fraction] = {}
        for coefficient, reference in terms:
            merged[reference] = merged.get(reference, Fraction(0)) + coefficient
        relation = replace(atom, terms=tuple([(c, reference) for reference, c in merged.items()]))
        return given(relation, reading.read, lambda each: not isinstance(each.attribute, Derived))

    def _is_open(self, relation: Relation, activity: int, reading: Reading) -> bool:
        """Whether it relates the event's value to another that a plan chooses too."""
        read = references(relation)
        chosen = [each for each in read if inner_name(each.attribute)]
        return len(chosen) > 1 or any(self._fed(each, activity, reading) for each in read)

    def key_test(self, term: Holds) -> Comparison | None:
        """Of the keys that make it true, unless any does."""
        attribute = term.state.key or ""
        if term.group is not None:
            return Comparison(member(attribute, term.group), "==", True, Kind.BOOLEAN)
        return None if term.key is None else self._is(attribute, term.key)

    def _is(self, attribute: str, key: str) -> Comparison:
        spelled = self._compiled.specification.spellings.get(key, key)
        return Comparison(attribute, "==", spelled, Kind.TEXT)
