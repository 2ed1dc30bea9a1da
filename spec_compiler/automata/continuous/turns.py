"""Moves a whole case in continuous mode, by a real event or by time."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from spec_compiler.automata.alphabet import UNNAMED
from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.continuous import witnesses
from spec_compiler.automata.continuous.hearing import Hearing
from spec_compiler.automata.continuous.ledger import Ledger, Views
from spec_compiler.automata.continuous.parts import FinitePart
from spec_compiler.automata.continuous.rules import Failure, Rule
from spec_compiler.automata.occurrence import Attributes, Occurrence
from spec_compiler.automata.patient.reading import Reading
from spec_compiler.automata.situations import Situation, Situations, Step, Track
from spec_compiler.automata.states import Product
from spec_compiler.automata.trackers.tracker import Marks, Memory
from spec_compiler.model.formulas import Activity, HasVerdict, Reference, Verdict, breached_in
from spec_compiler.model.terms import inner_name


class Breach(NamedTuple):
    component: int
    failures: list[Failure]
    activity: int | None = None
    """Of the event, if there was one."""
    missed: tuple[Track, int] | None = None
    """If it is a missed deadline: where a tracker stood, and when that was."""


class Turn(NamedTuple):
    situation: Situation
    ledger: Ledger
    breaches: Sequence[Breach]
    moved: Mapping[int, Marks | None]
    """For each slot that has changed, the events that it remembers now, if it has single ones.

    The patient's states and series have slots too: see `witnesses`.
    """
    done_late: Mapping[int, int]
    """By component, the missed deadline of what the event has seen to."""
    lacking: list[tuple[int, Reference]]
    is_last: bool = False
    """If there are terms, whether the event ends the case."""
    time: int | None = None
    """Given if a state has ended, which is just after the timer."""


class Turns:
    def __init__(
        self,
        compiled: Compiled,
        situations: Situations,
        verdict_of: Callable[[int, Product], Verdict],
    ) -> None:
        self.alphabet = alphabet = compiled.alphabet
        self.situations = situations
        self.verdict_of = verdict_of
        self.numbers = {component.name: i for i, component in enumerate(compiled.components)}
        self.parts = {part.seat.slot: part for rule in compiled.rules for part in rule.parts}
        self.views = Views(compiled)
        self._trackers = compiled.trackers
        self.terms, self.hearing = compiled.terms, Hearing(compiled)
        self.rules = {rule.number: rule for rule in compiled.rules}
        ends_on = compiled.specification.ends_on
        self.ends = self.terms.test(ends_on) if ends_on and self.terms else None
        self.escalating: dict[int, list[tuple[Rule, int]]] = {}
        """For a component, those that name its breaches, and the activity that stands for one."""
        self.watching: dict[int, list[tuple[Rule, int]]] = {}
        """Those that test its verdict. A missed deadline is like any other event to them."""
        for rule in compiled.rules:
            for atom in dict.fromkeys(compiled.components[rule.number].atoms()):
                if isinstance(atom, HasVerdict):
                    _note(self.watching, self.numbers[atom.component], rule, UNNAMED)
                elif isinstance(atom, Activity) and (name := breached_in(atom.name)):
                    _note(self.escalating, self.numbers[name], rule, alphabet.numbers[atom.name])

    def after(
        self, situation: Situation, ledger: Ledger, step: Step, *, supposed: bool = False
    ) -> Turn:
        """No timer may lie before the event."""
        turn = _Turning(self, situation, ledger, step.time)
        is_last = turn.happen(step, supposed)
        done_late: dict[int, int] = {}
        for track in situation.tracks:
            tracker, after = self._trackers[track.slot], turn.memories.get(track.slot)
            if track.missed is not None and track.memory and after and after != tracker.stopped:
                for due in set(tracker.overdue(track.memory)).difference(tracker.overdue(after)):
                    component = tracker.seat.component
                    done_late[component] = min(due, done_late.get(component, due))
        result = turn.result(done_late)
        return result._replace(is_last=True) if is_last else result

    def past(self, situation: Situation, ledger: Ledger, time: int) -> Turn:
        """Just after `time`, before which no timer may lie."""
        turn = _Turning(self, situation, ledger, time)
        while turn.miss_deadlines() or turn.expire(inclusive=True):
            pass
        turn.time += 1
        has_ended = turn.expire(inclusive=False)
        return turn.result({})._replace(time=turn.time if has_ended else None)

    def next_timer(self, situation: Situation) -> int | None:
        """The last moment before a deadline is missed, or time changes the patient."""
        times = [due for due in map(self.situations.deadline, situation.tracks) if due is not None]
        if self.terms is not None:
            times += [each.last for each in self.terms.expiries(situation.patient)]
        return min(times, default=None)


def _note(by: dict[int, list[tuple[Rule, int]]], watched: int, rule: Rule, activity: int) -> None:
    if not any(each is rule for each, _ in by.setdefault(watched, [])):
        by[watched].append((rule, activity))


class _Turning:
    """All that happens at one event or one deadline, where a component has one breach at most."""

    def __init__(self, turns: Turns, situation: Situation, ledger: Ledger, time: int) -> None:
        self._turns, self._before, self._ledger, self.time = turns, situation, ledger, time
        self._patient = ledger.patient
        self._old: dict[int, Memory] = dict(ledger.memories)
        self._old.update({track.slot: track.memory for track in situation.tracks if track.memory})
        self.memories = dict(self._old)
        self._touched: set[int] = set()
        self._missed: dict[int, int] = {}
        self._breaches: dict[int, Breach] = {}
        self._applied = ledger.applied
        self._lacking: list[tuple[int, Reference]] = []

    def happen(self, step: Step, supposed: bool) -> bool:
        turns, event = self._turns, self._event(step.activity, step.attributes)
        reading = (
            turns.terms.after(self._patient, event, supposed=supposed) if turns.terms else None
        )
        if reading:
            self._patient = reading.patient
            self._note_lacking(witnesses.PATIENT, reading.lacking)
        self._follow(turns.hearing.of_event(step.activity, reading), event)
        return bool(reading and turns.ends and turns.ends(reading))

    def expire(self, *, inclusive: bool) -> bool:
        """Whether anything did."""
        terms = self._turns.terms
        if terms is None or not any(
            each.is_inclusive == inclusive and each.since + each.duration <= self.time
            for each in terms.expiries(self._patient)
        ):
            return False
        moment = self._event(UNNAMED, {})
        reading = terms.expired(self._patient, moment, inclusive=inclusive)
        self._patient = reading.patient
        self._follow(self._turns.hearing.of_moment(reading), moment)
        return True

    def _event(self, activity: int, attributes: Attributes) -> Occurrence:
        return Occurrence(self._turns.alphabet, activity, attributes, self.time, self._has_verdict)

    def _follow(self, rules: Iterable[Rule], event: Occurrence) -> None:
        breached, activity = [], event.activity if event.is_event else None
        reading = event.attributes if isinstance(event.attributes, Reading) else None
        for rule in rules:
            failures, applies = rule.follow(self.memories, event)
            self._touched.update([part.seat.slot for part in rule.parts])
            self._applied |= applies << rule.number
            if failures and self._is_new(Breach(rule.number, failures, activity)):
                breached.append(rule.number)
            if reading and reading.lacking:
                self._note_lacking(rule.number, reading.lacking)
            if event.lacking:
                # For plain automata, only a value that makes a difference is worth a warning.
                if rule.reach or not all(isinstance(part, FinitePart) for part in rule.parts):
                    self._note_lacking(rule.number, event.lacking)
                event.lacking = []
        self._escalate(breached, self._turns.escalating)

    def _note_lacking(self, component: int, references: list[Reference]) -> None:
        """A term that has no value is no fault of the event."""
        for each in references:
            if name := inner_name(each.attribute):
                self._lacking.append(
                    (component, each if name == each.attribute else Reference(name))
                )
        references.clear()

    def miss_deadlines(self) -> bool:
        """Whether there were any. An escalation may have set another for this very moment."""
        breaches: dict[int, Breach] = {}
        for slot, memory in sorted(self.memories.items()):
            part = self._turns.parts[slot]
            if isinstance(part, FinitePart) or (due := part.deadline(memory)) is None:
                continue
            if due <= self.time:
                behind = [
                    m
                    for m in part.marks(memory) or ()
                    if part.window and m[0] + part.window.most == due
                ]
                number, missed = part.seat.component, (Track(slot, memory), due)
                breach = breaches.setdefault(number, Breach(number, [], None, missed))
                breach.failures.append(Failure(slot, tuple(behind)))
                self.memories[slot] = part.lapsed(memory)
                self._touched.add(slot)
                self._missed[slot] = due
        breached = [number for number, breach in breaches.items() if self._is_new(breach)]
        self._escalate(breached, self._turns.watching, self._turns.escalating)
        return bool(breaches)

    def result(self, done_late: Mapping[int, int]) -> Turn:
        parts, memories = self._turns.parts, self.memories
        moved = {
            slot: parts[slot].marks(memories[slot]) if slot in memories else ()
            for slot in self._touched
            if memories.get(slot) != self._old.get(slot)
        }
        situation, ledger = self._now(moved)
        if (terms := self._turns.terms) and self._patient != self._ledger.patient:
            moved |= witnesses.moved(terms, self._ledger.patient, self._patient)
        if self._breaches:
            ledger = ledger.with_breaches(self._breaches.keys())
            watched = self._breaches.keys() & self._turns.watching.keys()
            ledger = ledger._replace(watched=tuple(sorted(watched.union(ledger.watched))))
            situation = situation._replace(breached=ledger.watched)
        breaches = [self._breaches[each] for each in sorted(self._breaches)]
        return Turn(situation, ledger, breaches, moved, done_late, self._lacking)

    def _now(self, changed: Collection[int]) -> tuple[Situation, Ledger]:
        (product, tracks, *_), ledger, parts = self._before, self._ledger, self._turns.parts
        finite = {slot for slot in changed if isinstance(parts[slot], FinitePart)}
        own = ledger.memories
        if finite:
            kept = [each for each in own if each[0] not in finite]
            own = tuple(
                sorted(kept + [(s, self.memories[s]) for s in finite if s in self.memories])
            )
            product = self._turns.views.of(own)
        if len(finite) < len(changed):
            by_slot = {track.slot: track for track in tracks}
            for slot in set(changed) - finite:
                old = by_slot.pop(slot, None) or Track(slot, None)
                if memory := self.memories.get(slot):
                    missed = self._missed.get(slot, old.missed)
                    is_owed = self._turns.situations.trackers[slot].overdue(memory)
                    by_slot[slot] = Track(slot, memory, missed if is_owed else None, old.warned)
            tracks = tuple([by_slot[slot] for slot in sorted(by_slot)])
        ledger = ledger._replace(memories=own, applied=self._applied, patient=self._patient)
        return ledger.situation(product, tracks, self.time), ledger

    def _is_new(self, breach: Breach) -> bool:
        """Counts it, unless the component is excused or has had its breach."""
        if breach.component in self._ledger.excused:
            return False
        if (terms := self._turns.terms) and (reach := self._turns.rules[breach.component].reach):
            breach.failures.extend(witnesses.behind(terms, self._patient, reach.reads))
        return self._breaches.setdefault(breach.component, breach) is breach

    def _escalate(
        self, breached: Iterable[int], *hearing: Mapping[int, list[tuple[Rule, int]]]
    ) -> None:
        for component in breached:
            told = {
                rule.number: (rule, a) for each in hearing for rule, a in each.get(component, ())
            }
            for rule, activity in told.values():
                terms = self._turns.terms
                self._follow(
                    [rule],
                    self._event(
                        activity, Reading(terms, self._patient, activity, {}) if terms else {}
                    ),
                )

    def _has_verdict(self, name: str, verdict: Verdict) -> bool:
        """Nothing is lost in continuous mode, so only a breach makes a violation permanent."""
        number = self._turns.numbers[name]
        if verdict is Verdict.PERMANENTLY_VIOLATED:
            return number in self._before.breached or number in self._breaches
        so_far = self._turns.situations.product(self._now(self._touched)[0])
        found = self._turns.verdict_of(number, so_far)
        is_doomed = found is Verdict.PERMANENTLY_VIOLATED
        return verdict is (Verdict.TEMPORARILY_VIOLATED if is_doomed else found)
