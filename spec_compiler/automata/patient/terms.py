"""Follows the patient's states and past values, and gives each term its value."""

from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from functools import lru_cache, partial
from typing import NamedTuple

from spec_compiler.automata.alphabet import UNNAMED, Alphabet
from spec_compiler.automata.occurrence import Attributes, Occurrence, Time
from spec_compiler.automata.patient import series
from spec_compiler.automata.patient.conditions import Test, activities_of, compiled
from spec_compiler.automata.patient.reading import Entries, Held, Patient, Reading
from spec_compiler.model.formulas import FALSE, And, Formula, Not, Or, Reference
from spec_compiler.model.pairings import FOR_EVER
from spec_compiler.model.relations import Concrete, kept, references, typed
from spec_compiler.model.specification import Form, Specification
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
    terms_in,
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
    """A value still counts at that moment. A state has ended by then."""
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
        # A plan supposes that a result repeats the last one, however old.
        results = [each for each in terms if isinstance(each, Series) and each.is_result]
        terms += [Series("latest", each.activity, each.attribute) for each in results]
        self.bits: dict[Term, int] = {term: 1 << i for i, term in enumerate(dict.fromkeys(terms))}
        self.all = list(self.bits)
        self.series = [term for term in self.bits if isinstance(term, Series)]
        self.states = [self._followed(s) for s in dict.fromkeys(map(state_of, terms)) if s]
        self.numbers = {each.state: number for number, each in enumerate(self.states)}
        self.results = {
            (alphabet.numbers[term.activity], term.attribute): number
            for number, term in enumerate(self.series)
            if term.function == "latest" and term.age is None
        }
        """By activity and attribute, the series that has the last value."""
        self.lasting = _lasting(specification, self.bits)
        """The results that a plan must not count on to grow too old."""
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

        A `supposed` result repeats the last one.
        """
        reading = self._start(patient, event)
        if measured := self.measured.get(event.activity):
            self._measure(reading, measured, event.time, supposed)
        for number, (_, starts, ends, starters, enders, _) in enumerate(self.states):
            if (starters | enders) >> event.activity & 1:
                self._follow(reading, number, starts, ends, event.time)
        return reading

    def expired(self, patient: Patient, moment: Occurrence, *, inclusive: bool) -> Reading:
        """At the moment of an expiry: of values if it is `inclusive`, or else of states."""
        moment.is_event = False
        reading, (held, measured, _) = self._start(patient, moment), patient
        if inclusive:
            left = [(n, self._young(self.series[n], entries, moment)) for n, entries in measured]
            reading.touched |= sum(
                [self.bits[self.series[n]] for n, _ in set(left) - set(measured)]
            )
            reading.become(patient._replace(series=tuple([each for each in left if each[1]])))
        else:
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
            if (age := self.series[number].age) is not None and entries[0][0] != FOR_EVER:
                yield Expiry(entries[0][0], age, True, self.bits[self.series[number]])

    def part_of(self, patient: Patient, terms: int) -> Patient:
        """Without what these terms do not read."""
        held = [each for each in patient.held if self.of_key(each[0], each[1]) & terms]
        measured = [each for each in patient.series if self.bits[self.series[each[0]]] & terms]
        return Patient(tuple(held), tuple(measured), patient.has_begun)

    def as_supposed(self, patient: Patient, harmful: int) -> Patient:
        """With the last value of each `lasting` result staying for good.

        Where one is among the `harmful` terms, so does what it amounts to now.
        """
        measured = []
        for number, entries in patient.series:
            bit = self.bits[self.series[number]] & self.lasting
            own = entries[:1] if bit & harmful else entries
            measured.append((number, (*own[:-1], (FOR_EVER, own[-1][1])) if bit else entries))
        return patient._replace(series=tuple(measured))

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
        before = dict(reading.patient.series)
        after = dict(before)
        for number in numbers:
            term = self.series[number]
            value: Concrete | None = 1
            if term.attribute is not None:
                last = before.get(self.results.get((reading.activity, term.attribute), -1))
                found = (
                    last[0][1]
                    if supposed and last
                    else kept(reading.attributes.get(term.attribute))
                )
                is_any = (
                    term.function == "latest" and (term.activity, term.attribute) in self._textual
                )
                value = found if is_any else typed(Kind.NUMBER, found)
                if value is None:
                    kind = None if is_any else Kind.NUMBER
                    reading.lacking.append(Reference(term.attribute, kind))
                    continue
            is_lasting = supposed and self.bits[term] & self.lasting
            entries = before.get(number, ())
            after[number] = series.extended(term, entries, FOR_EVER if is_lasting else time, value)
            reading.touched |= self.bits[term]
        reading.become(reading.patient._replace(series=tuple(sorted(after.items()))))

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

    def _young(self, term: Series, entries: Entries, moment: Occurrence) -> Entries:
        for place, (time, _) in enumerate(entries):
            if term.age is None or time == FOR_EVER or not moment.has_reached(time, term.age):
                return entries[place:]
        return ()

    def _followed(self, state: PatientState) -> Followed:
        starts, ends = conditions = state.starts, state.ends
        timed = tuple(map(by_time, conditions))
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
                number = self.series.index(term)
                return lambda r: series.value_of(term, dict(r.patient.series).get(number, ()))
            case Turns(condition):
                return partial(_turns, self.test(condition))


def _lasting(specification: Specification, bits: Mapping[Term, int]) -> int:
    """Those whose absence could only ever help. A low eGFR is not cured by forgetting it."""
    needed: set[Term] = set()

    def note(condition: Formula, *, wanted: bool) -> None:
        if isinstance(condition, Not | And | Or):
            for each in condition.operands:
                note(each, wanted=wanted != isinstance(condition, Not))
            return
        for name in [each.attribute for each in references(condition)]:
            if isinstance(name, Derived):
                needed.update([name.term] * wanted, terms_in(conditions_of(name.term)))

    for component in specification.components:
        if isinstance(form := component.model.parts[0], Form):
            note(form.condition, wanted=form.template == "goal")
            note(form.do, wanted=True)
            needed.update(terms_in([component.starts_on or FALSE, component.stops_on or FALSE]))
        else:
            needed.update(terms_in(component.tests()))
    needed.update(terms_in([specification.stops_on or FALSE, specification.ends_on or FALSE]))
    aged = [
        term
        for term in bits
        if isinstance(term, Series) and term.is_result and term.age is not None
    ]
    return sum([bits[term] for term in aged if term not in needed])


def _turns(test: Test, reading: Reading) -> bool:
    before = reading.before
    return before is not None and test(reading) and not (before.patient.has_begun and test(before))
