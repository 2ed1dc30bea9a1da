"""What a component asks of the values of one event, whether directly or through a term."""

from collections.abc import Iterator, Mapping, Sequence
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
    Atom,
    Comparison,
    Formula,
    HasVerdict,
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
from spec_compiler.model.values import Kind, Value, as_number
from spec_compiler.planner.patient.world import Stage, World

_MAX_COPIES = 6


class Questions(NamedTuple):
    tests: list[Comparison]
    """Of the event's attributes, and of their classes."""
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
            state, _, _, starters, enders, _ = terms.states[number]
            is_read = rule.reach and terms.of_key(number, key) & rule.reach.reads
            if is_read and state.key and (starters | enders) >> activity & 1:
                found.tests.append(self._is(state.key, key))
        reading = terms.reading(world.patient)
        for atom in self._of_terms(rule.number, activity):
            asked = comparisons(self._asked(atom, activity, reading))
            found.tests.extend([test for test in asked if not isinstance(test.attribute, Derived)])
            if isinstance(atom, Relation) and self._is_free(atom, activity, world):
                found = found._replace(is_exact=False)
        for part in rule.parts:
            tracker = self._stage.trackers.get(part.seat.slot)
            if tracker and tracker.tests_values and not tracker.follows_time:
                memory = world.memories.get(part.seat.slot, tracker.fresh)
                related = [tracker.wish(memory, activity), *tracker.tests(memory, activity)]
                related += [each for a, each in tracker.suspects(memory, 0) if a == activity]
                found.tests.extend(
                    [t for each in related for t in comparisons(each) if inner_name(t.attribute)]
                )
                found = found._replace(is_exact=False)
        return found

    def _find_fixed(self, number: int, activity: int) -> Questions:
        terms, component = self._terms, self._compiled.components[number]
        own = list(self._atoms(number, activity))
        tests = [
            replace(a, stored=False)
            for a in own
            if isinstance(a, Comparison) and inner_name(a.attribute)
        ]
        keys = {
            inner_name(test.attribute) or ""
            for test in tests
            if isinstance(test.attribute, Derived)
        }
        amounts, copies = set(), 1
        for term in terms_in([*component.tests(), self._compiled.specification.stops_on or FALSE]):
            holds, state = term.holds if isinstance(term, Count) else term, state_of(term)
            followed = terms.states[terms.numbers[state]] if state else None
            if followed and (followed.starters | followed.enders) >> activity & 1:
                if isinstance(holds, Holds) and (key := holds.state.key):
                    keys.add(key)
                    tests += filter(None, [self.key_test(holds)])
            elif (
                isinstance(term, Series)
                and self._alphabet.numbers[term.activity] == activity
                and term.attribute
            ):
                amounts.update([term.attribute] * (term.function == "sum"))
                tests += [Comparison(term.attribute, ">", 0, Kind.NUMBER)] * (
                    term.function == "sum"
                )
        for test in component.tests():
            names = [each.attribute for each in references(test)]
            if any(isinstance(name, Derived) and isinstance(name.term, Count) for name in names):
                bound = as_number(test.constant) if isinstance(test, Comparison) else None
                copies = max(
                    copies, _MAX_COPIES if bound is None else min(int(bound) + 1, _MAX_COPIES)
                )
        is_exact = not any(isinstance(test, HasVerdict) for test in component.tests())
        return Questions(tests, keys, amounts, copies, is_exact)

    def _atoms(self, number: int, activity: int) -> Iterator[Atom]:
        """Those that an event of this activity has to answer, its states' included."""
        specification, component = self._compiled.specification, self._compiled.components[number]
        whole = [specification.stops_on or FALSE, specification.ends_on or FALSE]
        conditions = [component.starts_on or FALSE, component.stops_on or FALSE, *whole]
        read = terms_in([*component.tests(), *whole])
        conditions += dict.fromkeys([each for term in read for each in conditions_of(term)])
        for part, model in zip(self._stage.rules[number].parts, component.model.parts, strict=True):
            if isinstance(model, Form):
                conditions += [model.condition, model.do]
            elif isinstance(model, Net):
                yield from self._of_net(model, activity)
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
                    a
                    for a in atoms(model.formula)
                    if is_whole or not isinstance(a, Comparison) or a.attribute in tested
                )
        for condition in conditions:
            yield from atoms(on_activity(condition, activity, self._alphabet))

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

    def _find_of_terms(self, number: int, activity: int) -> list[Comparison | Relation]:
        """The tests whose answer for such an event depends on its values and on the patient."""
        component = self._compiled.components[number]
        inner = [
            a for t in terms_in(component.tests()) for each in conditions_of(t) for a in atoms(each)
        ]
        found = [
            a
            for a in self._atoms(number, activity)
            if isinstance(a, Relation) and any(inner_name(r.attribute) for r in references(a))
        ]
        for atom in (*component.tests(), *inner):
            if any(self._fed(each, activity) for each in references(atom)):
                found += [atom] if isinstance(atom, Comparison | Relation) else []  # type: ignore[list-item]
        return list(dict.fromkeys(found))

    def _fed(self, reference: Reference, activity: int) -> Series | None:
        """The series, if the event's value goes into it."""
        term = reference.attribute.term if isinstance(reference.attribute, Derived) else None
        is_fed = isinstance(term, Series) and self._alphabet.numbers[term.activity] == activity
        return term if isinstance(term, Series) and is_fed and term.attribute else None

    def _asked(self, atom: Comparison | Relation, activity: int, reading: Reading) -> Formula:
        """The test in terms of the event's own attributes."""
        if isinstance(atom, Comparison):
            term = self._fed(atom.reference, activity)
            if term is None or term.is_result:
                return replace(atom, attribute=term.attribute or "") if term else atom
            atom = Relation(
                ((Fraction(1), atom.reference),), atom.operator, Fraction(exact(atom.constant))
            )
        terms = []
        for coefficient, reference in atom.terms:
            if term := self._fed(reference, activity):
                terms.append((coefficient, replace(reference, attribute=term.attribute or "")))
            if term is None or not term.is_result:
                terms.append((coefficient, reference))
        merged: dict[Reference, Fraction] = {}
        for coefficient, reference in terms:
            merged[reference] = merged.get(reference, Fraction(0)) + coefficient
        relation = replace(atom, terms=tuple([(c, reference) for reference, c in merged.items()]))
        return given(relation, reading.read, lambda each: not isinstance(each.attribute, Derived))

    def _is_free(self, relation: Relation, activity: int, world: World) -> bool:
        """Whether it reads a value that the event may choose, and not only a result it repeats."""
        known = self.repeated(activity, world)
        for _, reference in relation.terms:
            term = self._fed(reference, activity)
            name = term.attribute if term else inner_name(reference.attribute)
            if name and name not in known:
                return True
        return False

    def repeated(self, activity: int, world: World) -> Mapping[str, Value]:
        """The results that such an event is supposed to have."""
        series, results = dict(world.patient.series), self._terms.results
        return {
            name: series[n][0][1]
            for (a, name), n in results.items()
            if a == activity and name and n in series
        }

    def key_test(self, term: Holds) -> Comparison | None:
        """Of the keys that make it true, unless any does."""
        attribute = term.state.key or ""
        if term.group is not None:
            return Comparison(member(attribute, term.group), "==", True, Kind.BOOLEAN)
        return None if term.key is None else self._is(attribute, term.key)

    def _is(self, attribute: str, key: str) -> Comparison:
        spelled = self._compiled.specification.spellings.get(key, key)
        return Comparison(attribute, "==", spelled, Kind.TEXT)
