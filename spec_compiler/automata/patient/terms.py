"""Follows the patient's states and past values, and gives each term its value."""

from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from functools import lru_cache, partial
from typing import NamedTuple

from spec_compiler.automata.alphabet import UNNAMED, Alphabet
from spec_compiler.automata.occurrence import Attributes, Occurrence, Time
from spec_compiler.automata.patient import frozen, series
from spec_compiler.automata.patient.conditions import Test, activities_of, compiled
from spec_compiler.automata.patient.reading import Entries, Held, Patient, Reading
from spec_compiler.model.formulas import FALSE, Atom, Formula, Iff, Not, Reference, atoms
from spec_compiler.model.nets import Net
from spec_compiler.model.pairings import FOR_EVER
from spec_compiler.model.relations import Concrete, kept, references, typed
from spec_compiler.model.results import Results
from spec_compiler.model.specification import Component, Form, Specification
from spec_compiler.model.terms import (
    Count,
    Derived,
    Holds,
    Member,
    PatientState,
    Series,
    Term,
    Turns,
    as_key,
    by_time,
    conditions_of,
    state_of,
)
from spec_compiler.model.values import Kind

MAX_HELD = 2_048
"""Past that many keys at once, the oldest is forgotten."""


class Followed(NamedTuple):
    state: PatientState
    starts: Test
    ends: Test
    starters: int
    enders: int
    """The activities that may."""
    by_time: tuple[Test, Test] | None
    """How it starts and ends without an event, if it can."""


class Expiry(NamedTuple):
    """Something stops counting `duration` after `since`."""

    since: Time
    duration: int
    is_inclusive: bool
    """A result still counts at that moment. A state has ended by then, and a sum has fallen."""
    terms: int

    @property
    def last(self) -> Time:
        return self.since + self.duration - (not self.is_inclusive)


class Terms:
    """Each term has a bit, so that sets of them are masks."""

    def __init__(self, specification: Specification, alphabet: Alphabet) -> None:
        self.classes = specification.classes
        self.names = {**specification.spellings, **specification.displays}
        """What to call a key, where not by the key."""
        self.alphabet = alphabet
        terms = specification.terms()
        self.results = Results(specification)
        # In a plan, a test supplies the last value ever seen, however old.
        picked = [each for each in terms if isinstance(each, Series) and each.picks_one]
        terms += [Series("latest", each.activity, each.attribute) for each in picked]
        self.bits: dict[Term, int] = {term: 1 << i for i, term in enumerate(dict.fromkeys(terms))}
        self.all = list(self.bits)
        self.series = [term for term in self.bits if isinstance(term, Series)]
        states = list(filter(None, dict.fromkeys(map(state_of, terms))))
        self.states = [self._followed(each, each.starts, each.ends) for each in states]
        self.planned = [self._followed(each, *self.planned_conditions(each)) for each in states]
        """The same states as a plan moves them: no result starts or ends one there."""
        self.numbers = {each.state: number for number, each in enumerate(self.states)}
        self.last = {
            (alphabet.numbers[term.activity], term.attribute): number
            for number, term in enumerate(self.series)
            if term.function == "latest" and term.age is None
        }
        """By activity and attribute, the series that has the last value."""
        self.constant = sum([b for term, b in self.bits.items() if self.results.is_result(term)])
        """The series of results, which are constants in a plan."""
        self.demanded = 0
        """Those that some rule demands to be recent."""
        for component in specification.components if self.constant else ():
            self.demanded |= self.demanded_by(component)
        self.counts = sum([bit for term, bit in self.bits.items() if isinstance(term, Count)])
        self._of_state = [list(self._keyed_terms(each.state)) for each in self.states]
        self.of_key = lru_cache(maxsize=50_000)(self._find_of_key)
        self._of_value = lru_cache(maxsize=50_000)(self._find_of_value)
        self._of_held = lru_cache(maxsize=5_000)(self._find_of_held)
        self._members = {term.attribute: None for term in terms if isinstance(term, Member)}
        self.measured: dict[int, list[int]] = {}
        for number, term in enumerate(self.series):
            self.measured.setdefault(alphabet.numbers[term.activity], []).append(number)
        inner = [condition for term in terms for condition in conditions_of(term)]
        tests = (*specification.tests(), *dict.fromkeys(inner))
        read = [reference for each in tests for reference in references(each)]
        names = [each.attribute for each in read]
        self._textual = {
            (own.activity, own.attribute)
            for each in read
            if isinstance(each.attribute, Derived) and each.kind not in (Kind.NUMBER, Kind.INTEGER)
            if isinstance(own := each.attribute.term, Series) and own.function == "latest"
        }
        """The results that need not be numbers. Of any other, "haemolysed" is no new value."""
        self.readers: Mapping[str, Callable[[Reading], object]] = {
            n: self._reader(n.term) for n in dict.fromkeys(names) if isinstance(n, Derived)
        }

    def identity(self) -> object:
        """All that gives a stored patient, and the rules' memories of them, their meaning."""
        groups = {each.group for each in self.bits if isinstance(each, Member | Holds)}
        groups |= {each.holds.group for each in self.bits if isinstance(each, Count)}
        members = [(name, sorted(self.classes[name])) for name in sorted(filter(None, groups))]
        return [each.state for each in self.states], self.series, members

    def test(self, condition: Formula) -> Test:
        return compiled(condition, self.alphabet, self.bits)

    def planned_conditions(self, state: PatientState) -> list[Formula]:
        """What starts the state in a plan, and what ends it."""
        return [self.results.regardless(each, state.key) for each in (state.starts, state.ends)]

    def demanded_by(self, component: Component) -> int:
        """The results whose presence can help the component, so that a test can."""
        tests = [(component.starts_on or FALSE, False), (component.stops_on or FALSE, True)]
        for part in component.model.parts:
            if isinstance(part, Form):
                tests += [(part.condition, part.template == "goal"), (part.do, True)]
            elif isinstance(part, Net):
                tests += [(each.guard, True) for each in part.transitions]
            else:
                link = atoms(part.pairing.link) if part.pairing else ()
                tests += [(part.formula, True), *[(each, True) for each in link]]
        wanted = {term for each in tests for term in _wanted_terms(*each)}
        return sum([self.bits[term] for term in wanted]) & self.constant

    def truth(self, patient: Patient) -> int:
        truth = self._of_held(patient.held)
        for number, _ in patient.series:
            truth |= self.bits[self.series[number]]
        return truth

    def memberships(self, attributes: Attributes) -> int:
        return sum([self._of_value(name, as_key(attributes.get(name))) for name in self._members])

    def reading(self, patient: Patient) -> Reading:
        """Between events."""
        return Reading(self, patient, UNNAMED, {})

    def after(self, patient: Patient, event: Occurrence, *, supposed: bool = False) -> Reading:
        """Applies the event, whose attributes from then on include the terms.

        A `supposed` event is a step of a plan, and needs a patient whose results are `frozen`.
        """
        reading, event.is_supposed = self._start(patient, event), supposed
        if measured := self.measured.get(event.activity):
            self._measure(reading, measured, event.time, supposed)
        states = self.planned if supposed else self.states
        for number, (_, starts, ends, starters, enders, _) in enumerate(states):
            if (starters | enders) >> event.activity & 1:
                self._follow(reading, number, starts, ends, event.time)
        return reading

    def expired(self, patient: Patient, moment: Occurrence, *, inclusive: bool) -> Reading:
        """At the moment of an expiry: of results if it is `inclusive`, or else of all others."""
        moment.is_event = False
        reading, (held, measured, _) = self._start(patient, moment), patient
        left = [(n, self._young(self.series[n], own, moment, inclusive)) for n, own in measured]
        reading.touched |= sum([self.bits[self.series[n]] for n, _ in set(left) - set(measured)])
        reading.become(patient._replace(series=tuple([each for each in left if each[1]])))
        if not inclusive:
            ended = [e for e in held if any(moment.has_reached(*x[:2]) for x in self._ends_of(e))]
            self._hold(reading, [each for each in held if each not in ended], ended)
        for number, followed in enumerate(self.states):
            if followed.by_time is not None:
                self._follow(reading, number, *followed.by_time, moment.time)
        return reading

    def expiries(self, patient: Patient) -> Iterator[Expiry]:
        """Of each series, only the first."""
        for each in patient.held:
            if each[2] is not None or each[3] is not None:
                yield from self._ends_of(each)
        for number, entries in patient.series:
            if (term := self.series[number]).age is not None and entries[0][0] != FOR_EVER:
                yield Expiry(entries[0][0], term.age, term.picks_one, self.bits[term])

    def part_of(self, patient: Patient, terms: int) -> Patient:
        """Without what these terms do not read."""
        held = [each for each in patient.held if self.of_key(each[0], each[1]) & terms]
        measured = [each for each in patient.series if self.bits[self.series[each[0]]] & terms]
        return Patient(tuple(held), tuple(measured), patient.has_begun)

    def retimed(self, patient: Patient, change: Callable[[Time], Time]) -> Patient:
        held = [(*e[:2], *[t if t is None else change(t) for t in e[2:]]) for e in patient.held]
        measured = [
            (
                n,
                entries
                if self.series[n].age is None
                else tuple([(t if t == FOR_EVER else change(t), v) for t, v in entries]),
            )
            for n, entries in patient.series
        ]
        return Patient(tuple(held), tuple(measured), patient.has_begun)  # type: ignore[arg-type]

    def times(self, patient: Patient) -> Iterator[Time]:
        """The latest time that is remembered of each state and series."""
        for each in patient.held:
            yield from (time for time in each[2:] if time is not None)
        for number, entries in patient.series:
            if self.series[number].age is not None and entries[-1][0] != FOR_EVER:
                yield entries[-1][0]

    def overflowed(self, patient: Patient) -> list[str]:
        """What has reached its limit, for people."""
        full = [
            self.series[n] for n, entries in patient.series if len(entries) >= series.MAX_ENTRIES
        ]
        names = [
            f"{each.function}({each.activity}) had {series.MAX_ENTRIES:,} events" for each in full
        ]
        return names + [f"states held for {MAX_HELD:,} keys"] * (len(patient.held) >= MAX_HELD)

    def _start(self, patient: Patient, event: Occurrence) -> Reading:
        begun = patient if patient.has_begun else patient._replace(has_begun=True)
        event.attributes = reading = Reading(self, begun, event.activity, event.attributes)
        reading.before = self.reading(patient)
        return reading

    def _measure(
        self, reading: Reading, numbers: Iterable[int], time: Time, supposed: bool
    ) -> None:
        after = dict(reading.patient.series)
        for number in numbers:
            term = self.series[number]
            entries, bit = after.get(number, ()), self.bits[term]
            if not (supposed and bit & self.constant):
                if (value := self._value(reading, term)) is None:
                    continue
                after[number] = series.extended(term, entries, time, value)
            elif not bit & self.demanded:
                continue
            elif entries := frozen.supplied(term, entries, time, self._value(reading, term)):
                after[number] = entries
            reading.touched |= bit
        reading.become(reading.patient._replace(series=tuple(sorted(after.items()))))

    def _value(self, reading: Reading, term: Series) -> Concrete | None:
        """What the event adds to the series. It is noted as lacking if there is nothing."""
        if term.attribute is None:
            return 1
        is_any = term.function == "latest" and (term.activity, term.attribute) in self._textual
        found = kept(reading.attributes.get(term.attribute))
        if (value := found if is_any else typed(Kind.NUMBER, found)) is None:
            reading.lacking.append(Reference(term.attribute, None if is_any else Kind.NUMBER))
        return value

    def _follow(self, reading: Reading, number: int, starts: Test, ends: Test, time: Time) -> None:
        """An event that both starts and ends a state ends it."""
        state, held = self.states[number].state, list(reading.patient.held)
        if not ((is_end := ends(reading)) or starts(reading)):
            return
        key = "" if state.key is None else as_key(kept(reading.attributes.get(state.key)))
        if key is None:
            reading.lacking.append(Reference(state.key or ""))
            return
        found = [place for place, each in enumerate(held) if each[:2] == (number, key)]
        changed: list[Held] = []
        if not is_end:
            new = (number, key, time if state.lasts else None, None)
            if found:
                held[found[0]] = new
            else:
                held, changed = [*held[1 - MAX_HELD :], new], [new]
        elif found and not state.lingers:
            changed = [held.pop(found[0])]
        elif found and held[found[0]][3] is None:
            held[found[0]] = (*held[found[0]][:3], time)
        self._hold(reading, held, changed)

    def _hold(self, reading: Reading, held: list[Held], changed: Iterable[Held]) -> None:
        truth = reading.truth
        reading.become(reading.patient._replace(held=tuple(held)))
        reading.touched |= truth ^ reading.truth
        for number, key, *_ in changed:
            reading.touched |= self.of_key(number, key) & self.counts

    def _ends_of(self, held: Held) -> Iterator[Expiry]:
        number, key, started, ended = held
        state = self.states[number].state
        for since, duration in ((started, state.lasts), (ended, state.lingers)):
            if since is not None and duration:
                yield Expiry(since, duration, False, self.of_key(number, key))

    def _young(
        self, term: Series, entries: Entries, moment: Occurrence, inclusive: bool
    ) -> Entries:
        if term.age is None or term.picks_one != inclusive:
            return entries
        for place, (time, _) in enumerate(entries):
            if time == FOR_EVER or not moment.has_reached(time, term.age):
                return entries[place:]
        return frozen.expired(entries)

    def _followed(self, state: PatientState, starts: Formula, ends: Formula) -> Followed:
        timed = by_time(starts), by_time(ends)
        return Followed(
            state,
            self.test(starts),
            self.test(ends),
            activities_of(starts, self.alphabet),
            activities_of(ends, self.alphabet),
            None if timed == (FALSE, FALSE) else (self.test(timed[0]), self.test(timed[1])),
        )

    def _find_of_key(self, number: int, key: str) -> int:
        """The terms that are true while the state holds for this key."""
        return sum([bit for keys, bit in self._of_state[number] if keys is None or key in keys])

    def _keyed_terms(self, state: PatientState) -> Iterator[tuple[Container[str] | None, int]]:
        for term, bit in self.bits.items():
            holds = term.holds if isinstance(term, Count) else term
            if isinstance(holds, Holds) and holds.state is state:
                named = None if holds.key is None else (holds.key,)
                yield self.classes[holds.group] if holds.group else named, bit

    def _find_of_value(self, attribute: str, key: str | None) -> int:
        return sum(
            bit
            for term, bit in self.bits.items()
            if isinstance(term, Member)
            and term.attribute == attribute
            and key in self.classes[term.group]
        )

    def _find_of_held(self, held: tuple[Held, ...]) -> int:
        truth = 0
        for each in held:
            truth |= self.of_key(each[0], each[1])
        return truth

    def _reader(self, term: Term) -> Callable[[Reading], object]:
        bit = self.bits[term]
        match term:
            case Holds():
                return lambda reading: bool(reading.truth & bit)
            case Member(attribute):
                return lambda r: as_key(r.attributes.get(attribute)) and bool(r.members & bit)
            case Count():
                return lambda r: sum(
                    [bool(self.of_key(*each[:2]) & bit) for each in r.patient.held]
                )
            case Series():
                return partial(_past, term, self.series.index(term), bit)
            case Turns(condition):
                return partial(_turns, self.test(condition))


def _wanted_terms(formula: Formula, wanted: bool) -> Iterator[Term]:
    """The terms in those tests whose truth helps the formula to be as it is `wanted`."""
    if isinstance(formula, Atom):
        for name in [each.attribute for each in references(formula)]:
            if isinstance(name, Derived) and isinstance(name.term, Turns):
                yield from _wanted_terms(name.term.condition, wanted)
            elif isinstance(name, Derived) and wanted:
                yield name.term
        return
    senses = (True, False) if isinstance(formula, Iff) else (wanted != isinstance(formula, Not),)
    for operand in formula.operands:
        for sense in senses:
            yield from _wanted_terms(operand, sense)


def _past(term: Series, number: int, bit: int, reading: Reading) -> object:
    entries = dict(reading.patient.series).get(number, ())
    return series.value_of(term, frozen.visible(entries, is_demanded=bool(reading.demands & bit)))


def _turns(test: Test, reading: Reading) -> bool:
    before = reading.before
    return before is not None and test(reading) and not (before.patient.has_begun and test(before))
