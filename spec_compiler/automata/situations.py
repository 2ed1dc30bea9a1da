"""Moves a case's automata and trackers together, for real events and for supposed ones.

A part that fails stays violated. In continuous mode that is only how the planner sees it.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from spec_compiler.automata import diagrams
from spec_compiler.automata.compiler import Compiled
from spec_compiler.automata.occurrence import Occurrence
from spec_compiler.automata.patient.reading import Patient
from spec_compiler.automata.states import Product, State
from spec_compiler.automata.stepper import SLOT, Letter, Stepper
from spec_compiler.automata.trackers.tracker import ASLEEP, Memory, Tracker
from spec_compiler.model.formulas import Reference, Verdict


class Track(NamedTuple):
    """Where one tracker stands."""

    slot: int
    memory: Memory | None
    """`None` once its part is violated for good."""
    missed: int | None = None
    """The deadline by which it was, or in continuous mode by which it last became overdue."""
    warned: int | None = None
    """The deadline that has been reported as due soon."""


class Situation(NamedTuple):
    product: Product
    """The automata that have ever moved."""
    tracks: tuple[Track, ...]
    """The trackers that have, by slot."""
    now: int
    breached: tuple[int, ...] = ()
    """In continuous mode, the components that have had a breach, if a formula asks."""
    excused: tuple[int, ...] = ()
    """Those that take no part in costs, conflicts or advice."""
    patient: Patient = Patient()
    memories: tuple[tuple[int, Memory], ...] = ()
    """In continuous mode, those behind the product."""


class Step(NamedTuple):
    """An event, read once."""

    letter: Letter
    attributes: Mapping[str, Any]
    time: int

    @property
    def activity(self) -> int:
        return self.letter[0]


class _Facts(NamedTuple):
    """What there is to know of a track until an event moves it."""

    deadline: int | None
    first_end: int | None
    last_end: int | None
    """When the first and the last of its windows close."""
    at_first: State
    at_last: State
    """Where it stands until the first does, and after the last has."""


class Effect(NamedTuple):
    situation: Situation
    is_last: bool
    broken: frozenset[int]
    """The components with a tracker that the event itself broke."""
    lacking: list[tuple[int, Reference]]
    """The values that components asked for in vain."""


class Situations:
    def __init__(
        self, compiled: Compiled, stepper: Stepper, verdict_of: Callable[[int, Product], Verdict]
    ) -> None:
        """`verdict_of` gives a component's, which for a file of constraints takes a search."""
        self.alphabet = compiled.alphabet
        self.trackers = compiled.trackers
        self._stepper = stepper
        self._left_out = compiled.patient_slots
        self._verdict_of = verdict_of
        self._facts = lru_cache(maxsize=20_000)(self._find_facts)
        self._numbers = {component.name: i for i, component in enumerate(compiled.components)}
        self._hearing: list[list[Tracker]] = [[] for _ in self.alphabet.activities]
        """For each activity, in an order in which one that watches a component comes after it."""
        for slot, tracker in self.trackers.items():
            heard = 0 if slot in compiled.patient_slots else tracker.wakes | tracker.listens
            for activity in diagrams.bits(heard):
                self._hearing[activity].append(tracker)

    def step(self, activity: int, attributes: Mapping[str, Any], time: int) -> Step:
        name = self.alphabet.activities[activity]
        return Step(self._stepper.letter(name, attributes), attributes, time)

    def product(self, situation: Situation) -> Product:
        """For the planner: the automata, with a `Standing` for each tracker."""
        if not situation.tracks:
            return situation.product
        relaxed = [self._state(track, situation.now) for track in situation.tracks]
        return tuple(sorted([*situation.product, *relaxed], key=SLOT))

    def running(self, situation: Situation) -> Iterator[tuple[Tracker, Memory]]:
        """The trackers that are not broken, but for those whose windows are all over.

        Those that read the patient are left out.
        """
        for track in situation.tracks:
            if track.slot in self._left_out:
                continue
            last_end = self._facts(track).last_end
            if track.memory is not None and (last_end is None or situation.now <= last_end):
                yield self.trackers[track.slot], track.memory

    def deadline(self, track: Track) -> int | None:
        return self._facts(track).deadline

    def at(self, situation: Situation, time: int) -> Situation:
        """With no event until `time`, so that every earlier deadline is missed."""
        tracks = [
            Track(track.slot, None, due)
            if (due := self._facts(track).deadline) is not None and due < time
            else track
            for track in situation.tracks
        ]
        return Situation(situation.product, tuple(tracks), time, *situation[3:])

    def after(self, situation: Situation, step: Step) -> Effect:
        (letter, attributes, time), activity = step, step.activity
        product, is_last = self._stepper.advance(situation.product, letter)
        if not self.trackers:
            return Effect(Situation(product, (), time, *situation[3:]), is_last, frozenset(), [])
        tracks = {track.slot: track for track in self.at(situation, time).tracks}

        def has_verdict(name: str, verdict: Verdict) -> bool:
            if (
                verdict is Verdict.PERMANENTLY_VIOLATED
                and self._numbers[name] in situation.breached
            ):
                return True
            so_far = self.product(Situation(product, tuple(tracks.values()), time))
            return self._verdict_of(self._numbers[name], so_far) is verdict

        broken, lacking = set(), []
        for tracker in self._hearing[activity]:
            slot, component, start, *_ = tracker.seat
            track = tracks.get(slot)
            memory = tracker.fresh if track is None else track.memory
            if memory is None or not (tracker.listens if track else tracker.wakes) >> activity & 1:
                continue
            event = Occurrence(self.alphabet, activity, attributes, time, has_verdict)
            event.slot = slot
            if (new := tracker.after(memory if track else ASLEEP, event)) == ASLEEP:
                tracks.pop(slot, None)
            else:
                if new != memory or (start is not None and not track):
                    track = Track(slot, new, None, track.warned if track else None)
                    tracks[slot] = track
                if new is None or (track and self._state(track, time).dead):
                    tracks[slot] = Track(slot, None)
                    broken.add(component)
            if event.lacking:
                lacking += [(component, reference) for reference in event.lacking]
        ordered = tuple(sorted(tracks.values(), key=SLOT))
        after = Situation(product, ordered, time, *situation[3:])
        return Effect(after, is_last, frozenset(broken), lacking)

    def _state(self, track: Track, now: int) -> State:
        _, first_end, last_end, at_first, at_last = self._facts(track)
        if first_end is None or now <= first_end:
            return at_first
        if last_end is None or now > last_end or track.memory is None:
            return at_last
        return self.trackers[track.slot].standing(track.memory, now)

    def _find_facts(self, track: Track) -> _Facts:
        tracker, memory = self.trackers[track.slot], track.memory
        if memory is None:
            return _Facts(None, None, None, tracker.broken, tracker.broken)
        ends = list(tracker.bounds(memory))[1::2]
        first, last = min(ends, default=None), max(ends, default=None)
        at_first = tracker.standing(memory, first or 0)
        at_last = at_first if last is None else tracker.standing(memory, last + 1)
        return _Facts(tracker.deadline(memory), first, last, at_first, at_last)
