"""Moves a whole case in continuous mode, by a real event or by time."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from spec_compiler.automata import diagrams
from spec_compiler.automata.alphabet import UNNAMED
from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.continuous.parts import FinitePart
from spec_compiler.automata.continuous.rules import Failure, Rule
from spec_compiler.automata.occurrence import Occurrence
from spec_compiler.automata.situations import Situation, Situations, Step, Track
from spec_compiler.automata.states import Product
from spec_compiler.automata.trackers.tracker import Marks, Memory
from spec_compiler.model.formulas import Activity, HasVerdict, Reference, Verdict, breached_in


class Ledger(NamedTuple):
    """What a case has in continuous mode beside its situation. Components are numbers."""

    memories: tuple[tuple[int, Memory], ...] = ()
    """By slot, of the parts that are no trackers. The situation's product follows from them."""
    breaches: tuple[tuple[int, int], ...] = ()
    """How many each component has had."""
    applied: int = 0
    """The components that have applied to the case, as a mask."""
    watched: tuple[int, ...] = ()
    """Those that have had a breach, and whose verdict a formula tests."""
    excused: tuple[int, ...] = ()
    """They follow the case, but have no breach and no part in costs, conflicts or advice."""
    untold: tuple[int, ...] = ()
    """Those with a breach that has had no alert yet."""
    announced: tuple[tuple[int, ...], ...] = ()
    """The conflicts that have had an alert, and of which something is left."""

    def with_breaches(self, components: Iterable[int]) -> "Ledger":
        counts = Counter(dict(self.breaches))
        counts.update(components)
        return self._replace(breaches=tuple(sorted(counts.items())))


class Breach(NamedTuple):
    component: int
    failures: list[Failure]
    activity: int | None = None
    missed: tuple[Track, int] | None = None
    """If it was no event: where a tracker stood, and its deadline."""


class Turn(NamedTuple):
    situation: Situation
    ledger: Ledger
    breaches: Sequence[Breach]
    moved: Mapping[int, Marks | None]
    """For each slot that has changed, the events that it remembers now, if it has single ones."""
    done_late: Mapping[int, int]
    """By component, the missed deadline of what the event has seen to."""
    lacking: list[tuple[int, Reference]]


class Views:
    """From a ledger's memories to the states that the planner sees."""

    def __init__(self, compiled: Compiled) -> None:
        parts = [part for rule in compiled.rules for part in rule.parts]
        finite = {part.seat.slot: part for part in parts if isinstance(part, FinitePart)}
        self._view = lru_cache(maxsize=20_000)(lambda entry: finite[entry[0]].view(entry[1]))

    def of(self, memories: Iterable[tuple[int, Memory]]) -> Product:
        return tuple(map(self._view, memories))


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
        self._hearing: list[list[Rule]] = [[] for _ in alphabet.activities]
        self.escalating: dict[int, list[tuple[Rule, int]]] = {}
        """For a component, those that name its breaches, and the activity that stands for one."""
        self.watching: dict[int, list[tuple[Rule, int]]] = {}
        """Those that test its verdict. A missed deadline is like any other event to them."""
        for rule in compiled.rules:
            for activity in diagrams.bits(rule.listens(alphabet)):
                self._hearing[activity].append(rule)
            for atom in dict.fromkeys(compiled.components[rule.number].atoms()):
                if isinstance(atom, HasVerdict):
                    _note(self.watching, self.numbers[atom.component], rule, UNNAMED)
                elif isinstance(atom, Activity) and (name := breached_in(atom.name)):
                    _note(self.escalating, self.numbers[name], rule, alphabet.numbers[atom.name])

    def after(self, situation: Situation, ledger: Ledger, step: Step) -> Turn:
        """No deadline may lie before the event."""
        turn = _Turning(self, situation, ledger, step.time)
        turn.follow(self._hearing[step.activity], step.activity, step.attributes)
        done_late: dict[int, int] = {}
        for track in situation.tracks:
            tracker, after = self._trackers[track.slot], turn.memories.get(track.slot)
            if track.missed is not None and track.memory and after and after != tracker.stopped:
                for due in set(tracker.overdue(track.memory)).difference(tracker.overdue(after)):
                    component = tracker.seat.component
                    done_late[component] = min(due, done_late.get(component, due))
        return turn.result(done_late)

    def past(self, situation: Situation, ledger: Ledger, time: int) -> Turn:
        """Just after `time`, before which no deadline may lie."""
        turn = _Turning(self, situation, ledger, time)
        while turn.miss_deadlines():
            pass
        result = turn.result({})
        return result._replace(situation=result.situation._replace(now=time + 1))


def _note(by: dict[int, list[tuple[Rule, int]]], watched: int, rule: Rule, activity: int) -> None:
    if not any(each is rule for each, _ in by.setdefault(watched, [])):
        by[watched].append((rule, activity))


class _Turning:
    """All that happens at one event or one deadline, where a component has one breach at most."""

    def __init__(self, turns: Turns, situation: Situation, ledger: Ledger, time: int) -> None:
        self._turns, self._before, self._ledger, self._time = turns, situation, ledger, time
        self._old: dict[int, Memory] = dict(ledger.memories)
        self._old.update({track.slot: track.memory for track in situation.tracks if track.memory})
        self.memories = dict(self._old)
        self._touched: set[int] = set()
        self._missed: set[int] = set()
        self._breaches: dict[int, Breach] = {}
        self._applied = ledger.applied
        self._lacking: list[tuple[int, Reference]] = []

    def follow(
        self, rules: Iterable[Rule], activity: int, attributes: Mapping[str, object]
    ) -> None:
        turns, breached = self._turns, []
        event = Occurrence(turns.alphabet, activity, attributes, self._time, self._has_verdict)
        for rule in rules:
            failures, applies = rule.follow(self.memories, event)
            self._touched.update([part.seat.slot for part in rule.parts])
            self._applied |= applies << rule.number
            if failures and self._is_new(Breach(rule.number, failures, activity)):
                breached.append(rule.number)
            if event.lacking:
                if not all(isinstance(part, FinitePart) for part in rule.parts):
                    self._lacking += [(rule.number, reference) for reference in event.lacking]
                event.lacking = []
        self._escalate(breached, turns.escalating)

    def miss_deadlines(self) -> bool:
        """Whether there were any. An escalation may have set another for this very moment."""
        breaches: dict[int, Breach] = {}
        for slot, memory in sorted(self.memories.items()):
            part = self._turns.parts[slot]
            if isinstance(part, FinitePart) or (due := part.deadline(memory)) is None:
                continue
            if due <= self._time:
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
                self._missed.add(slot)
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
                    missed = self._time if slot in self._missed else old.missed
                    is_owed = self._turns.situations.trackers[slot].overdue(memory)
                    by_slot[slot] = Track(slot, memory, missed if is_owed else None, old.warned)
            tracks = tuple([by_slot[slot] for slot in sorted(by_slot)])
        situation = self._before._replace(product=product, tracks=tracks, now=self._time)
        return situation, ledger._replace(memories=own, applied=self._applied)

    def _is_new(self, breach: Breach) -> bool:
        """Counts it, unless the component is excused or has had its breach."""
        if breach.component in self._ledger.excused:
            return False
        return self._breaches.setdefault(breach.component, breach) is breach

    def _escalate(
        self, breached: Iterable[int], *hearing: Mapping[int, list[tuple[Rule, int]]]
    ) -> None:
        for component in breached:
            told = {
                rule.number: (rule, a) for each in hearing for rule, a in each.get(component, ())
            }
            for rule, activity in told.values():
                self.follow([rule], activity, {})

    def _has_verdict(self, name: str, verdict: Verdict) -> bool:
        """Nothing is lost in continuous mode, so only a breach makes a violation permanent."""
        number = self._turns.numbers[name]
        if verdict is Verdict.PERMANENTLY_VIOLATED:
            return number in self._before.breached or number in self._breaches
        so_far = self._turns.situations.product(self._now(self._touched)[0])
        found = self._turns.verdict_of(number, so_far)
        is_doomed = found is Verdict.PERMANENTLY_VIOLATED
        return verdict is (Verdict.TEMPORARILY_VIOLATED if is_doomed else found)
